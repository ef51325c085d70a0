//! The Node and Java programs of `tests/services`, and requests for them.

use std::io::{Read, Write};
use std::net::{TcpListener, TcpStream};
use std::process::Command;
use std::time::Duration;

use super::systemd::{Unit, tool};
use super::{Daemon, Site, wait_for, wait_until};

pub const MIB: f64 = 1_048_576.0;

pub fn free_port() -> u16 {
    TcpListener::bind("127.0.0.1:0").unwrap().local_addr().unwrap().port()
}

/// The key `command`, for a line with no quotes in it.
pub fn as_command(line: &str) -> String {
    format!("command = {:?}", Vec::from_iter(line.split(' ')))
}

/// Puts `service.js` in the site's folder.
pub fn install_node(site: &Site) {
    site.write("service.js", include_str!("../services/service.js"));
}

/// Puts the class `Service` in the site's folder.
pub fn install_java(site: &Site) {
    let source = site.write("Service.java", include_str!("../services/Service.java"));
    let mut javac = Command::new("javac");
    assert!(javac.arg("-J-XX:TieredStopAtLevel=1").arg(source).status().unwrap().success());
}

/// A leaking JVM with 64 MiB, as `nobody`, with a private /tmp, below a shell and `wrapper`.
pub fn start_java_unit(name: &str, wrapper: &str) -> (Unit, u16) {
    let (site, port) = (Site::new(""), free_port());
    install_java(&site);
    tool(
        "install",
        &["-D", site.path("Service.class").to_str().unwrap(), "/run/java/Service.class"],
    );
    let java = format!("java -XX:+UseG1GC -Xmx64m -cp /run/java Service {port} leak");
    let start = format!("ExecStart=/bin/sh -c '{wrapper} {java}; exit 1'");
    (Unit::start(name, &format!("User=nobody\nPrivateTmp=yes\n{start}")), port)
}

/// Whether a request was answered with 200.
pub fn request(port: u16) -> bool {
    let exchange = || {
        let mut stream = TcpStream::connect(("127.0.0.1", port))?;
        stream.set_read_timeout(Some(Duration::from_secs(5)))?;
        stream.write_all(b"GET / HTTP/1.0\r\n\r\n")?;
        let mut answer = String::new();
        stream.read_to_string(&mut answer).map(|_| answer)
    };
    exchange().is_ok_and(|answer| answer.starts_with("HTTP/1.1 200"))
}

/// Waits for the service, and then makes requests until `count` are done or one fails.
pub fn serve(port: u16, count: usize) -> usize {
    wait_until("the service to listen", || TcpStream::connect(("127.0.0.1", port)).is_ok());
    (0..count).take_while(|_| request(port)).count()
}

/// About `rate` requests a second, until it is dropped.
pub fn load(site: &Site, port: u16, rate: u32) -> Daemon {
    let mut load = Command::new("python3");
    load.arg(site.write("load.py", include_str!("../services/load.py")));
    load.args(format!("{port} --rate {rate} --seconds 600 --seed 1").split(' '));
    site.spawn(load)
}

/// Waits until `status` has a value of the reading that `fits`, and returns it with its limit.
#[track_caller]
pub fn await_reading(
    site: &Site,
    process: &str,
    reading: &str,
    fits: impl Fn(f64) -> bool,
) -> (f64, Option<f64>) {
    wait_for(&format!("the {reading} of {process}"), || {
        let found = &site.status(process)["readings"][reading];
        Some((found["value"].as_f64().filter(|value| fits(*value))?, found["limit"].as_f64()))
    })
}
