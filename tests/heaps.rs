//! The daemon on a real JVM and a real Node that leak under load.

#![allow(clippy::unwrap_used)]

mod common;

use common::services::*;
use common::*;

const JAVA: &str = "java -XX:+UseG1GC -XX:TieredStopAtLevel=1 -Xms8m -Xmx64m -cp {dir} Service";
const NODE: &str = "node --max-old-space-size=64 {dir}/service.js";
const QUICKLY: &str = "sample_every = '200ms'\nmin_age = '1s'\nstop_timeout = '2s'";

/// `{port}` stands for the service's port.
fn site(command: &str, keys: &str) -> (Site, u16) {
    let port = free_port();
    let config = format!("[process.p]\n{}\n{QUICKLY}\n{keys}", as_command(command));
    let site = Site::new(&config.replace("{port}", &port.to_string()));
    if command.contains(JAVA) {
        install_java(&site)
    } else {
        install_node(&site)
    }
    (site, port)
}

/// Two runs are restarted, each under `most` of the heap's limit.
#[track_caller]
fn assert_restarted_in_time((site, port): (Site, u16), most: f64) {
    let _daemon = site.start();
    serve(port, 0);
    let _load = load(&site, port, 50);
    // One at a time, so that each has the whole of the test's patience.
    (2..=3).for_each(|run| _ = site.nth("p", "started", run));
    assert_eq!(site.events("p", "failed"), [serde_json::Value::Null; 0]);
    for run in 1..=2 {
        let heap = &site.nth("p", "rejuvenated", run)["readings"]["heap"];
        assert!((0.5..most).contains(&(heap["end"].as_f64().unwrap() / (64.0 * MIB))), "{heap}");
    }
    assert!(!site.read("daemon.log").contains("OutOfMemoryError"));
    let forecast = site.nth("p", "forecast", 1);
    assert_eq!(forecast["reading"], "heap");
    assert!(forecast["reason"].to_string().contains("it will be restarted"), "{forecast}");
}

#[test]
#[ignore = "needs Java"]
fn a_leaking_jvm_is_restarted_before_it_dies_with_no_configuration() {
    assert_restarted_in_time(site(&format!("{JAVA} {{port}} leak 72"), "forecast = 'act'"), 1.0);
}

#[test]
#[ignore = "needs Node"]
fn a_leaking_node_is_restarted_before_it_dies_with_only_metrics_url() {
    let keys = "forecast = 'act'\nmetrics_url = 'http://127.0.0.1:{port}/metrics'";
    // V8 may give up from 80% of its limit on.
    assert_restarted_in_time(site(&format!("{NODE} {{port}} leak 54"), keys), 0.85);
}

/// `cause` is in the words of the failure, which the process has outlived.
#[track_caller]
fn assert_replaced_once_used_up((site, port): (Site, u16), cause: &str) {
    let _daemon = site.start();
    let first = pid_of(&site.nth("p", "started", 1));
    assert!((100..5000).contains(&serve(port, 5000)));
    let failed = site.nth("p", "failed", 1);
    assert_eq!((&failed["kind"], &failed["hung"]), (&"used_up".into(), &true.into()), "{failed}");
    assert!(failed["cause"].as_str().unwrap().contains(cause), "{failed}");
    site.nth("p", "started", 2);
    assert!(!is_alive(first));
    assert_eq!(serve(port, 10), 10);
}

#[test]
#[ignore = "needs Java"]
fn a_jvm_that_outlives_its_out_of_memory_error_is_replaced_with_no_health_check() {
    assert_replaced_once_used_up(
        site(&format!("{JAVA} {{port}} leak 144"), "forecast = 'off'"),
        "heap",
    );
}

#[test]
#[ignore = "needs Node"]
fn a_node_that_is_out_of_open_files_is_replaced_with_no_health_check() {
    let command = format!("prlimit --nofile=256 {NODE} {{port}} fds");
    assert_replaced_once_used_up(site(&command, "forecast = 'off'"), "open files");
}
