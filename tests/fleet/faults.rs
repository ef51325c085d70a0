//! Five hosts that are always due, under one fault after another.

use std::hash::{BuildHasher, RandomState};

use crate::common::{Signal, wait_until};
use crate::etcd::Etcd;
use crate::host::{DUE, Host, Observed};

const HOSTS: usize = 5;

#[derive(Clone, Copy, Debug)]
enum Fault {
    KillLeader,
    CutOffHolder,
    FreezeHolder,
    FreezeBriefly,
    StepClock,
    Compact,
    KillInBefore,
    KillAnywhere,
    KillEtcd,
    WipeEtcd,
}

use Fault::*;

const FAULTS: [Fault; 10] = [
    KillLeader,
    CutOffHolder,
    FreezeHolder,
    FreezeBriefly,
    StepClock,
    Compact,
    KillInBefore,
    KillAnywhere,
    KillEtcd,
    WipeEtcd,
];

struct Trial {
    hosts: Vec<Host>,
    etcd: Etcd,
    max_down: usize,
}

impl Trial {
    fn new(max_down: usize) -> Self {
        let mut etcd = Etcd::new(3);
        etcd.start();
        let keys = format!("{DUE}\nmax_down = {max_down}");
        let hosts = (0..HOSTS).map(|at| Host::with_service(&etcd, at, &keys)).collect();
        let trial = Self { hosts, etcd, max_down };
        Observed::await_round(&trial.etcd, &trial.hosts);
        trial
    }

    /// Brings a fault about and mends it. Restarts have to resume on every host.
    fn suffer(&mut self, fault: Fault, at: usize) {
        println!("{fault:?} on h{at}, after {} restarts", Observed::of(&self.etcd).total());
        if matches!(fault, CutOffHolder | FreezeHolder | KillInBefore | WipeEtcd) {
            self.hosts[at].linger();
            self.hosts[at].await_lingering();
        }
        let (etcd, host, other) = (&mut self.etcd, &self.hosts[at], &self.hosts[(at + 1) % HOSTS]);
        let restarts = |etcd: &Etcd| Observed::of(etcd).restarts[&host.name];
        match fault {
            KillLeader => {
                etcd.kill(etcd.leader());
                Observed::await_round(etcd, &self.hosts);
                etcd.start();
            }
            CutOffHolder => {
                let before = restarts(etcd);
                etcd.hub.cut(at);
                host.remove("linger");
                host.site.await_alarm("web", "until the fleet can be reached");
                other.sees(&host.name, "state", "silent");
                assert_eq!(restarts(etcd), before, "it acted with no word from etcd");
                etcd.hub.mend(at);
            }
            FreezeHolder => {
                let ended = host.site.events("web", "restart_ended").len();
                host.signal(Signal::STOP);
                host.remove("linger");
                other.sees(&host.name, "state", "silent");
                host.signal(Signal::CONT);
                let end = host.site.nth("web", "restart_ended", ended + 1);
                assert_eq!(end["ok"], false, "it acted on a lease that had run out: {end}");
            }
            FreezeBriefly => {
                host.signal(Signal::STOP);
                etcd.leader();
                host.signal(Signal::CONT);
            }
            StepClock => {
                // Never past the real time, by which the service dates its pidfile.
                let hours = if host.site.read("clock") == "-30h" { -3 } else { -30 };
                host.site.write("clock", &format!("{hours:+}h"));
                wait_until("the step to show in the log", || {
                    let time = host.site.log().pop().unwrap()["time"].clone();
                    let time: jiff::Timestamp = serde_json::from_value(time).unwrap();
                    (time.duration_since(jiff::Timestamp::now()).as_hours() - hours).abs() <= 1
                });
            }
            // The host's watch is then behind what etcd still has.
            Compact => {
                etcd.hub.cut(at);
                etcd.ctl(&["put", "rejuvd/test/unknown", "to move the revision on"]);
                etcd.compact();
                etcd.hub.mend(at);
            }
            KillInBefore | KillAnywhere => {
                if matches!(fault, KillAnywhere) {
                    wait_until("it to be stopped", || !host.site.path("ready").exists());
                }
                self.hosts[at].end(Signal::KILL);
                let _ = std::fs::remove_file(self.hosts[at].site.path("linger"));
                self.hosts[at].start();
            }
            KillEtcd => {
                etcd.kill_all();
                host.site.await_alarm("web", "until the fleet can be reached");
                etcd.start();
            }
            WipeEtcd => {
                etcd.wipe();
                other.sees(&host.name, "holds_slot", true);
                host.remove("linger");
            }
        }
        Observed::await_round(&self.etcd, &self.hosts);
        self.assert_safe();
    }

    fn assert_safe(&self) {
        let most_down = Observed::of(&self.etcd).most_down;
        assert!(most_down <= self.max_down, "{}", self.etcd.site.read("journal"));
    }

    fn finish(self) {
        let observed = Observed::of(&self.etcd);
        println!(
            "{} restarts, at most {} down: {:?}",
            observed.total(),
            observed.most_down,
            observed.restarts
        );
        assert_eq!(observed.most_down, self.max_down);
        self.hosts.iter().for_each(|host| host.site.await_no_alarm("web"));
    }
}

#[test]
#[ignore = "needs root and etcd"]
fn max_down_holds_and_restarts_resume_after_each_fault() {
    let mut trial = Trial::new(1);
    for (turn, fault) in FAULTS.into_iter().enumerate() {
        trial.suffer(fault, turn % HOSTS);
    }
    trial.finish();
}

/// With a fault for every ten restarts. `.ci/run --fleet` asks for 500 restarts.
#[test]
#[ignore = "needs root and etcd"]
fn max_down_holds_under_random_faults() {
    let wanted = std::env::var("REJUVD_FLEET_RESTARTS").map_or(25, |text| text.parse().unwrap());
    let (mut trial, dice) = (Trial::new(2), RandomState::new());
    for turn in 1.. {
        let luck = dice.hash_one(turn) as usize;
        trial.suffer(FAULTS[luck % FAULTS.len()], luck / FAULTS.len() % HOSTS);
        if Observed::of(&trial.etcd).total() >= wanted && turn >= wanted / 10 {
            break;
        }
    }
    trial.finish();
}
