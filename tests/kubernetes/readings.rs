//! Where readings come from, and which container decides.

use serde_json::{Value, json};

use crate::common::web::Web;
use crate::common::*;
use crate::namespace::*;

const MIB: f64 = 1_048_576.0;

fn reading(ns: &Namespace, name: &str) -> Value {
    wait_for(name, || {
        Some(ns.site.status(&ns.process)["readings"][name].clone()).filter(Value::is_object)
    })
}

#[test]
#[ignore = "needs .ci/with-kubernetes"]
fn a_small_sidecar_that_leaks_decides_although_a_large_container_rests_higher() {
    let (mut ns, mut web) = (Namespace::new("sidecar", ""), workload("Deployment", 2));
    pod_spec(&mut web)["containers"] = json!([container("app", (980, 0.0), 1000)]);
    let mut sidecar = container("proxy", (4, 2.0), 40);
    sidecar["restartPolicy"] = "Always".into();
    pod_spec(&mut web)["initContainers"] = json!([sidecar]);
    let _daemon = ns.watch(&web, 2);
    let reason = &ns.nth("restarting", 2)["reason"];
    assert_has(reason, "in container proxy, memory is rising");
    assert_has(reason, "a limit of 40 MiB");
    ns.assert_none(&["failed"]);
}

#[test]
#[ignore = "needs .ci/with-kubernetes"]
fn memory_comes_from_the_kubelet_or_else_from_the_metrics_api() {
    for (name, flags, mib, source) in [
        ("kubelet", "", 10.0, "memory, cpu: from the kubelet"),
        ("metrics", "--set rbac.kubelets=false", 15.0, "memory: from the metrics API"),
    ] {
        let mut ns = Namespace::new(name, flags);
        let port = std::net::TcpListener::bind("127.0.0.1:0").unwrap().local_addr().unwrap();
        ns.site.write(
            "rejuvd.toml",
            &format!("metrics_address = '{port}'\n{}", ns.site.read("rejuvd.toml")),
        );
        let _daemon = ns.watch(&workload("Deployment", 1), 1);
        let memory = reading(&ns, "memory");
        assert_eq!((&memory["value"], &memory["limit"]), (&json!(mib * MIB), &json!(100.0 * MIB)));
        let checked = ns.site.text(&["check"]);
        assert!(checked.contains(source), "{checked}");
        let page = tool(&format!("busybox wget -qO- http://{port}/metrics"), "");
        let series =
            format!("rejuvd_memory_bytes{{process=\"{}\",member=\"1\"}} {}", ns.process, mib * MIB);
        assert!(page.contains(&series), "{page}");
    }
}

#[test]
#[ignore = "needs .ci/with-kubernetes"]
fn memory_that_cannot_be_read_is_an_alarm() {
    let mut ns = Namespace::new("blind", "--set rbac.kubelets=false");
    let without_metrics = json!([{ "op": "remove", "path": "/rules/4" }]);
    ns.kubectl(&format!("patch role rejuvd:blind:workloads --type json -p {without_metrics}"));
    let _daemon = ns.watch(&workload("Deployment", 1), 1);
    ns.site.await_alarm(&ns.process, "its memory cannot be read");
}

#[test]
#[ignore = "needs .ci/with-kubernetes"]
fn the_heap_and_the_latency_come_from_the_port_that_an_annotation_names() {
    let (mut ns, mut web, page) =
        (Namespace::new("page", ""), workload("Deployment", 1), Web::start());
    let serve = |requests: u32| {
        let heap = "nodejs_heap_size_used_bytes 5000000";
        let timer = "http_request_duration_seconds";
        page.answer(
            200,
            &format!("{heap}\n{timer}_sum {}\n{timer}_count {requests}\n", requests / 4),
        );
    };
    serve(100);
    let annotations = &mut web["metadata"]["annotations"];
    (annotations["rejuvd/metrics_port"], annotations["rejuvd/heap_limit"]) =
        ("stats".into(), "1GB".into());
    pod_spec(&mut web)["containers"][0]["ports"] =
        json!([{ "name": "stats", "containerPort": page.port }]);
    let _daemon = ns.watch(&web, 1);
    let heap = reading(&ns, "heap");
    assert_eq!((&heap["value"], &heap["limit"]), (&json!(5e6), &json!(1e9)));
    serve(200);
    assert_eq!(reading(&ns, "latency")["value"], 0.25);
    assert!(ns.site.text(&["check"]).contains("at `metrics_port`"));
}

#[test]
#[ignore = "needs .ci/with-kubernetes"]
fn pods_whose_heaps_are_used_up_together_are_still_replaced_one_at_a_time() {
    let (mut ns, mut web, page) =
        (Namespace::new("heaps", ""), workload("Deployment", 3), Web::start());
    page.answer(200, "nodejs_heap_size_used_bytes 1000000\n");
    let annotations = &mut web["metadata"]["annotations"];
    annotations["rejuvd/metrics_port"] = page.port.to_string().into();
    (annotations["rejuvd/heap_limit"], annotations["rejuvd/forecast"]) =
        ("1GB".into(), "off".into());
    pod_spec(&mut web)["nodeSelector"] = json!({ "heaps": "room" });
    ns.kubectl("label node node-1 heaps=room");
    let _daemon = ns.watch(&web, 3);
    reading(&ns, "heap");
    // A heap that is full from the start is no ground for a restart.
    wait_until("every pod to be past its start", || {
        let status = ns.site.json(&["status"]);
        status["processes"].as_array().unwrap().iter().all(|it| it["uptime_s"].as_f64() > Some(2.0))
    });
    let before = ns.pods();
    ns.kubectl("label node node-1 heaps-");
    page.answer(200, "nodejs_heap_size_used_bytes 990000000\n");
    ns.nth("replacing", 3);
    let old = || ns.pods().iter().filter(|pod| before.contains(pod)).count();
    wait_until("an eviction", || old() < 3);
    assert_eq!(old(), 2);
    page.answer(200, "nodejs_heap_size_used_bytes 1000000\n");
    ns.kubectl("label node node-1 heaps=room");
    wait_until("the others", || old() == 0);
}
