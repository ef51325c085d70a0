//! Which ends are failures.

use serde_json::json;

use crate::namespace::*;

#[test]
#[ignore = "needs .ci/with-kubernetes"]
fn an_oom_kill_a_crash_and_a_failed_liveness_probe_are_failures() {
    let (mut ns, mut web) = (Namespace::new("failures", ""), workload("Deployment", 1));
    web["metadata"]["annotations"]["rejuvd/mode"] = "observe".into();
    pod_spec(&mut web)["containers"][0]["livenessProbe"] = json!({ "tcpSocket": { "port": 80 } });
    let mut sidecar = container("proxy", (5, 0.0), 50);
    sidecar["restartPolicy"] = "Always".into();
    pod_spec(&mut web)["initContainers"] = json!([sidecar]);
    let _daemon = ns.watch(&web, 1);
    let pod = &ns.pods()[0];
    let ends = [
        ("app OOMKilled 137", "failed", "oom", "container app"),
        ("proxy Error 1", "failed", "crashed", "container proxy"),
        ("app Error 137", "failed", "killed", "SIGKILL"),
        ("app Completed 0", "stopped", "exited", "status 0"),
        ("app Completed 0 probe", "failed", "crashed", "failed its liveness probe"),
    ];
    for (runs, (how, outcome, kind, words)) in (1..).zip(ends) {
        // Kubernetes counts in whole seconds.
        crate::common::wait_until("the run to be a second old", || {
            ns.site.status(&ns.process)["uptime_s"].as_f64() > Some(1.0)
        });
        let before = ns.events(outcome).len();
        ns.end(pod, how);
        let ended = ns.nth(outcome, before + 1);
        assert_eq!(ended["kind"], kind, "{how}");
        assert_has(&ended["cause"], words);
        ns.nth("ready", runs + 1);
    }
    assert_eq!((ns.events("failed").len(), ns.events("stopped").len()), (4, 1));
}

#[test]
#[ignore = "needs .ci/with-kubernetes"]
fn a_rollout_a_scale_down_a_drain_a_preemption_and_a_lost_node_are_not() {
    let mut ns = Namespace::new("stops", "");
    let _daemon = ns.watch(&workload("Deployment", 3), 3);
    ns.kubectl("set image deployment/web app=app:2");
    ns.kubectl("rollout status deployment/web");
    ns.nth("stopped", 3);
    ns.kubectl("scale deployment/web --replicas 2");
    ns.nth("stopped", 4);

    let pod = &ns.pods()[0];
    let eviction =
        json!({ "apiVersion": "policy/v1", "kind": "Eviction", "metadata": { "name": pod } });
    let words = format!("kubectl create --raw /api/v1/namespaces/stops/pods/{pod}/eviction -f -");
    tool(&words, &eviction.to_string());
    assert_has(&ns.nth("stopped", 5)["cause"], "Eviction API");
    ns.nth("ready", 7);

    // The scheduler marks its victim, whose container may then need a SIGKILL.
    let pod = &ns.pods()[0];
    let mark = json!({
        "type": "DisruptionTarget", "status": "True", "reason": "PreemptionByScheduler",
        "lastTransitionTime": jiff::Timestamp::now().to_string(),
    });
    let patch = json!({ "status": { "conditions": [mark] } });
    ns.kubectl(&format!("patch pod {pod} --subresource status -p {patch}"));
    ns.end(pod, "app Error 137");
    assert_has(&ns.nth("stopped", 6)["cause"], "PreemptionByScheduler");

    let pod = &ns.pods()[1];
    ns.end(pod, "app Unknown 255");
    assert_has(&ns.nth("stopped", 7)["cause"], "was lost");
    ns.nth("ready", 9);
    ns.kubectl(&format!("delete pod {pod} --force --grace-period 0"));
    ns.nth("ready", 10);

    ns.assert_none(&["failed", "rejuvenated", "alarm"]);
    assert_eq!(ns.events("deployed").len(), 1);
    assert_eq!(ns.site.json(&["status"])["processes"].as_array().unwrap().len(), 2);
}
