//! Two daemons, and an API server that is away or throttles.

use std::path::Path;
use std::process::{Command, Stdio};

use serde_json::json;

use crate::common::*;
use crate::namespace::*;

#[test]
#[ignore = "needs .ci/with-kubernetes"]
fn only_the_holder_of_the_lease_acts_and_the_other_takes_over() {
    let mut ns = Namespace::new("lease", "");
    let mut first = ns.watch(&workload("Deployment", 2), 2);
    ns.kubectl("wait --for=create lease/rejuvd");
    let other = Site::new("");
    ns.log_in(&other, "rejuvd");
    ns.configure(&other, "max_age = '2s'");
    let mut second = other.start();
    assert!(await_gate(&other, &ns.process, "lease").contains("rejuvd"));
    wait_until("the second to stand by", || {
        other.read("daemon.log").contains("another rejuvd holds")
    });
    ns.assert_none(&["stopped"]);

    // It gets no word of this, and has to wait for the Lease to run out.
    first.end(Signal::KILL);
    other.nth(&ns.process, "rejuvenated", 1);
    let holder = || ns.get("lease/rejuvd")["spec"]["holderIdentity"].clone();
    assert!(holder().is_string());
    second.end(Signal::TERM);
    assert!(holder().is_null());
}

#[test]
#[ignore = "needs .ci/with-kubernetes"]
fn a_daemon_that_was_away_counts_only_the_failures_that_it_has_proof_of() {
    let (mut ns, mut web) = (Namespace::new("away", ""), workload("Deployment", 3));
    web["metadata"]["annotations"]["rejuvd/mode"] = "observe".into();
    let mut daemon = ns.watch(&web, 3);
    let pods = ns.pods();
    daemon.end(Signal::KILL);
    ns.end(&pods[0], "app OOMKilled 137");
    ns.kubectl(&format!("delete pod {}", pods[1]));
    for runs in [5, 6] {
        daemon = ns.site.start();
        ns.nth("ready", runs);
        daemon.end(Signal::TERM);
        ns.kubectl(&format!("delete pod {} --ignore-not-found", pods[2]));
    }
    assert_eq!((ns.events("failed").len(), ns.events("stopped").len()), (1, 2));
    assert_has(&ns.nth("failed", 1)["cause"], &pods[0]);
    ns.assert_none(&["deployed", "left"]);
}

#[test]
#[ignore = "needs .ci/with-kubernetes"]
fn it_survives_an_api_server_that_restarts_and_so_expires_its_watches() {
    let mut ns = Namespace::alone("restart");
    let daemon = ns.watch(&workload("Deployment", 3), 3);
    let pods = ns.pods();
    let file = Path::new(&std::env::var("KUBECONFIG").unwrap()).with_file_name("apiserver.pid");
    let server = || std::fs::read_to_string(&file).unwrap().trim().parse::<u32>().ok();
    let restart_server = || {
        let old = server().unwrap();
        signal(old, Signal::KILL);
        wait_until("a new API server", || server().is_some_and(|new| new != old));
        let mut ask = Command::new("kubectl");
        ask.args(["get", "--raw", "/readyz"]);
        wait_until("the API server", || ask.output().unwrap().status.success());
    };

    signal(daemon.pid(), Signal::STOP);
    restart_server();
    ns.end(&pods[0], "app OOMKilled 137");
    ns.kubectl(&format!("delete pod {}", pods[1]));
    // It keeps no changes from before its start, so a watch cannot go on from there.
    restart_server();
    signal(daemon.pid(), Signal::CONT);

    ns.nth("ready", 5);
    ns.site.text(&["restart", &format!("{}/3", ns.process)]);
    assert_eq!((ns.events("failed").len(), ns.events("stopped").len()), (1, 1));
}

#[test]
#[ignore = "needs .ci/with-kubernetes"]
fn it_waits_for_an_api_server_that_throttles() {
    let mut ns = Namespace::new("throttle", "");
    let mut daemon = ns.watch(&workload("Deployment", 2), 2);
    let group = "flowcontrol.apiserver.k8s.io/v1";
    let limited = json!({ "nominalConcurrencyShares": 0, "borrowingLimitPercent": 0, "limitResponse": { "type": "Reject" } });
    ns.apply(&json!({
        "apiVersion": group, "kind": "PriorityLevelConfiguration", "metadata": { "name": "none" },
        "spec": { "type": "Limited", "limited": limited },
    }));
    let rule = json!({
        "subjects": [{ "kind": "ServiceAccount", "serviceAccount": { "namespace": ns.name, "name": "rejuvd" } }],
        "resourceRules": [{ "verbs": ["*"], "apiGroups": [""], "resources": ["*"], "namespaces": ["*"] }],
    });
    ns.apply(&json!({
        "apiVersion": group, "kind": "FlowSchema", "metadata": { "name": "throttle" },
        "spec": { "priorityLevelConfiguration": { "name": "none" }, "matchingPrecedence": 10, "rules": [rule] },
    }));
    // The level has one seat, which a request takes for as long as its body is missing.
    let events = "/api/v1/namespaces/throttle/events";
    let mut hog = Command::new("kubectl");
    hog.env("KUBECONFIG", ns.site.path("kubeconfig")).args(["create", "--raw", events, "-f", "-"]);
    wait_until("the rule", || !ns.get("flowschema throttle")["status"]["conditions"].is_null());
    let mut hog = hog.stdin(Stdio::piped()).stderr(Stdio::null()).spawn().unwrap();
    wait_until("the throttle", || stdout(&ns.site.run(&["check"])).contains("Too many requests"));
    ns.make_due();
    wait_until("a refusal", || {
        ns.events("deferred").iter().any(|it| it["reason"].as_str().unwrap().contains("Too many"))
    });
    ns.assert_none(&["rejuvenated", "alarm"]);

    daemon.end(Signal::TERM);
    let _daemon = ns.site.start();
    ns.site.await_alarm(&ns.process, "cannot be watched: Too many requests");
    drop(hog.stdin.take());
    hog.wait().unwrap();
    ns.nth("rejuvenated", 1);
    ns.site.await_no_alarm(&ns.process);
    ns.assert_none(&["failed", "stopped"]);
}

#[test]
#[ignore = "needs .ci/with-kubernetes"]
fn an_object_that_cannot_be_read_hides_no_other() {
    let (mut ns, mut odd) = (Namespace::new("odd", ""), workload("Deployment", 0));
    (odd["metadata"]["name"], odd["spec"]["selector"]["matchLabels"]["app"]) =
        ("odd".into(), "odd".into());
    odd["spec"]["template"]["metadata"] =
        json!({ "labels": { "app": "odd" }, "creationTimestamp": "9999-12-31T23:59:59Z" });
    ns.apply(&odd);
    let _daemon = ns.watch(&workload("Deployment", 1), 1);
    wait_until("a warning", || ns.site.read("daemon.log").contains("odd/odd cannot be read"));
}
