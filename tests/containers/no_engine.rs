//! What needs no engine.

use std::io::{Read, Write};
use std::os::unix::net::UnixListener;

use crate::common::units::outwait;
use crate::common::{Site, stdout};

#[test]
fn a_missing_engine_is_an_alarm_and_holds_up_nothing_else() {
    let site = Site::new(
        "[containers]\ndiscover = true\nengine = 'unix://{dir}/none'\n\
         [process.p]\ncontainer = 'a'\n[process.q]\ncompose = 'shop/web'",
    );
    let said = stdout(&site.run(&["check"]));
    assert_eq!(said.matches("cannot reach the engine at unix://").count(), 3, "{said}");
    let _daemon = site.start();
    ["p", "q"].into_iter().for_each(|name| site.await_alarm(name, "out of view: cannot reach"));
    outwait(&site);
    assert_eq!(site.events("*", "alarm").len(), 1);
    assert!(site.json(&["status"])["discovery_error"].as_str().unwrap().contains("cannot reach"));
}

#[test]
fn a_socket_that_is_no_engine_is_named_as_such() {
    let site = Site::new("[process.p]\ncontainer = 'a'\nengine = 'unix://{dir}/other'");
    let listener = UnixListener::bind(site.path("other")).unwrap();
    let server = std::thread::spawn(move || {
        let (mut stream, _) = listener.accept().unwrap();
        assert!(stream.read(&mut [0; 4096]).unwrap() > 0);
        stream.write_all(b"HTTP/1.1 200 OK\r\ncontent-length: 6\r\n\r\n<html>").unwrap();
    });
    let said = stdout(&site.run(&["check"]));
    server.join().unwrap();
    assert!(said.contains("is not that of Docker or Podman"), "{said}");
}

#[test]
fn a_daemon_that_watches_no_container_never_calls_the_engine() {
    let site = Site::new("[containers]\nengine = 'unix://{dir}/engine'");
    let listener = UnixListener::bind(site.path("engine")).unwrap();
    listener.set_nonblocking(true).unwrap();
    let _daemon = site.start();
    outwait(&site);
    site.text(&["check"]);
    assert!(listener.accept().is_err());
}
