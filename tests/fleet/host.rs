//! A host of the fleet: a namespace, a daemon, and a service that outlives the daemon.
//!
//! The service and its hooks write what befalls them to one journal for all hosts. That is what
//! the observer reads, so it owes nothing to rejuvd's own account.

use std::collections::{BTreeMap, BTreeSet};
use std::os::unix::process::CommandExt;
use std::process::{Child, Command};

use rustix::process::{Pid, kill_process_group};
use serde_json::Value;

use crate::common::{Daemon, Signal, Site, binary, wait_for, wait_until};
use crate::etcd::Etcd;
use crate::network::Namespace;

/// With these keys, each run is due for a restart after a second.
pub const DUE: &str = "estimator = 'fixed'\ninitial_age = '1s'";

const SERVICE: &str = r#"
trap 'echo "$HOST stopped" >> "$JOURNAL"; rm ready; exit 0' TERM
echo $$ > pid.new && mv pid.new pid
sleep 0.1
echo "$HOST started" >> "$JOURNAL"; touch ready
while :; do sleep 1 & wait; done
"#;
/// It keeps a restart in `before` while the file `linger` is there.
const HOOK: &str = r#"
echo "$1 $2" >> "$3"
[ "$2" = undrained ] || while [ -e linger ]; do touch lingering; sleep 0.05; done
"#;
/// It fails while the file `broken` is there.
const PROCESS: &str = "
    [process.web]
    pidfile = 'pid'
    restart = ['sh', '-c', 'cd {dir}; [ ! -e broken ] && kill $(cat pid)']
    health = { command = ['test', '-e', '{dir}/ready'], every = '100ms', misses = 100 }
    stop_timeout = '3s'
    fleet = true
    min_age = '200ms'";

pub struct Host {
    // The daemon goes first.
    pub daemon: Option<Daemon>,
    pub name: String,
    pub site: Site,
    service: Option<Child>,
    namespace: Namespace,
}

impl Host {
    /// It has no daemon yet. `rest` follows the usual keys of `[fleet]`.
    pub fn new(etcd: &Etcd, at: usize, rest: &str) -> Self {
        let (name, site, namespace) = (format!("h{at}"), Site::new(""), etcd.hub.attach(at));
        site.configure(&format!(
            "[fleet]\netcd = {:?}\nname = 'test'\nhost = '{name}'\n{rest}",
            etcd.urls()
        ));
        site.write("clock", "+0");
        Self { daemon: None, name, site, service: None, namespace }
    }

    /// Its daemon watches the service as `web`, with these further keys.
    pub fn with_service(etcd: &Etcd, at: usize, keys: &str) -> Self {
        let journal = etcd.site.path("journal");
        let hook = |word| {
            format!("['sh', '-c', 'cd {{dir}}; . ./hook', 'hook', 'h{at}', '{word}', {journal:?}]")
        };
        let hooks = format!("before = {}\nafter = {}", hook("drained"), hook("undrained"));
        let mut host = Self::new(etcd, at, &format!("{PROCESS}\n{hooks}\n{keys}"));
        host.site.write("hook", HOOK);
        host.site.write("service", SERVICE);
        let mut supervisor = Command::new("sh");
        supervisor.args(["-c", "while :; do sh service; done"]).current_dir(host.site.path(""));
        supervisor.env("HOST", &host.name).env("JOURNAL", journal).process_group(0);
        host.service = Some(supervisor.spawn().unwrap());
        wait_until("the service", || host.site.path("ready").exists());
        host.start();
        host
    }

    /// Writing `-3h` to the file `clock` steps the daemon's wall clock, and no other.
    pub fn start(&mut self) {
        let faketime = glob::glob("/usr/lib/*/faketime/libfaketimeMT.so.1").unwrap().next();
        let mut run = self.namespace.command("env");
        run.arg(format!("FAKETIME_TIMESTAMP_FILE={}", self.site.path("clock").display()));
        run.args(["FAKETIME_NO_CACHE=1", "FAKETIME_DONT_FAKE_MONOTONIC=1", "NO_FAKE_STAT=1"]);
        // With LD_PRELOAD, a killed health check could leave the library's lock taken for all hooks.
        run.args(["ld.so", "--preload"]).arg(faketime.unwrap().unwrap());
        run.arg(binary()).args(["--config", "rejuvd.toml", "run"]).current_dir(self.site.path(""));
        self.daemon = Some(self.site.spawn(run));
        wait_until("the daemon", || self.site.run(&["reload"]).status.success());
    }

    pub fn end(&mut self, with: Signal) {
        self.daemon.take().unwrap().end(with);
    }

    pub fn signal(&self, signal: Signal) {
        crate::common::signal(self.daemon.as_ref().unwrap().pid(), signal);
    }

    pub fn signal_supervisor(&self, signal: Signal) {
        crate::common::signal(self.service.as_ref().unwrap().id(), signal);
    }

    pub fn edit(&self, old: &str, new: &str) {
        self.site.write("rejuvd.toml", &self.site.read("rejuvd.toml").replace(old, new));
    }

    pub fn check(&self) -> String {
        let mut check = self.namespace.command(binary());
        check.args(["--config", "rejuvd.toml", "check"]).current_dir(self.site.path(""));
        crate::common::stdout(&check.output().unwrap())
    }

    /// Makes its next restart wait in `before`, with its slot.
    pub fn linger(&self) {
        let _ = std::fs::remove_file(self.site.path("lingering"));
        self.site.write("linger", "");
    }

    pub fn await_lingering(&self) {
        wait_until("the host to hold a slot", || self.site.path("lingering").exists());
    }

    pub fn remove(&self, file: &str) {
        std::fs::remove_file(self.site.path(file)).unwrap();
    }

    /// Waits until this host sees a `field` of another's member have a value.
    #[track_caller]
    pub fn sees(&self, host: &str, field: &str, value: impl Into<Value>) {
        let value = value.into();
        wait_until(&format!("{} to see {host} with {field} {value}", self.name), || {
            self.members().iter().any(|it| it["host"] == host && it[field] == value)
        });
    }

    pub fn members(&self) -> Vec<Value> {
        let status = self.site.json(&["status", "--fleet"]);
        status["processes"][0]["members"].as_array().cloned().unwrap_or_default()
    }

    #[track_caller]
    pub fn await_gate(&self, gate: &str) -> String {
        wait_for(&format!("{} to wait at the gate {gate}", self.name), || {
            let status = self.site.status("web");
            (status["gate"] == gate).then(|| status["deferred"].to_string())
        })
    }
}

impl Drop for Host {
    fn drop(&mut self) {
        let _ = std::fs::remove_file(self.site.path("linger"));
        self.daemon = None;
        if let Some(mut service) = self.service.take() {
            kill_process_group(Pid::from_child(&service), Signal::KILL).unwrap();
            service.wait().unwrap();
        }
    }
}

/// What the journal shows.
#[derive(Default)]
pub struct Observed {
    /// The most hosts that were stopped or drained at once.
    pub most_down: usize,
    pub restarts: BTreeMap<String, usize>,
}

impl Observed {
    pub fn of(etcd: &Etcd) -> Self {
        let (journal, mut observed) = (etcd.site.read("journal"), Self::default());
        let (mut stopped, mut drained) = (BTreeSet::new(), BTreeSet::new());
        for (host, word) in journal.lines().filter_map(|line| line.split_once(' ')) {
            match word {
                "stopped" => _ = stopped.insert(host),
                "drained" => _ = drained.insert(host),
                "undrained" => _ = drained.remove(host),
                _ => {
                    *observed.restarts.entry(host.into()).or_default() +=
                        usize::from(stopped.remove(host))
                }
            }
            observed.most_down = observed.most_down.max(stopped.union(&drained).count());
        }
        observed
    }

    pub fn total(&self) -> usize {
        self.restarts.values().sum()
    }

    /// Waits until each of the hosts has been restarted once more.
    #[track_caller]
    pub fn await_round<'a>(etcd: &Etcd, hosts: impl IntoIterator<Item = &'a Host>) {
        let before = Self::of(etcd).restarts;
        for Host { name, .. } in hosts {
            wait_until(&format!("a restart of {name}"), || {
                Self::of(etcd).restarts[name] > before[name]
            });
        }
    }
}
