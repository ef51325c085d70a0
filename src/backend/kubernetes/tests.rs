//! The statuses that a kubelet gives, in the orders in which it gives them, on a simulated clock.

use std::time::Duration;

use jiff::Timestamp;
use serde_json::{Value, json};

use super::hold;
use super::objects::Method::*;
use super::objects::{Kill, Pod, Revision, Workload};
use super::roster::Roster;
use super::store::Store;
use crate::config::{WorkloadId, WorkloadKind};
use crate::events::{Gate, RunId};
use crate::policy::{Ending, Fact};
use crate::units::{Mono, Now};

const EPOCH: i64 = 1_800_000_000;

fn at(second: i64) -> Timestamp {
    Timestamp::from_second(EPOCH + second).unwrap()
}

fn read<T: serde::de::DeserializeOwned>(object: Value) -> T {
    serde_json::from_value(object).unwrap()
}

fn owned(name: &str, owner: &str) -> Value {
    let owner =
        json!({ "apiVersion": "", "kind": "", "name": "", "uid": owner, "controller": true });
    json!({ "name": name, "namespace": "shop", "uid": name, "resourceVersion": "1", "ownerReferences": [owner] })
}

fn deployment(replicas: u32, strategy: Value) -> Workload {
    let spec =
        json!({ "replicas": replicas, "selector": {}, "template": {}, "strategy": strategy });
    let status = json!({ "availableReplicas": replicas });
    Workload::of_deployment(read(
        json!({ "metadata": owned("web", "-"), "spec": spec, "status": status }),
    ))
    .unwrap()
}

fn running(since: i64) -> Value {
    json!({ "running": { "startedAt": at(since) } })
}

fn ended((began, ended): (i64, i64), reason: &str, status: i32) -> Value {
    json!({ "terminated": { "startedAt": at(began), "finishedAt": at(ended), "reason": reason, "exitCode": status } })
}

fn oom(span: (i64, i64)) -> Value {
    ended(span, "OOMKilled", 137)
}

fn backing_off() -> Value {
    json!({ "waiting": { "reason": "CrashLoopBackOff" } })
}

struct Bench {
    store: Store,
    roster: Roster,
    now: Now,
    runs: Vec<(String, Option<RunId>)>,
}

impl Bench {
    fn new(replicas: u32) -> Self {
        let (mut store, now) = (Store::default(), Now { mono: Mono::default(), wall: at(0) });
        store.workloads[0].insert(deployment(replicas, json!({ "rollingUpdate": {} })));
        store.revisions.insert(Revision {
            uid: "rs".into(),
            deployment: "web".into(),
            fingerprint: "1".into(),
        });
        Self { store, roster: Roster::default(), now, runs: Vec::new() }
    }

    /// Each container has its state and its last state.
    fn set(&mut self, name: &str, containers: &[(Value, Value)], change: impl FnOnce(&mut Pod)) {
        let names = || (0..containers.len()).map(|number| format!("c{number}"));
        let statuses = names().zip(containers).map(|(name, (state, last))| {
            json!({ "name": name, "containerID": format!("{name}{state}"), "state": state, "lastState": last })
        });
        let spec =
            json!({ "containers": Vec::from_iter(names().map(|name| json!({ "name": name }))) });
        let status = json!({ "containerStatuses": Vec::from_iter(statuses) });
        let object = json!({ "metadata": owned(name, "rs"), "spec": spec, "status": status });
        let mut pod = Pod::of(read(object)).unwrap();
        pod.is_ready = pod.life().is_some();
        change(&mut pod);
        self.store.pods.insert(pod);
    }

    /// The starts and ends that the roster tells at this second, each with its member and its time.
    fn look(&mut self, second: i64) -> Vec<String> {
        self.now =
            Now { mono: Mono::after_boot(Duration::from_secs(second as u64)), wall: at(second) };
        let facts =
            self.roster.follow(self.sight().as_ref(), &self.store.kills, (self.now, self.now.mono));
        self.runs = self
            .roster
            .places()
            .iter()
            .map(|(name, it)| (name.clone(), it.run().cloned()))
            .collect();
        Vec::from_iter(facts.into_iter().filter_map(|(member, fact)| {
            let (word, time) = match fact {
                Fact::Running(start) => ("runs", start.since),
                Fact::Ended { at, ending: Ending::Failed(_), .. } => ("failed", at),
                Fact::Ended { at, ending: Ending::Stopped(_), .. } => ("stopped", at),
                Fact::Ended { at, ending: Ending::Finished(_), .. } => ("finished", at),
                Fact::Ended { at, ending: Ending::Restarted, .. } => ("restarted", at),
                Fact::Overruled => ("overruled", self.now.mono),
                _ => return None,
            };
            Some(format!("{member} {word} {}", time.since_boot().as_secs()))
        }))
    }

    fn show(&mut self, second: i64, containers: &[(Value, Value)]) -> Vec<String> {
        self.set("a", containers, |_| {});
        self.look(second)
    }

    fn sight(&self) -> Option<super::store::Sight> {
        let (namespace, name) = ("shop".into(), "web".into());
        self.store.sight(&WorkloadId { namespace, kind: WorkloadKind::Deployment, name })
    }

    fn gate(&self) -> Option<Gate> {
        Some(hold::of(&self.sight()?, self.roster.being_replaced())?.gate)
    }

    fn restart_daemon(&mut self) {
        self.roster = Roster::new(self.runs.clone(), self.now);
    }
}

const NOTHING: [&str; 0] = [];

#[test]
fn a_death_counts_once_on_its_way_from_the_state_to_the_last_state_whenever_the_daemon_restarts() {
    let steps = [
        (1, running(0), Value::Null),
        (101, oom((0, 100)), Value::Null),
        (102, running(100), oom((0, 100))),
        (201, oom((100, 200)), oom((0, 100))),
        (205, backing_off(), oom((100, 200))),
        (211, running(210), oom((100, 200))),
        // The kubelet has cleared the dead container away.
        (300, running(210), Value::Null),
    ];
    for restart_at in 0..=steps.len() {
        let (mut bench, mut told) = (Bench::new(1), Vec::new());
        for (step, (second, state, last)) in steps.iter().enumerate() {
            if step == restart_at {
                bench.restart_daemon();
            }
            told.extend(bench.show(*second, &[(state.clone(), last.clone())]));
        }
        told.dedup();
        assert_eq!(
            told,
            ["1 runs 0", "1 failed 100", "1 runs 100", "1 failed 200", "1 runs 210"],
            "{restart_at}"
        );
    }
}

#[test]
fn of_several_deaths_that_were_missed_only_the_one_on_record_is_a_failure() {
    let mut bench = Bench::new(1);
    bench.show(1, &[(running(0), Value::Null)]);
    let told = bench.show(900, &[(running(800), oom((500, 790)))]);
    assert_eq!(told, ["1 stopped 500", "1 runs 500", "1 failed 790", "1 runs 800"]);
    assert_eq!(bench.show(1000, &[(running(950), Value::Null)]), ["1 stopped 950", "1 runs 950"]);
}

#[test]
fn a_death_from_before_the_first_look_is_no_news() {
    let mut bench = Bench::new(1);
    assert_eq!(bench.show(105, &[(backing_off(), oom((0, 100)))]), NOTHING);
    assert_eq!(bench.show(111, &[(running(110), oom((0, 100)))]), ["1 runs 110"]);
}

#[test]
fn two_containers_that_end_together_are_one_failure() {
    let mut bench = Bench::new(1);
    bench.show(9, &[(running(0), Value::Null), (running(5), Value::Null)]);
    let both = [(running(101), ended((0, 99), "Completed", 0)), (running(101), oom((5, 100)))];
    assert_eq!(bench.show(102, &both), ["1 failed 100", "1 runs 101"]);
    let first = (oom((101, 200)), Value::Null);
    assert_eq!(bench.show(201, &[(running(101), Value::Null), first.clone()]), ["1 failed 200"]);
    assert_eq!(bench.show(203, &[(ended((101, 202), "Error", 1), Value::Null), first]), NOTHING);
}

#[test]
fn a_clean_exit_waits_a_moment_for_the_word_of_a_failed_probe() {
    for (event_at, word) in [(Some(99), "failed"), (Some(-5), "finished"), (None, "finished")] {
        let mut bench = Bench::new(1);
        bench.show(1, &[(running(0), Value::Null)]);
        let again = [(running(100), ended((0, 100), "Completed", 0))];
        bench.set("a", &again, |pod| pod.containers[0].has_probe = true);
        assert_eq!(bench.look(100), NOTHING);
        if let Some(second) = event_at {
            let event = json!({
                "metadata": { "uid": "e" },
                "involvedObject": { "uid": "a", "fieldPath": "spec.containers{c0}" },
                "message": "Container c0 failed liveness probe, will be restarted",
                "lastTimestamp": at(second),
            });
            bench.store.kills.insert(Kill::of(read(event)).unwrap());
        }
        assert_eq!(bench.roster.wake(), Some(Mono::after_boot(Duration::from_secs(102))));
        assert_eq!(bench.look(102), [format!("1 {word} 100"), "1 runs 100".into()]);
    }
}

#[test]
fn a_pod_that_is_killed_on_its_way_out_has_not_failed() {
    for death in [ended((0, 130), "Error", 137), oom((0, 130))] {
        let mut bench = Bench::new(2);
        bench.show(1, &[(running(0), Value::Null)]);
        bench.roster.place_mut("1").unwrap().set_ordered(true);
        bench.set("a", &[(death, Value::Null)], |pod| pod.is_leaving = true);
        assert_eq!(bench.look(131), ["1 restarted 131"]);
    }
}

#[test]
fn a_replacement_takes_the_place_that_is_owed_and_a_scale_down_ends_the_wait() {
    let mut bench = Bench::new(3);
    ["a", "b", "c"]
        .into_iter()
        .for_each(|pod| bench.set(pod, &[(running(0), Value::Null)], |_| {}));
    bench.look(1);
    bench.roster.place_mut("3").unwrap().set_ordered(true);
    bench.store.pods.remove("c");
    assert_eq!((bench.look(10), bench.gate()), (vec!["3 restarted 10".into()], None));
    bench.store.pods.remove("a");
    assert_eq!(
        (bench.look(11), bench.gate()),
        (vec!["1 stopped 11".into()], Some(Gate::ShortOfPods))
    );
    bench.set("d", &[(running(12), Value::Null)], |_| {});
    assert_eq!(bench.look(12), ["3 runs 12"]);

    bench.roster.place_mut("3").unwrap().set_ordered(true);
    bench.store.pods.remove("d");
    bench.store.workloads[0].insert(deployment(1, Value::Null));
    assert_eq!(bench.look(20), ["3 restarted 20", "3 overruled 20"]);
    assert_eq!(Vec::from_iter(bench.roster.members()), ["2"]);
}

#[test]
fn a_single_replica_surges_only_if_its_strategy_keeps_the_old_pod_meanwhile() {
    let rolling = |surge: Value, unavailable: Value| json!({ "rollingUpdate": { "maxSurge": surge, "maxUnavailable": unavailable } });
    for (replicas, strategy, method) in [
        (1, rolling("25%".into(), "25%".into()), Surge),
        (1, rolling(1.into(), 0.into()), Surge),
        // Both round to 0, and the controller then takes the pod down first.
        (1, rolling(0.into(), "25%".into()), Evict),
        (1, rolling(1.into(), 1.into()), Evict),
        (1, json!({ "type": "Recreate" }), Recreate),
        (2, rolling(1.into(), 0.into()), Evict),
    ] {
        assert_eq!(deployment(replicas, strategy.clone()).method, method, "{strategy}");
    }
}
