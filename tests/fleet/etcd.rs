//! A cluster of real etcd members.

use std::fs::File;
use std::process::{Child, Output};

use serde_json::Value;

use crate::common::{Site, stderr, stdout, wait_for, wait_until};
use crate::network::{HUB, Namespace};

/// Where the hosts publish the runs of `web`.
pub const RUNS: &str = "rejuvd/test/runs/web/";

pub struct Etcd {
    pub hub: Namespace,
    /// The members' data, and any files that the hosts share.
    pub site: Site,
    pub server_flags: String,
    pub client_flags: String,
    pub scheme: &'static str,
    members: Vec<Option<Child>>,
}

impl Etcd {
    /// It has yet to be started.
    pub fn new(size: usize) -> Self {
        let (server_flags, client_flags) = Default::default();
        let (hub, site, members) =
            (Namespace::hub(), Site::new(""), (0..size).map(|_| None).collect());
        Self { hub, site, server_flags, client_flags, scheme: "http", members }
    }

    /// One member, with a fleet that has settled.
    pub fn settled() -> Self {
        let mut etcd = Self::new(1);
        etcd.start();
        etcd.settle();
        etcd
    }

    pub fn settle(&self) {
        self.ctl(&["put", "rejuvd/test/format", r#"{"format":1,"id":"old","settling":false}"#]);
    }

    pub fn urls(&self) -> Vec<String> {
        (0..self.members.len()).map(|at| format!("{}://{HUB}:{}", self.scheme, 2400 + at)).collect()
    }

    /// Starts each member that does not run.
    pub fn start(&mut self) {
        let peer = |at: usize| format!("http://127.0.0.1:{}", 2500 + at);
        let all = Vec::from_iter((0..self.members.len()).map(|at| format!("m{at}={}", peer(at))));
        for (at, url) in self.urls().into_iter().enumerate() {
            let (peer, all) = (peer(at), all.join(","));
            let flags = format!(
                "--name m{at} --listen-client-urls {url} --advertise-client-urls {url} \
                 --listen-peer-urls {peer} --initial-advertise-peer-urls {peer} \
                 --initial-cluster {all} {}",
                self.server_flags
            );
            self.members[at].get_or_insert_with(|| {
                let log = File::create(self.site.path(&format!("m{at}.log"))).unwrap();
                let mut etcd = self.hub.command("etcd");
                etcd.args(flags.split_whitespace()).current_dir(self.site.path(""));
                etcd.stderr(log).spawn().unwrap()
            });
        }
        wait_until("etcd to serve", || self.try_ctl(&["endpoint", "health"]).status.success());
    }

    pub fn kill(&mut self, at: usize) {
        if let Some(mut member) = self.members[at].take() {
            member.kill().unwrap();
            member.wait().unwrap();
        }
    }

    pub fn kill_all(&mut self) {
        (0..self.members.len()).for_each(|at| self.kill(at));
    }

    pub fn wipe(&mut self) {
        self.kill_all();
        for at in 0..self.members.len() {
            std::fs::remove_dir_all(self.site.path(&format!("m{at}.etcd"))).unwrap();
        }
        self.start();
    }

    pub fn leader(&self) -> usize {
        wait_for("a leader", || {
            let all = self.json(&["endpoint", "status"]);
            let leads = |it: &Value| it["Status"]["leader"] == it["Status"]["header"]["member_id"];
            all.as_array()?.iter().position(leads)
        })
    }

    pub fn compact(&self) {
        let revision = self.json(&["get", "none"])["header"]["revision"].to_string();
        self.ctl(&["compact", "--physical", &revision]);
    }

    /// How often the first member was called by this method.
    pub fn calls(&self, method: &str) -> u64 {
        let fetch =
            "import sys, urllib.request as it; print(it.urlopen(sys.argv[1]).read().decode())";
        let mut python = self.hub.command("python3");
        python.env("no_proxy", "*").args(["-c", fetch, &format!("{}/metrics", self.urls()[0])]);
        let (page, name) = (
            stdout(&python.output().unwrap()),
            format!("grpc_server_started_total{{grpc_method=\"{method}\""),
        );
        page.lines()
            .find(|line| line.starts_with(&name))
            .unwrap()
            .rsplit(' ')
            .next()
            .unwrap()
            .parse()
            .unwrap()
    }

    pub fn keys(&self, prefix: &str) -> Vec<String> {
        let keys = self.ctl(&["get", "--prefix", "--keys-only", prefix]);
        keys.split_whitespace().map(String::from).collect()
    }

    #[track_caller]
    pub fn ctl(&self, args: &[&str]) -> String {
        let output = self.try_ctl(args);
        assert!(output.status.success(), "{args:?}: {}", stderr(&output));
        stdout(&output)
    }

    fn json(&self, args: &[&str]) -> Value {
        serde_json::from_str(&self.ctl(&[&["--write-out=json"], args].concat())).unwrap()
    }

    pub fn try_ctl(&self, args: &[&str]) -> Output {
        let mut etcdctl = self.hub.command("etcdctl");
        etcdctl.current_dir(self.site.path("")).args(self.client_flags.split_whitespace());
        etcdctl.args(["--endpoints", &self.urls().join(",")]).args(args).output().unwrap()
    }
}

impl Drop for Etcd {
    fn drop(&mut self) {
        self.kill_all();
    }
}
