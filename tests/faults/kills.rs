//! SIGKILL at random moments. `REJUVD_KILLS` sets how many, and `REJUVD_SEED` which.

use std::collections::BTreeMap;
use std::process::Command;
use std::thread::sleep;
use std::time::{Duration, Instant};

use serde_json::Value;

use crate::common::containers::{Engine, SERVES};
use crate::common::systemd::{Unit, shared, tool};
use crate::common::*;

/// A second copy finds the lock taken. It is slow to stop, and ends when the folder goes.
const SERVICE: &str = "cd {dir}; exec 9> $1.lock; flock -n 9 || echo $1 >> twice
trap 'sleep 0.15 9>&-; exit 0' TERM
while [ -e service.sh ]; do sleep 0.1 9>&-; done";
/// Its descendant holds the lock too, and outlives a killed daemon.
const FAMILY: &str = "exec 9> family.lock; flock -n 9 || echo family >> twice
sleep 600 & exec sleep 600";
const START: &str = "sleep 0.1; sh service.sh attached & echo $! > pid";
const DRAIN: &str = ": > $REJUVD_PROCESS.drained; echo >> $REJUVD_PROCESS.drains; sleep 0.03; \
    [ $REJUVD_PROCESS != attached -o ! -e peer.drained ] || echo fleet >> twice";
/// Those of the fleet's other host, which must never be drained together with ours.
const PEER_HOOKS: &str = "
    before = ['sh', '-c', 'cd {ours}; : > peer.drained; [ ! -e attached.drained ] || echo peer >> twice']
    after = ['rm', '-f', '{ours}/peer.drained']";
const ETCD: &str = "127.0.0.1:2379";
const OFTEN: &str = "estimator = 'fixed'\nmin_age = '100ms'\ninitial_age = '200ms'";
const UNDRAIN: &str = "sleep 0.03; exec rm -f $REJUVD_PROCESS.drained";
const KILLS_PER_CHECK: u64 = 4;

fn setting(name: &str, default: u64) -> u64 {
    std::env::var(name).map_or(default, |value| value.parse().unwrap())
}

/// The targets that need a server.
struct Others {
    unit: Unit,
    container: String,
    fleet: String,
    /// The attached process is one pool with this daemon's.
    _peer: (Daemon, Site),
    engine: Engine,
}

impl Others {
    fn start(site: &Site, name: &str) -> Self {
        let service = site.path("service.sh");
        let start = format!("ExecStart=/bin/sh {} unit\nKillMode=mixed", service.display());
        let unit = Unit::start(name, &format!("{start}\n[Unit]\nStartLimitIntervalSec=0"));
        let engine = Engine::docker();
        let container = engine.run("kills", &["--restart=unless-stopped"], SERVES);
        let fleet = format!("[fleet]\netcd = ['http://{ETCD}']\nname = '{name}'");
        let settled = r#"{"format":1,"id":"old","settling":false}"#;
        tool("etcdctl", &["put", &format!("rejuvd/{name}/format"), settled]);
        let hooks = PEER_HOOKS.replace("{ours}", site.path("").to_str().unwrap());
        let peer = Site::new(&format!(
            "{fleet}\nhost = 'peer'
             [process.attached]\ncommand = ['sleep', '600']\nfleet = true\n{OFTEN}{hooks}"
        ));
        Self { unit, container, fleet, _peer: (peer.start(), peer), engine }
    }

    /// They go on from the table of the attached process.
    fn tables(&self) -> String {
        let Self { unit: Unit { name }, container, fleet, engine, .. } = self;
        format!(
            "fleet = true\n{fleet}\nhost = 'killed'\n[process.unit]\nunit = '{name}'
             [process.container]\ncontainer = '{container}'\n{}",
            engine.key()
        )
    }
}

struct Trial {
    others: Option<Others>,
    site: Site,
    rng: u64,
    /// It goes into the command's environment, so that a reload replaces the command.
    edition: u64,
    acknowledged: usize,
}

impl Trial {
    fn new(seed: u64, has_others: bool) -> Self {
        let site = Site::new("");
        site.write("service.sh", SERVICE);
        site.write("family.sh", FAMILY);
        let start = site.write("start.sh", START);
        assert!(
            Command::new("sh").arg(start).current_dir(site.path("")).status().unwrap().success()
        );
        let others = has_others.then(|| Others::start(&site, &format!("kills{seed}")));
        Self { others, site, rng: seed, edition: 0, acknowledged: 0 }
    }

    fn restarted(&self) -> &'static [&'static str] {
        &["family", "attached", "unit", "container"][..if self.others.is_some() { 4 } else { 2 }]
    }

    fn roll(&mut self, sides: u64) -> u64 {
        self.rng = self.rng.wrapping_mul(6_364_136_223_846_793_005).wrapping_add(1);
        (self.rng >> 33) % sides
    }

    fn dawdle(&mut self, most_ms: u64) {
        sleep(Duration::from_micros(self.roll(most_ms * 1000)));
    }

    fn configure(&self, mode: &str) {
        self.site.configure(&format!(
            "max_parallel_restarts = 4
             [defaults]\nmode = '{mode}'\n{OFTEN}\nstop_timeout = '2s'\nmax_backoff = '300ms'
             before = ['sh', '-c', '{DRAIN}']\nafter = ['sh', '-c', '{UNDRAIN}']
             [process.paused]\ncommand = ['sleep', '600']\nmode = 'observe'
             [process.family]\ncommand = ['sh', 'family.sh']\nenv = {{ EDITION = '{}' }}
             [process.attached]\npidfile = 'pid'\nstop_signal = 'TERM'
             restart = ['sh', '{{dir}}/start.sh']\n{}",
            self.edition,
            self.others.as_ref().map(Others::tables).unwrap_or_default()
        ));
    }

    fn stored(&self) -> String {
        self.segments().iter().map(|name| self.site.read(name)).collect()
    }

    /// A kill can tear a line, and the next daemon then begins a new segment.
    fn segments(&self) -> Vec<String> {
        let names = (1..).map(|number| format!("state/events-{number:08}.jsonl"));
        names.take_while(|name| self.site.path(name).exists()).collect()
    }

    /// Looks often enough to land between a write and its sync.
    fn await_growth(&self, files: impl Fn() -> Vec<String>) {
        let size_of = |file: &String| self.site.path(file).metadata().map_or(0, |file| file.len());
        let size = || files().iter().map(size_of).sum::<u64>();
        let (before, began) = (size(), Instant::now());
        while size() == before {
            assert!(began.elapsed().as_secs() < 60, "{:?} do not grow", files());
            sleep(Duration::from_micros(300));
        }
    }

    /// The reply comes once the event is synced.
    fn pause(&mut self, daemon: &Daemon) {
        let children = format!("/proc/{0}/task/{0}/children", daemon.pid());
        wait_until("a child", || !std::fs::read_to_string(&children).unwrap().is_empty());
        self.site.json(&["pause", "paused"]);
        self.acknowledged += 1;
    }

    fn kill_once(&mut self) {
        self.configure("act");
        let mut daemon = self.site.start();
        match self.roll(6) {
            0 => self.dawdle(400),
            1 => {
                self.dawdle(200);
                self.await_growth(|| self.segments());
            }
            2..5 => {
                let restarted = self.restarted();
                let process = restarted[self.roll(restarted.len() as u64) as usize];
                self.await_growth(|| vec![format!("{process}.drains")]);
                self.dawdle(300);
            }
            _ => {
                self.pause(&daemon);
                self.dawdle(200);
                self.edition += 1;
                self.configure("act");
                signal(daemon.pid(), Signal::HUP);
                self.dawdle(10);
            }
        }
        daemon.end(Signal::KILL);
    }

    /// A daemon that begins no restart has to finish those that were cut short.
    fn check(&mut self) {
        let (site, before) = (&self.site, self.stored());
        self.configure("observe");
        let mut daemon = site.start();
        let runs = |process: &Value| match &self.others {
            Some(it) if process["process"] == "container" => {
                it.engine.field(&it.container, "State.Status") == "running"
            }
            _ => is_alive(pid_of(process)),
        };
        let is_well = |process: &Value| {
            process["state"] == "running"
                && process["mode"] == "observe"
                && runs(process)
                && !site.path(&format!("{}.drained", process["process"].as_str().unwrap())).exists()
        };
        wait_until("all to run undrained", || {
            sleep(Duration::from_millis(100));
            let status = site.json(&["status"]);
            let processes = status["processes"].as_array().unwrap();
            processes.len() == 1 + self.restarted().len() && processes.iter().all(is_well)
        });
        assert_eq!(site.read("twice"), "", "these ran twice, or were drained together");
        assert!(self.stored().starts_with(&before));
        assert!(!self.stored().contains(r#""event":"failed""#), "a failure was invented");
        assert!(daemon.end(Signal::TERM).success());
    }

    /// Adds how many restarts of each process were begun, and how many of them the next daemon inherited.
    fn audit(&self, restarts: &mut BTreeMap<String, [usize; 2]>) {
        let log = self.site.log();
        assert!(log.is_sorted_by(|a, b| a["seq"].as_u64() < b["seq"].as_u64()));
        let count = |kind: &str| log.iter().filter(|event| event["event"] == kind).count();
        assert_eq!((count("failed"), count("paused")), (0, self.acknowledged));
        // A hook runs only once its intent is synced.
        for process in self.restarted() {
            let drains = self.site.read(&format!("{process}.drains")).len();
            assert!(drains <= self.site.events(process, "restarting").len(), "{process}");
        }
        assert_eq!(count("restarting"), count("restart_ended"));
        let mut open = std::collections::BTreeSet::new();
        for event in &log {
            let process = event["process"].as_str().unwrap();
            let mut add = |at: usize| restarts.entry(process.into()).or_default()[at] += 1;
            match event["event"].as_str().unwrap() {
                "restarting" if open.insert(process) => add(0),
                "restart_ended" => drop(open.remove(process)),
                "watching" if open.remove(process) => add(1),
                _ => {}
            }
        }
    }
}

fn kill_at_random(has_others: bool, default: u64) {
    let (kills, seed) = (setting("REJUVD_KILLS", default), setting("REJUVD_SEED", 1));
    let sites = kills.div_ceil(8).min(12);
    let trials = (0..sites).map(|index| {
        std::thread::spawn(move || {
            let mut trial = Trial::new(seed * 1000 + index, has_others);
            for left in (0..(kills + index) / sites).rev() {
                trial.kill_once();
                if left % KILLS_PER_CHECK == 0 {
                    trial.check();
                }
            }
            trial
        })
    });
    let ended: Vec<_> = trials.collect::<Vec<_>>().into_iter().map(|trial| trial.join()).collect();
    let mut restarts = BTreeMap::new();
    ended.into_iter().for_each(|trial| trial.unwrap().audit(&mut restarts));
    println!("{kills} kills; the restarts that were begun, and cut short: {restarts:?}");
    assert!(!restarts.is_empty());
}

#[test]
fn random_kills_lose_double_and_invent_nothing() {
    kill_at_random(false, 25);
}

#[test]
#[ignore = "needs systemd, Docker and etcd"]
fn random_kills_leave_a_unit_a_container_and_a_fleet_running() {
    let (_turn, site) = (shared(), Site::new(""));
    let mut etcd = Command::new("etcd");
    etcd.current_dir(site.path(""));
    let _etcd = site.spawn(etcd);
    wait_until("etcd", || std::net::TcpStream::connect(ETCD).is_ok());
    kill_at_random(true, 12);
}
