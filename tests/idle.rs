//! A due restart of a real process waits until its probe finds it idle.

#![allow(clippy::unwrap_used)]

mod common;

use std::net::{TcpListener, TcpStream};

use common::web::Web;
use common::*;

fn site(command: &str, probe: &str, more: &str) -> Site {
    Site::new(&format!(
        "[process.a]\ncommand = {command}\ndirectory = '.'\nestimator = 'fixed'\n{more}
         min_age = '100ms'\ninitial_age = '200ms'\nidle = {{ every = '20ms', {probe} }}"
    ))
}

#[track_caller]
fn assert_waits(site: &Site, finding: &str) {
    let deferral = wait_for("the wait", || {
        site.events("a", "deferred").into_iter().find(|event| event["gate"] == "idle")
    });
    assert!(deferral["reason"].as_str().unwrap().contains(finding), "{deferral}");
    assert_eq!(site.events("a", "restarting").len(), 0);
}

#[test]
fn by_command() {
    let site = site("['sleep', '600']", "command = ['cat', '{dir}/jobs'], threshold = 2", "");
    site.write("jobs", "3\n");
    let _daemon = site.start();
    assert_waits(&site, "reads 3, over 2");
    site.write("jobs", "2\n");
    site.nth("a", "rejuvenated", 1);
}

#[test]
fn by_metric() {
    let web = Web::start();
    web.answer(200, "busy{q=\"a\"} 1\nbusy{q=\"b\"} 4\n");
    let probe = format!("http = 'http://127.0.0.1:{}/metrics', metric = 'busy'", web.port);
    let site = site("['sleep', '600']", &probe, "");
    let _daemon = site.start();
    assert_waits(&site, "reads 5");
    web.answer(500, "busy 0\n");
    web.await_more(3);
    assert_waits(&site, "reads 5");
    web.answer(200, "busy 0\n");
    site.nth("a", "rejuvenated", 1);
}

#[test]
fn by_the_cpu_of_an_orphan() {
    let script = "(setsid nice sh -c \"while [ ! -e calm ]; do :; done\" &); exec sleep 600";
    let site = site(&format!("['sh', '-c', '{script}']"), "cpu = true, threshold = 0", "");
    let _daemon = site.start();
    assert_waits(&site, "the probe reads");
    site.write("calm", "");
    site.nth("a", "rejuvenated", 1);
}

/// It has a connection of its own, which must not count.
const SERVE_ONE_CLIENT: &str = "import socket
listener = socket.create_server(('127.0.0.1', 0))
database = socket.create_connection(tuple(open('database').read().split(':')))
with open('address', 'w') as file:
    file.write('%s:%d' % listener.getsockname())
while True:
    with listener.accept()[0] as client:
        open('accepted', 'w').close()
        client.recv(1)";

#[test]
fn by_the_connections_of_a_child() {
    let command = "['sh', '-c', 'python3 serve.py & wait']";
    let more = "health = { command = ['test', '-e', '{dir}/accepted'], every = '20ms' }";
    let site = site(command, "connections = true", more);
    site.write("serve.py", SERVE_ONE_CLIENT);
    let database = TcpListener::bind("127.0.0.1:0").unwrap();
    site.write("database", &database.local_addr().unwrap().to_string());
    let _daemon = site.start();
    let client = wait_for("the service", || TcpStream::connect(site.read("address")).ok());
    assert_waits(&site, "reads 1, over 0");
    drop(client);
    site.nth("a", "rejuvenated", 1);
}
