//! Evictions and surges, and what holds them back.

use serde_json::{Value, json};

use crate::common::*;
use crate::namespace::*;

fn budget(name: &str, least: u32) -> Value {
    let spec = json!({ "minAvailable": least, "selector": { "matchLabels": { "app": "web" } } });
    json!({ "apiVersion": "policy/v1", "kind": "PodDisruptionBudget", "metadata": { "name": name }, "spec": spec })
}

#[test]
#[ignore = "needs .ci/with-kubernetes"]
fn leaking_pods_are_evicted_one_at_a_time_before_their_limit_and_kubectl_says_why() {
    let (mut ns, mut web) = (Namespace::new("leak", ""), workload("Deployment", 2));
    pod_spec(&mut web)["containers"][0] = container("app", (10, 5.0), 100);
    let _daemon = ns.watch(&web, 2);
    assert_eq!(ns.nth("restart_ended", 3)["ok"], true);
    ns.assert_none(&["failed", "deployed", "alarm"]);
    let mut under_way = 0;
    for event in ns.site.log() {
        under_way += i32::from(event["event"] == "restarting")
            - i32::from(event["event"] == "restart_ended");
        assert!(under_way <= 1, "{event}");
    }
    let described = ns.kubectl("describe deployment/web");
    for words in ["Decided", "Restarting", "memory is rising", "of a limit of 100 MiB", "pod web-"]
    {
        assert!(described.contains(words), "{described}");
    }
    assert_has(&ns.site.status(&ns.process)["pod"], "web-");
    assert!(ns.site.text(&["explain", &ns.process]).contains("memory"));
    ns.site.text(&["report", "--output", "report.html"]);
    assert!(ns.site.read("report.html").contains(&ns.process));
}

#[test]
#[ignore = "needs .ci/with-kubernetes"]
fn a_stateful_set_and_a_daemon_set_keep_their_members_through_a_restart() {
    for (name, kind, members) in [
        ("sets", "StatefulSet", &["0", "1"][..]),
        ("agents", "DaemonSet", &["node-0", "node-1", "node-2"]),
    ] {
        let mut ns = Namespace::new(name, "");
        let _daemon = ns.watch(&workload(kind, 2), members.len());
        ns.site.text(&["restart", &ns.process]);
        let ended = ns.events("restart_ended");
        assert!(ended.iter().all(|event| event["ok"] == true), "{ended:?}");
        let mut restarted = Vec::from_iter(ended.iter().map(|it| it["member"].as_str().unwrap()));
        restarted.sort();
        assert_eq!(restarted, members);
        ns.assert_none(&["failed", "stopped", "deployed", "left"]);
        ns.kubectl(&format!("set image {kind}/web app=app:2"));
        ns.nth("ready", 3 * members.len());
        assert_eq!(ns.events("deployed").len(), 1);
    }
}

#[test]
#[ignore = "needs .ci/with-kubernetes"]
fn a_single_replica_gets_a_surge_which_is_no_deploy() {
    let (mut ns, mut web) = (Namespace::new("surge", ""), workload("Deployment", 1));
    web["spec"]["minReadySeconds"] = 1.into();
    ns.apply(&budget("web", 1));
    let _daemon = ns.watch(&web, 1);
    for _ in 0..2 {
        ns.site.text(&["restart", &ns.process]);
    }
    // Each new pod had been ready for a while when the old one was stopped.
    let started = ns.events("started");
    assert!(
        started[1..].iter().all(|it| it["uptime_s"].as_f64() > Some(0.5) && it["member"] == "1")
    );
    assert_eq!((started.len(), ns.events("rejuvenated").len()), (3, 2));
    ns.assert_none(&["failed", "stopped", "deployed"]);
    ns.kubectl("set image deployment/web app=app:2");
    ns.nth("deployed", 1);
}

#[test]
#[ignore = "needs .ci/with-kubernetes"]
fn a_disruption_budget_holds_and_two_of_them_are_an_alarm() {
    let mut ns = Namespace::new("budget", "");
    ns.apply(&budget("web", 2));
    let _daemon = ns.watch(&workload("Deployment", 2), 2);
    let pods = ns.pods();
    ns.make_due();
    assert!(ns.await_gate("disruption_budget").contains("needs 2 healthy pods"));
    assert_eq!((ns.pods(), ns.events("restarting").len()), (pods, 1));
    ns.assert_none(&["alarm", "rejuvenated"]);
    ns.apply(&budget("web", 1));
    ns.nth("rejuvenated", 1);
    ns.apply(&budget("other", 1));
    ns.site.await_alarm(&ns.process, "more than one PodDisruptionBudget");
}

#[test]
#[ignore = "needs .ci/with-kubernetes"]
fn restarts_wait_while_pods_are_short_and_during_a_rollout() {
    let mut ns = Namespace::new("holds", "");
    let _daemon = ns.watch(&workload("Deployment", 2), 2);
    let pod = &ns.pods()[0];
    ns.kubectl(&format!("annotate pod {pod} stand-in/unready=yes"));
    ns.kubectl(&format!("wait --for=condition=Ready=false pod/{pod}"));
    ns.make_due();
    assert!(ns.await_gate("short_of_pods").contains("only 1 of its 2 pods"));
    ns.kubectl(
        r#"patch deployment/web -p {"spec":{"template":{"spec":{"nodeSelector":{"no":"node"}}}}}"#,
    );
    ns.kubectl(&format!("annotate pod {pod} stand-in/unready-"));
    ns.await_gate("rollout");
    ns.assert_none(&["restarting"]);
    ns.kubectl("rollout undo deployment/web");
    ns.nth("rejuvenated", 1);
}

#[test]
#[ignore = "needs .ci/with-kubernetes"]
fn a_replacement_that_stays_pending_halts_its_workload_with_an_alarm() {
    let (mut ns, mut web) = (Namespace::new("pending", ""), workload("Deployment", 2));
    ns.configure(&ns.site, "ready_timeout = '3s'");
    pod_spec(&mut web)["nodeSelector"] = json!({ "pending": "room" });
    ns.kubectl("label node node-2 pending=room");
    let _daemon = ns.watch(&web, 2);
    ns.kubectl("label node node-2 pending-");
    ns.make_due();
    ns.site.await_alarm(&ns.process, "is pending (0/3 nodes are available");
    assert_eq!(ns.events("restarting").len(), 1);
    wait_until("a warning", || {
        ns.kubectl("get events --field-selector reason=Alarm").contains("Warning")
    });
    ns.kubectl("label node node-2 pending=room");
    assert_eq!(ns.nth("restart_ended", 2)["ok"], true);
    ns.assert_none(&["failed"]);
}

#[test]
#[ignore = "needs .ci/with-kubernetes"]
fn a_pod_that_nothing_would_replace_is_left_alone() {
    let mut ns = Namespace::new("orphans", "");
    let _daemon = ns.watch(&workload("Deployment", 2), 2);
    // As for debugging: without its label, a pod is given up by its ReplicaSet.
    let orphan = &ns.pods()[0];
    ns.kubectl(&format!("label pod {orphan} app-"));
    ns.nth("ready", 3);
    ns.make_due();
    ns.nth("restart_ended", 3);
    assert!(ns.get(&format!("pod {orphan}"))["metadata"]["deletionTimestamp"].is_null());
    ns.assert_none(&["failed"]);
}

#[test]
#[ignore = "needs .ci/with-kubernetes"]
fn a_single_replica_that_must_not_overlap_is_recreated_if_its_budget_allows() {
    let (mut ns, mut web) = (Namespace::new("recreate", ""), workload("Deployment", 1));
    web["spec"]["strategy"] = json!({ "type": "Recreate" });
    ns.apply(&budget("web", 1));
    let _daemon = ns.watch(&web, 1);
    ns.make_due();
    ns.await_gate("disruption_budget");
    assert_eq!(ns.get("replicasets -l app=web")["items"].as_array().unwrap().len(), 1);
    ns.kubectl("delete poddisruptionbudget web");
    assert_eq!(ns.nth("restart_ended", 2)["ok"], true);
    assert!(ns.get("replicasets -l app=web")["items"].as_array().unwrap().len() > 1);
    ns.assert_none(&["failed", "stopped", "deployed"]);
}
