//! The Prometheus endpoint of a real daemon, on loopback.

#![allow(clippy::unwrap_used)]

mod common;

use std::fs::File;
use std::io::{Read, Write};
use std::net::{TcpListener, TcpStream};
use std::process::Command;

use common::{Signal, Site, pid_of, signal, stderr, stdout, wait_for, wait_until};

const ANY_PORT: &str = "metrics_address = '127.0.0.1:0'";
const PROCESSES: &str = "
    [defaults]
    sample_every = '200ms'
    min_age = '0s'
    [process.'café 1']
    command = ['sleep', '600']
    estimator = 'fixed'
    initial_age = '1h'
    [process.pool]
    command = ['sleep', '600']
    replicas = 2
    mode = 'observe'
    max_age = '10ms'";

/// What follows `lead` in the output of a server, which is how it tells its port.
fn address(site: &Site, nth: usize) -> String {
    wait_for("an address", || {
        let log = site.read("daemon.log");
        let rest = log.split("serving metrics at http://").nth(nth)?;
        Some(rest[..rest.find(['/', '\n'])?].to_string())
    })
}

fn get(address: &str, path: &str) -> Option<String> {
    let (mut stream, mut reply) = (TcpStream::connect(address).ok()?, String::new());
    stream.write_all(format!("GET {path} HTTP/1.0\r\n\r\n").as_bytes()).ok()?;
    stream.read_to_string(&mut reply).ok()?;
    Some(reply.split_once("\r\n\r\n")?.1.into())
}

#[track_caller]
fn page_with(address: &str, words: &str) -> String {
    wait_for(words, || get(address, "/metrics").filter(|page| page.contains(words)))
}

#[test]
fn the_metrics_follow_the_processes_whatever_other_clients_do() {
    let site = Site::new(&format!("{ANY_PORT}{PROCESSES}"));
    let _daemon = site.start();
    let address = address(&site, 1);
    let _idle: Vec<_> = (0..40).map(|_| TcpStream::connect(&address).unwrap()).collect();
    TcpStream::connect(&address).unwrap().write_all(b"\xff\0\r\n\r\n").unwrap();
    let mut deaf = TcpStream::connect(&address).unwrap();
    deaf.write_all(b"GET /metrics HTTP/1.1\r\n\r\n").unwrap();
    page_with(&address, "rejuvd_state{process=\"café 1\",state=\"running\"} 1");
    page_with(&address, "rejuvd_due_uptime_seconds{process=\"café 1\"} 3600");
    page_with(&address, "rejuvd_memory_bytes{process=\"pool\",member=");
    page_with(&address, "gate=\"observe\"}");
    signal(pid_of(&site.nth("café 1", "started", 1)), Signal::KILL);
    page_with(&address, "rejuvd_runs_total{process=\"café 1\",outcome=\"failed\"} 1");
    assert_eq!(get(&address, "/").unwrap(), "The metrics are at /metrics\n");
}

#[test]
fn the_endpoint_follows_a_reload_and_waits_for_a_port_that_is_taken() {
    let site = Site::new(PROCESSES);
    let _daemon = site.start();
    site.nth("pool", "started", 2);
    assert!(!site.read("daemon.log").contains("metrics"));
    let squatter = TcpListener::bind("127.0.0.1:0").unwrap();
    let taken = squatter.local_addr().unwrap().to_string();
    site.configure(&format!("metrics_address = '{taken}'{PROCESSES}"));
    wait_until("a warning", || site.read("daemon.log").contains("cannot serve metrics"));
    drop(squatter);
    page_with(&address(&site, 1), "rejuvd_build_info");
    site.configure(PROCESSES);
    wait_until("the port to close", || TcpStream::connect(&taken).is_err());
    site.configure("metrics_address = '9477'");
    let refusal = site.run(&["check"]);
    assert_eq!(refusal.status.code(), Some(2));
    assert!(stderr(&refusal).contains("127.0.0.1:9477"));
}

fn assert_passes(promtool: &mut Command) {
    let output = promtool.output().unwrap();
    assert!(output.status.success(), "{}{}", stdout(&output), stderr(&output));
}

#[test]
#[ignore = "needs prometheus"]
fn promtool_accepts_the_page_and_prometheus_scrapes_it() {
    let site = Site::new(&format!("{ANY_PORT}{PROCESSES}"));
    let _daemon = site.start();
    let address = address(&site, 1);
    page_with(&address, "rejuvd_deferred_seconds");
    let page = site.write("page", &page_with(&address, "rejuvd_memory_bytes"));
    assert_passes(
        Command::new("promtool").args(["check", "metrics"]).stdin(File::open(page).unwrap()),
    );

    let job = format!(
        "{{job_name: rejuvd, scrape_interval: 1s, static_configs: [targets: ['{address}']]}}"
    );
    let (_prometheus, api) = common::prometheus::start(&site, &format!("scrape_configs: [{job}]"));
    wait_until("a scrape", || {
        get(&api, "/api/v1/query?query=rejuvd_due_uptime_seconds==3600")
            .is_some_and(|answer| answer.contains("\"process\":\"café 1\""))
    });
}

#[test]
#[ignore = "needs prometheus"]
fn the_example_alerts_fire_when_they_should() {
    let promtool = |args: [&str; 3]| {
        assert_passes(Command::new("promtool").current_dir(env!("CARGO_MANIFEST_DIR")).args(args));
    };
    promtool(["check", "rules", "config/alerts.yml"]);
    promtool(["test", "rules", "tests/data/alerts-test.yml"]);
}

#[test]
fn the_heap_and_the_latency_are_among_the_readings() {
    let web = common::web::Web::start();
    web.answer(200, "nodejs_heap_size_used_bytes 4096\n");
    let url = format!("'http://127.0.0.1:{}/'", web.port);
    let keys = format!("metrics_url = {url}\nhealth = {{ http = {url}, every = '50ms' }}");
    let site = Site::new(&format!("{ANY_PORT}{PROCESSES}\n{keys}"));
    let _daemon = site.start();
    page_with(&address(&site, 1), "rejuvd_heap_bytes{process=\"pool\",member=\"1\"} 4096");
    page_with(&address(&site, 1), "rejuvd_latency_seconds{process=\"pool\",member=\"2\"} ");
}
