//! The runs in etcd, and records that cannot be trusted.

use std::time::Duration;

use jiff::Timestamp;

use super::store::Store;
use super::world::World;
use crate::coordination::fleet::archive::{KEPT_FAILURES, KEPT_RUNS};
use crate::events::{History, Outcome, PastRun};
use crate::policy::FleetFact;

const RUNS: &str = "rejuvd/test/runs/web/";
/// As format 1 has it.
const RUN: &str = r#"{"format":1,"host":"h9","version":{"version":"a","source":"files"},"run":{"ended":"2026-01-01T00:00:00Z","uptime_s":900.0,"outcome":"failed","kind":"oom","readings":{"memory":{"start":1.0,"end":9.0,"rise":0.5,"limit":9.0}}}}"#;

/// One run in each of these hours. The first `failures` fail.
fn history(hours: std::ops::Range<i64>, failures: usize) -> History {
    let runs = hours.enumerate().map(|(at, hour)| {
        let outcome = if at < failures { Outcome::Failed } else { Outcome::Rejuvenated };
        let ended = Timestamp::from_second(1_800_000_000 + 3600 * hour).unwrap();
        // A container's times are finer than what is stored.
        PastRun::new(ended, Duration::new(3000, 123_456_789), outcome)
    });
    History { runs: runs.collect(), ..History::default() }
}

fn share(world: &mut World, at: usize, history: &History) {
    world.nodes[at].host.share("web", history, false);
    world.settle();
}

fn heard(world: &World, at: usize) -> &[PastRun] {
    let mut all = world.nodes[at].facts.iter().rev();
    all.find_map(|it| if let FleetFact::Runs(runs) = it { Some(runs) } else { None }).unwrap()
}

#[test]
fn the_runs_are_bounded_keep_the_last_failures_and_are_not_sent_twice() {
    let mut world = World::new(2, 1);
    let first = history(0..300, 15);
    share(&mut world, 0, &first);
    share(&mut world, 1, &history(300..900, 0));
    let failures = heard(&world, 0).iter().filter(|run| run.outcome == Outcome::Failed);
    assert_eq!(
        (failures.count(), heard(&world, 0).len()),
        (KEPT_FAILURES, KEPT_RUNS + KEPT_FAILURES)
    );

    // A new daemon offers all that its log has.
    world.add("h2", 1);
    world.settle();
    let revision = world.store.revision;
    share(&mut world, 2, &first);
    assert_eq!(world.store.revision, revision);
}

#[test]
fn a_wiped_etcd_is_filled_again_and_a_correction_is_passed_on() {
    let mut world = World::new(2, 1);
    let mut own = history(0..3, 1);
    share(&mut world, 0, &own);
    world.replace_store(Store::default());
    (0..2).rev().for_each(|at| world.connect(at));
    world.settle();
    assert_eq!(world.store.under(RUNS).count(), 3);
    (own.runs[0].outcome, own.runs[0].outage) = (Outcome::Stopped, true);
    share(&mut world, 0, &own);
    assert_eq!(Vec::from_iter(heard(&world, 1).iter().map(|run| run.outage)), [true, false, false]);
}

#[test]
fn a_bad_run_is_skipped_and_reported_beside_the_good_ones() {
    let mut world = World::new(1, 1);
    world.store.put(&format!("{RUNS}good"), RUN);
    world.store.put("rejuvd/test/of/a/later/release", "?");
    for (value, words) in [
        ("\u{1b}[2J".into(), "not a record"),
        (RUN.replace("\"format\":1", "\"format\":7"), "format 7"),
        (RUN.replace("900.0", "-1"), "impossible"),
        (RUN.replace("900.0", "1e12"), "impossible"),
        (RUN.replace("\"end\":9.0", "\"end\":1e30"), "impossible"),
        (RUN.replace("\"limit\":9.0", "\"limit\":0"), "impossible"),
        (RUN.replace("h9", "$(reboot)"), "impossible"),
        (RUN.replace("\"a\"", "\"\\n\""), "impossible"),
        (RUN.to_string() + &" ".repeat(5000), "too large"),
    ] {
        world.store.put(&format!("{RUNS}bad"), &value);
        world.settle();
        let told = world.nodes[0].outlook().bad_record.clone().unwrap_or_default();
        assert!(told.contains(words) && told.contains(&format!("{RUNS}bad")), "{value}: {told}");
        assert_eq!(Vec::from_iter(heard(&world, 0).iter().map(PastRun::host)), [Some("h9")]);
    }
    world.store.delete(|pair| pair.key.ends_with(b"bad"));
    world.settle();
    assert_eq!(world.nodes[0].outlook().bad_record, None);
}

#[test]
fn a_host_that_cannot_be_read_counts_as_down_and_a_pause_as_in_force() {
    let mut world = World::new(2, 1);
    world.cut_off(1);
    world.store.put("rejuvd/test/state/web/on/h1", "{}");
    world.store.put("rejuvd/test/state/web/pause", "yes");
    world.want(0);
    world.nodes[0].assert_held("the record of h1 cannot be read");
    assert!(world.nodes[0].outlook().pause.is_some());
    world.connect(1);
    world.settle();
    assert_eq!(world.holders(), [0], "its host writes it again");
}
