//! Follows the guide on a real kubelet, with real leaks and real OOM kills. It takes 15 minutes:
//!
//!     .ci/with-node --image "$REJUVD_IMAGE" THIS_BINARY --ignored real_node

use std::collections::VecDeque;
use std::process::Command;
use std::time::{Duration, Instant};

use serde_json::{Value, json};

use crate::common::pages::{Step, has_all, steps};
use crate::common::*;
use crate::namespace::{pod_spec, tool, workload};

const REJUVD: &str = "kubectl -n rejuvd exec deployment/rejuvd -- rejuvd";

fn image() -> String {
    let name =
        std::env::var("REJUVD_IMAGE").expect("set REJUVD_IMAGE to an image with the feature");
    if name.contains(':') { name } else { format!("{name}:latest") }
}

/// A real pod takes minutes to fill its limit.
#[track_caller]
fn wait_long(what: &str, mut holds: impl FnMut() -> bool) {
    let began = Instant::now();
    while !holds() {
        assert!(began.elapsed() < Duration::from_secs(1200), "gave up waiting for {what}");
        std::thread::sleep(Duration::from_secs(2));
    }
}

/// Runs the page's next command until it shows the `phrases`, as the page must too.
#[track_caller]
fn says(page: &mut VecDeque<Step>, phrases: &[&str]) {
    let Step { command, shown } = page.pop_front().expect("the page has no more commands");
    assert!(has_all(&shown, phrases), "for `{command}`, the page does not show {phrases:?}");
    let own = image().replacen(':', ",image.tag=", 1);
    let command = command
        .replace("registry.example.com/rejuvd", &own)
        .replace("~/.kube/config", "$KUBECONFIG");
    let mut shell = Command::new("bash");
    shell.env("BINARY", binary());
    shell.args(["-c", &format!(r#"rejuvd() {{ "$BINARY" "$@"; }}; exec 2>&1; {command}"#)]);
    wait_until(&format!("`{command}` to show {phrases:?}"), || {
        let output = shell.output().unwrap();
        println!("$ {command}\n{}", stdout(&output));
        output.status.success() && has_all(&stdout(&output), phrases)
    });
}

fn events(workload: &str, kind: &str) -> Vec<Value> {
    let log = tool(&format!("{REJUVD} log --json"), "");
    let all = log.lines().map(|line| serde_json::from_str::<Value>(line).unwrap());
    let process = format!("shop:deployment:{workload}");
    all.filter(|event| event["event"] == kind && event["process"] == process).collect()
}

/// Its pods leak `rate` a second, under a limit of 64 MiB.
fn deploy(name: &str, replicas: u32, rate: &str, change: impl FnOnce(&mut Value)) {
    let mut it = workload("Deployment", replicas);
    it["metadata"] = json!({ "name": name, "annotations": { "rejuvd/min_age": "10s" } });
    it["spec"]["selector"]["matchLabels"]["app"] = name.into();
    it["spec"]["template"]["metadata"]["labels"]["app"] = name.into();
    pod_spec(&mut it)["containers"] = json!([{
        "name": "app",
        "image": image(),
        "imagePullPolicy": "Never",
        "args": ["leak", "--rate", rate],
        "resources": { "limits": { "memory": "64Mi" } },
    }]);
    change(&mut it);
    tool("kubectl -n shop apply -f -", &it.to_string());
}

fn restart_counts() -> Vec<String> {
    let counts = "jsonpath={.items[*].status.containerStatuses[*].restartCount}";
    let all = tool(&format!("kubectl -n shop get pods -l app=web -o {counts}"), "");
    all.split_whitespace().map(String::from).collect()
}

#[test]
#[ignore = "needs .ci/with-node"]
fn a_leaking_deployment_goes_through_ten_restarts_with_no_oom_kill() {
    let page = &mut steps(&std::fs::read_to_string("docs/guides/kubernetes.md").unwrap());
    tool("kubectl create namespace shop", "");
    deploy("web", 3, "400KiB", |_| {});
    wait_long("the kernel to kill each pod", || restart_counts() == ["1"; 3]);

    says(
        page,
        &["shop/deployment/web gets OOM-killed", "annotate deployment/web rejuvd/enable=true"],
    );
    says(page, &["STATUS: deployed"]);
    says(page, &["annotated"]);
    says(page, &["every permission that it needs", "memory, cpu: from the kubelet"]);

    // These are only observed, to see what a real kubelet makes of their ends.
    let observed = |it: &mut Value| {
        it["metadata"]["annotations"] =
            json!({ "rejuvd/enable": "true", "rejuvd/mode": "observe" });
    };
    deploy("fast", 1, "8MiB", observed);
    deploy("deaf", 1, "1KiB", |it| {
        observed(it);
        let probe = json!({ "tcpSocket": { "port": 80 }, "periodSeconds": 2 });
        pod_spec(it)["containers"][0]["livenessProbe"] = probe;
    });
    wait_long("both to fail twice", || {
        ["fast", "deaf"].iter().all(|it| events(it, "failed").len() > 1)
    });
    assert!(events("fast", "failed").iter().all(|event| event["kind"] == "oom"));
    let is_of_probe = |event: &Value| event["cause"].as_str().unwrap().contains("liveness probe");
    assert!(events("deaf", "failed").iter().all(is_of_probe));
    assert!(events("deaf", "stopped").is_empty() && events("fast", "stopped").is_empty());
    tool("kubectl -n shop delete deployment fast deaf", "");

    let has_had = |restarts: usize| {
        assert_eq!(events("web", "failed"), [] as [Value; 0]);
        events("web", "restart_ended").iter().filter(|event| event["ok"] == true).count()
            >= restarts
    };
    wait_long("three restarts", || has_had(3));
    // What it has learned is on its volume, and its pod's successor takes the Lease.
    tool("kubectl -n rejuvd delete pod -l app.kubernetes.io/name=rejuvd", "");
    tool("kubectl -n rejuvd rollout status deployment/rejuvd", "");
    wait_long("ten restarts", || has_had(10));
    assert!(restart_counts().iter().all(|count| count == "0"));
    for event in events("web", "rejuvenated") {
        println!("after {} s, at {}", event["uptime_s"], event["readings"]["memory"]);
    }
    says(page, &["web (3)", "running", "restart only if it nears a limit"]);
    says(page, &["Restarting", "rejuvd", "memory is rising"]);
    says(page, &["annotated"]);
    assert!(page.is_empty(), "the test does not run `{}`", page[0].command);
}
