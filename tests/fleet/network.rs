//! Network namespaces around one bridge. None of it touches the machine's own network.

use std::ffi::OsStr;
use std::process::Command;
use std::sync::atomic::{AtomicUsize, Ordering};

/// Where etcd listens, on the bridge.
pub const HUB: &str = "10.77.0.1";

pub struct Namespace(String);

impl Namespace {
    fn new() -> Self {
        static COUNT: AtomicUsize = AtomicUsize::new(0);
        let name =
            format!("rejuvd-{}-{}", std::process::id(), COUNT.fetch_add(1, Ordering::Relaxed));
        ip(&format!("netns add {name}"));
        let namespace = Self(name);
        namespace.ip("link set lo up");
        namespace
    }

    pub fn hub() -> Self {
        let hub = Self::new();
        hub.ip("link add bridge type bridge");
        hub.ip(&format!("address add {HUB}/24 dev bridge"));
        hub.ip("link set dev bridge address 02:00:00:00:00:01 up");
        hub
    }

    /// Another namespace, on this hub's `port`.
    pub fn attach(&self, port: usize) -> Self {
        let host = Self::new();
        self.ip(&format!("link add port{port} type veth peer name wire netns {}", host.0));
        self.ip(&format!("link set port{port} master bridge up"));
        host.ip(&format!("address add 10.77.0.{}/24 dev wire", port + 10));
        host.ip("link set wire up");
        host
    }

    /// Packets are then lost, and neither end is told.
    pub fn cut(&self, port: usize) {
        self.ip(&format!("link set port{port} nomaster"));
    }

    pub fn mend(&self, port: usize) {
        self.ip(&format!("link set port{port} master bridge"));
    }

    /// The program keeps the id of the process that is spawned.
    pub fn command(&self, program: impl AsRef<OsStr>) -> Command {
        let mut command = Command::new("nsenter");
        command.arg(format!("--net=/run/netns/{}", self.0)).arg(program);
        command
    }

    fn ip(&self, line: &str) {
        ip(&format!("-n {} {line}", self.0));
    }
}

impl Drop for Namespace {
    fn drop(&mut self) {
        let _ = Command::new("ip").args(["netns", "delete", &self.0]).status();
    }
}

fn ip(line: &str) {
    assert!(Command::new("ip").args(line.split(' ')).status().unwrap().success(), "ip {line}");
}
