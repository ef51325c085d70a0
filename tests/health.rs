//! Health checks of real processes, against servers on loopback.

#![allow(clippy::unwrap_used)]

mod common;

use std::io::{Read, Write};
use std::net::TcpListener;
use std::sync::Arc;

use common::web::Web;
use common::*;
use rustls::pki_types::pem::PemObject;
use rustls::pki_types::{CertificateDer, PrivateKeyDer};

fn config(health: &str, more: &str) -> String {
    format!(
        "[process.a]\ncommand = ['sleep', '600']\n{more}\nhealth = {{ every = '20ms', {health} }}"
    )
}

fn cause(site: &Site) -> String {
    site.nth("a", "failed", 1)["cause"].as_str().unwrap().into()
}

#[test]
fn a_slow_warm_up_is_waited_for_and_a_hang_is_replaced() {
    let web = Web::start();
    web.answer(503, "");
    let url = format!("http://me:hush@127.0.0.1:{}/up?key=hush", web.port);
    let site = Site::new(&config(&format!("http = '{url}', timeout = '300ms'"), ""));
    let (proxy, mut run) = (Web::start(), site.command(&["run"]));
    run.env("ALL_PROXY", format!("http://127.0.0.1:{}", proxy.port));
    run.env_remove("NO_PROXY").env_remove("no_proxy");
    let _daemon = site.spawn(run);
    web.await_more(6);
    assert_eq!((site.events("a", "ready").len(), site.events("a", "failed").len()), (0, 0));
    web.answer(200, "");
    site.nth("a", "ready", 1);
    web.hang();
    assert!(cause(&site).contains("no answer in 300ms"), "{}", cause(&site));
    site.nth("a", "started", 2);
    assert!(!is_alive(pid_of(&site.nth("a", "started", 1))));
    web.answer(200, "");
    // It dates from the first of three misses.
    assert!(site.nth("a", "ready", 2)["downtime_s"].as_f64().unwrap() >= 0.9);
    assert!(web.requests()[0].contains("Basic bWU6aHVzaA=="), "{:?}", web.requests());
    assert!(!format!("{:?}{}", site.log(), site.read("daemon.log")).contains("hush"));
}

#[test]
fn each_member_of_a_pool_is_checked_by_its_own_name() {
    let site = Site::new(&config("command = ['test', '-e', '{dir}/up{member}']", "replicas = 2"));
    site.write("up1", "");
    let _daemon = site.start();
    site.nth("a", "started", 2);
    assert_eq!(site.nth("a", "ready", 1)["member"], "1");
    assert_eq!(site.events("a", "ready").len(), 1);
}

#[test]
fn a_closed_port_is_a_hang() {
    let listener = TcpListener::bind("127.0.0.1:0").unwrap();
    let site = Site::new(&config(&format!("tcp = '{}'", listener.local_addr().unwrap()), ""));
    let mut daemon = site.start();
    site.nth("a", "ready", 1);
    drop(listener);
    assert!(cause(&site).contains("refused"));
    daemon.end(Signal::TERM);
}

#[test]
fn a_run_that_never_passes_fails_at_the_end_of_startup() {
    let check = "command = ['sh', '-c', 'echo $REJUVD_PID is cold >&2; exit 3'], startup = '300ms'";
    let site = Site::new(&config(check, ""));
    let _daemon = site.start();
    let words = format!("{} is cold", pid_of(&site.nth("a", "started", 1)));
    assert!(cause(&site).contains("`startup`") && cause(&site).contains(&words));
}

#[test]
fn a_check_that_cannot_run_harms_nothing_and_a_reload_mends_it() {
    let site = Site::new(&config("command = ['{dir}/typo'], startup = '1ms', misses = 1", ""));
    let _daemon = site.start();
    assert!(site.nth("a", "alarm", 1)["reason"].as_str().unwrap().contains("cannot be made"));
    site.configure(&config("command = ['true']", ""));
    site.nth("a", "ready", 1);
    assert_eq!((site.events("a", "started").len(), site.events("a", "failed").len()), (1, 0));
}

#[test]
fn a_wrong_address_given_to_a_run_at_work_raises_an_alarm_and_ends_nothing() {
    let (web, site) = (Web::start(), Site::new("[process.a]\ncommand = ['sleep', '600']"));
    web.answer(404, "");
    let _daemon = site.start();
    site.nth("a", "ready", 1);
    let status = || site.json(&["status"])["processes"][0].clone();
    wait_until("a run of some age", || status()["uptime_s"].as_f64() > Some(2.0));
    site.configure(&config(&format!("http = 'http://127.0.0.1:{}', startup = '1s'", web.port), ""));
    assert!(site.nth("a", "alarm", 1)["reason"].as_str().unwrap().contains("404"));
    assert!(stdout(&site.run(&["check"])).contains("404"));
    web.await_more(5);
    web.answer(200, "");
    site.nth("a", "health_passed", 1);
    assert_eq!((site.events("a", "started").len(), site.events("a", "failed").len()), (1, 0));
    assert!(status()["alarm"].is_null());
}

#[test]
fn a_check_that_times_out_while_the_daemon_is_stopped_is_no_miss() {
    let web = Web::start();
    web.answer(200, "");
    let check = format!("http = 'http://127.0.0.1:{}', timeout = '2s', misses = 1", web.port);
    let site = Site::new(&config(&check, ""));
    let daemon = site.start();
    site.nth("a", "ready", 1);
    let asked = web.hang();
    wait_until("a check in flight", || web.requests().len() > asked);
    signal(daemon.pid(), Signal::STOP);
    // The length of the stop is the input here.
    std::thread::sleep(std::time::Duration::from_millis(2100));
    web.answer(200, "");
    signal(daemon.pid(), Signal::CONT);
    web.await_more(3);
    assert_eq!(site.events("a", "failed").len(), 0);
}

#[test]
fn https_needs_a_trusted_certificate() {
    let certificate = include_str!("data/loopback.crt");
    let key = PrivateKeyDer::from_pem_slice(include_bytes!("data/loopback.key")).unwrap();
    let chain = vec![CertificateDer::from_pem_slice(certificate.as_bytes()).unwrap()];
    #[allow(deprecated)]
    let provider = Arc::new(rustls::crypto::ring::default_provider());
    let tls = rustls::ServerConfig::builder_with_provider(provider)
        .with_safe_default_protocol_versions()
        .unwrap()
        .with_no_client_auth()
        .with_single_cert(chain, key);
    let (tls, listener) = (Arc::new(tls.unwrap()), TcpListener::bind("127.0.0.1:0").unwrap());
    let check = format!("http = 'https://{}/'", listener.local_addr().unwrap());
    std::thread::spawn(move || {
        for socket in listener.incoming().flatten() {
            let session = rustls::ServerConnection::new(tls.clone()).unwrap();
            let mut stream = rustls::StreamOwned::new(session, socket);
            if stream.read(&mut [0; 4096]).is_ok() {
                let _ = stream.write_all(b"HTTP/1.1 204 No Content\r\n\r\n");
            }
        }
    });
    let site = Site::new(&config(&check, ""));
    let _daemon = site.start();
    wait_until("distrust", || site.read("daemon.log").contains("set `ca_file`"));
    assert_eq!(site.events("a", "ready").len(), 0);
    site.write("ca.pem", &format!("\u{feff}{}", certificate.replace('\n', "\r\n")));
    site.configure(&config(&check, "ca_file = 'ca.pem'"));
    site.nth("a", "ready", 1);
}

#[test]
fn a_password_is_sent_without_its_escapes() {
    let web = Web::start();
    web.answer(200, "");
    let site =
        Site::new(&config(&format!("http = 'http://me:p%40ss@127.0.0.1:{}/'", web.port), ""));
    let _daemon = site.start();
    site.nth("a", "ready", 1);
    let request = web.requests().remove(0);
    assert!(request.contains("Basic bWU6cEBzcw==\r\n") && !request.contains("%40"), "{request}");
}

#[test]
fn mistakes_name_the_remedy_and_no_secret() {
    for (health, more, remedy) in [
        ("misses = 2", "", "exactly one of"),
        ("tcp = 'localhost'", "", "a host and a port"),
        ("http = 'htp://me:hush@localhost'", "", "not a URL"),
        ("command = ['true'], timeout = '0s'", "", "above 0"),
        ("command = ['true'], startup = '2m'", "ready_timeout = '1m'", "raise it"),
    ] {
        let output = Site::new(&config(health, more)).run(&["check"]);
        let error = stderr(&output);
        assert_eq!(output.status.code(), Some(2), "{error}");
        assert!(error.contains(remedy) && !error.contains("hush"), "{error}");
    }
}

#[test]
#[ignore = "needs .ci/with-systemd"]
fn a_unit_may_be_frozen_but_may_not_hang() {
    let _turn = systemd::shared();
    let unit = systemd::Unit::start("checked", "ExecStart=/bin/sleep 600");
    let web = Web::start();
    web.answer(200, "");
    let check = format!("http = 'http://127.0.0.1:{}', every = '20ms'", web.port);
    let site = Site::new(&format!("[process.a]\nunit = 'checked'\nhealth = {{ {check} }}"));
    let _daemon = site.start();
    site.nth("a", "ready", 1);
    unit.ask("freeze");
    web.answer(503, "");
    web.await_more(10);
    assert_eq!(site.events("a", "failed").len(), 0);
    unit.ask("thaw");
    assert!(cause(&site).contains("503"));
    assert_ne!(pid_of(&site.nth("a", "started", 2)), pid_of(&site.nth("a", "started", 1)));
}
