//! The kernel's limits on memory. Sizes are in GiB, and times in hours.

use super::host::{Curve, Host};
use super::service::GIB;
use crate::events::{EndKind, Outcome};
use crate::policy::{EndCause, Ending, Fact, LastLook, Place};

const ACT: &str = "forecast = 'act'";
const LEAK: Curve = |age| 0.5 + age;
const SLOW_LEAK: Curve = |age| 0.5 + 0.02 * age;
const BIG: Curve = |age| (1.0 + 20.0 * age).min(6.0);
/// Fills the host in the third hour of every four.
const HOG: Curve =
    |time| 1.0 + if time % 4.0 < 3.0 { 14.0 * (time % 4.0 - 2.0).max(0.0) } else { 0.0 };

fn kinds(host: &Host, name: &str) -> Vec<EndKind> {
    host.history(name).runs.iter().map(|run| run.kind).collect()
}

#[test]
fn a_service_that_fills_the_host_has_aged_and_is_then_restarted_in_time() {
    let mut host = Host::new("", &[("a", LEAK)]);
    host.pass(60.0);
    assert_eq!((host.kills, host.restarts("a"), kinds(&host, "a")[0]), (1, 3, EndKind::Oom));
    assert!(host.history("a").runs.iter().all(|run| run.uptime.as_secs() > 13 * 3600));
}

#[test]
fn a_warm_up_gets_no_forecast_about_the_host_or_a_shared_slice() {
    for place in [Place::Host, Place::Cgroup("web.slice".into())] {
        let mut host = Host::new(ACT, &[("a", |age| 0.2 + (0.1 * age).min(2.5))]);
        host.place = place;
        host.pass(60.0);
        assert_eq!((host.forecasts("a"), host.restarts("a")), (0, 0));
    }
}

#[test]
fn of_several_that_grow_only_the_one_to_blame_is_restarted() {
    let mut host = Host::new(ACT, &[("slow", SLOW_LEAK), ("fast", LEAK), ("big", BIG)]);
    host.pass(40.0);
    assert_eq!((host.kills, host.restarts("slow"), host.restarts("big")), (0, 0, 0));
    assert_eq!((host.restarts("fast"), host.forecasts("big")), (5, 0));
    host.pass(220.0);
    assert_eq!((host.kills, host.restarts("slow")), (0, 1), "the slow one has its turn in the end");
}

#[test]
fn services_that_grow_alike_are_restarted_in_turn() {
    let mut host = Host::new(ACT, &["a", "b", "c", "d"].map(|name| (name, LEAK)));
    host.place = Place::Cgroup("web.slice".into());
    host.pass(30.0);
    let times = host.bench.restart_times();
    assert!(host.kills == 0 && times.len() > 10, "{} kills, {times:?}", host.kills);
    assert!(times.windows(2).all(|pair| (pair[1] - pair[0]).as_secs() > 1800), "{times:?}");
}

#[test]
fn a_hog_gets_no_watched_service_restarted_and_its_victim_has_not_aged() {
    let mut host = Host::new(ACT, &[("small", SLOW_LEAK), ("big", BIG)]);
    host.strangers = HOG;
    host.pass(48.0);
    assert!(host.kills >= 12);
    assert_eq!([host.restarts("small"), host.restarts("big")], [0, 0]);
    let big = host.history("big");
    assert_eq!(big.decision.as_ref().unwrap().due, None);
    assert!(big.runs.iter().all(|run| run.outcome == Outcome::Stopped || run.early));
    let said = &host.bench.said("failed")[0];
    assert!(
        said.contains("the host ran out of memory because of other") && said.contains("not aged")
    );
    let before = big.runs.clone();
    host.bench.replay();
    assert_eq!(host.history("big").runs, before);
}

#[test]
fn the_victim_of_a_watched_service_is_told_its_name() {
    let mut host = Host::new("", &[("big", |_| 9.0), ("greedy", LEAK)]);
    host.pass(5.6);
    assert_eq!(kinds(&host, "big")[0], EndKind::Starved);
    assert!(host.bench.said("failed")[0].contains("because of greedy"));
}

#[test]
fn a_leak_is_restarted_sooner_while_a_neighbour_takes_room_and_later_again_after() {
    let mut host = Host::new(ACT, &[("a", LEAK)]);
    host.strangers = |time| if (4.0..13.0).contains(&time) { 9.0 } else { 1.0 };
    host.pass(45.0);
    let ages = host.history("a").runs.iter().map(|run| run.uptime.as_secs_f64() / 3600.0);
    assert_eq!((host.kills, Vec::from_iter(ages.map(f64::round))), (0, vec![6.0, 6.0, 14.0, 14.0]));
}

#[test]
fn a_last_look_tells_a_sudden_hog_from_a_kill_by_hand() {
    for (hog, kind) in [(8.5, EndKind::Starved), (0.0, EndKind::Killed)] {
        let mut host = Host::new("", &[("a", BIG)]);
        host.pass(5.0);
        let mut shared = host.shared();
        (shared.held, shared.room) = (GIB * (1.0 + hog), GIB * (15.0 - hog));
        let look = LastLook { shared: vec![shared], still_held: 0.0 };
        host.bench.tell("a", Fact::OomKill(host.bench.run_of("a"), look));
        host.bench.end_by("a", Ending::Failed(EndCause::new(EndKind::Killed, "killed")));
        assert_eq!(kinds(&host, "a"), [kind]);
    }
}

#[test]
fn a_workers_oom_kill_is_logged_and_confirms_the_limit() {
    let mut host = Host::new("", &[("a", LEAK)]);
    (host.own_limit, host.has_workers) = (Some(4.0), true);
    host.pass(8.0);
    host.bench.replay();
    host.pass(8.0);
    assert_eq!((host.kills, host.restarts("a"), host.history("a").totals.failed), (1, 3, 0));
    assert!(host.bench.said("workers_lost")[0].contains("lack of memory"));
}

#[test]
fn a_worker_that_is_killed_for_a_hog_confirms_nothing() {
    let mut host = Host::new("", &[("a", BIG)]);
    (host.strangers, host.has_workers) =
        (|time| if time < 5.0 { 1.0 } else { 1.0 + 9.0 * (time - 5.0) }, true);
    host.pass(6.2);
    assert!(host.bench.said("workers_lost")[0].contains("because of other processes"));
    assert!(!host.history("a").worker_ran_out);
}

fn throttled(keys: &str, curve: Curve, share: f64) -> Host {
    let mut host = Host::new(keys, &[("a", curve)]);
    (host.own_limit, host.stalls) = (Some(4.0), Some(share));
    host
}

#[test]
fn a_stall_is_a_failure_that_confirms_the_limit() {
    let mut host = throttled("", LEAK, 0.95);
    host.pass(12.0);
    assert_eq!((kinds(&host, "a")[0], host.bench.said("replacing").len()), (EndKind::Oom, 1));
    assert_eq!((host.history("a").totals.failed, host.restarts("a")), (1, 2));
}

#[test]
fn a_service_that_still_works_at_its_limit_is_left_alone() {
    let mut host = throttled("", LEAK, 0.4);
    host.pass(12.0);
    assert_eq!(kinds(&host, "a"), []);
}

#[test]
fn observe_spares_a_stalled_run_and_it_goes_on_once_it_has_room() {
    let mut host = throttled("mode = 'observe'", LEAK, 0.95);
    let run = host.bench.run_of("a");
    host.pass(4.0);
    assert!(host.bench.alarm("a").unwrap().contains("only observing"));
    host.own_limit = Some(8.0);
    host.pass(0.1);
    assert_eq!(host.bench.alarm("a"), None);
    assert_eq!(host.history("a").member("").run.as_ref().unwrap().id, run);
}

#[test]
fn of_services_that_stall_together_only_the_one_to_blame_is_replaced() {
    let mut host = Host::new("", &[("big", BIG), ("greedy", LEAK)]);
    host.stalls = Some(0.95);
    host.pass(10.0);
    assert_eq!((kinds(&host, "big"), kinds(&host, "greedy")), (vec![], vec![EndKind::Oom]));
    let mut host = Host::new("", &[("small", SLOW_LEAK)]);
    (host.stalls, host.strangers) = (Some(0.95), |time| 2.0 * time);
    host.pass(12.0);
    assert_eq!(kinds(&host, "small"), []);
}

#[test]
fn a_service_that_stalls_from_its_start_is_replaced_only_once() {
    let mut host = throttled("min_age = '5m'", |_| 4.2, 0.95);
    host.pass(3.0);
    assert_eq!(host.bench.said("replacing").len(), 1);
    assert!(host.bench.alarm("a").unwrap().contains("Raise the limit"));
}

#[test]
fn memory_that_stays_in_tmpfs_is_an_alarm_and_no_loop() {
    for own_limit in [Some(3.0), None] {
        let mut host = Host::new(ACT, &[("a", |age| 0.1 + age)]);
        (host.own_limit, host.left_in_tmpfs) = (own_limit, Some(0.0));
        host.pass(if own_limit.is_some() { 10.0 } else { 14.6 });
        assert_eq!(host.restarts("a"), 1);
        assert!(host.bench.alarm("a").unwrap().contains("in tmpfs"));
        assert_eq!(host.bench.said("alarm").len(), 1, "it stands through the kills");
        host.left_in_tmpfs = Some(0.0);
        host.pass(0.1);
        assert_eq!(host.bench.alarm("a"), None);
    }
}

#[test]
fn a_run_that_begins_where_the_last_ended_is_an_alarm_and_no_loop() {
    let mut host = Host::new(ACT, &[("a", LEAK)]);
    host.own_limit = Some(8.0);
    host.pass(7.0);
    host.next_curve = Some(|age| 7.5 + age);
    host.pass(0.7);
    assert_eq!((host.restarts("a"), host.kills), (1, 0));
    assert!(host.bench.alarm("a").unwrap().contains("GiB from the start"));
}

#[test]
fn a_high_start_is_no_alarm_once_the_limit_has_been_raised() {
    let mut host = Host::new("", &[("a", LEAK)]);
    host.own_limit = Some(4.0);
    host.next_curve = Some(|age| 3.9 + age);
    while host.kills == 0 {
        host.pass(1.0 / 60.0);
    }
    host.own_limit = Some(12.0);
    host.pass(1.0);
    assert_eq!(host.bench.said("alarm"), [""; 0]);
}

#[test]
fn a_service_that_lives_near_its_own_limit_is_not_replaced_when_its_host_stalls() {
    let mut host = throttled("", |_| 3.9, 0.95);
    host.strangers = |time| 2.0 * time;
    host.pass(12.0);
    assert_eq!(kinds(&host, "a"), []);
}

#[test]
fn room_on_the_host_does_not_let_a_run_past_initial_age() {
    let mut host = Host::new("initial_age = '9h'", &[("a", LEAK)]);
    host.pass(40.0);
    assert!(host.bench.said("forecast")[0].contains("that the host has room for"));
    assert_eq!(host.bench.said("rejuvenated"), ["after 9h"; 4]);
}

#[test]
fn a_limit_that_a_neighbour_had_lowered_sets_no_level_for_later_runs() {
    let mut host = Host::new("", &[("a", LEAK)]);
    host.strangers = |time| if (15.0..21.5).contains(&time) { 9.0 } else { 1.0 };
    host.pass(40.0);
    let ages = host.history("a").runs.iter().map(|run| run.uptime.as_secs() / 3600);
    assert_eq!((host.kills, Vec::from_iter(ages)), (1, vec![14, 6, 14]));
}

#[test]
fn kills_for_what_an_earlier_run_left_behind_are_not_learned_from() {
    let mut host = Host::new(ACT, &[("a", |age| 0.1 + age)]);
    host.left_in_tmpfs = Some(0.0);
    host.pass(15.5);
    assert_eq!(kinds(&host, "a")[..2], [EndKind::Unknown, EndKind::Starved]);
    assert_eq!(host.history("a").decision.as_ref().unwrap().due, None);
}

#[test]
fn what_was_left_behind_is_named_although_the_next_run_dies_of_it_young() {
    // With the second, the last sample finds too much room to put the kill down to others.
    let next: [Curve; 2] = [|age| 0.1 + age, |age| if age < 0.1 { 0.0 } else { 9.0 }];
    for (next, strangers) in next.into_iter().zip([|_| 1.0, |_| 0.0] as [Curve; 2]) {
        let mut host = Host::new("forecast = 'act'\nmin_age = '1h'", &[("a", |age| 0.1 + age)]);
        (host.left_in_tmpfs, host.next_curve) = (Some(0.0), Some(next));
        while host.kills == 0 {
            host.pass(1.0 / 60.0);
            if host.restarts("a") == 1 {
                host.strangers = strangers;
            }
        }
        assert!(host.bench.alarm("a").unwrap().contains("in tmpfs"));
        assert!(!host.bench.said("failed")[0].contains("other processes"));
    }
}

#[test]
fn a_small_leak_is_not_blamed_for_the_last_of_what_a_hog_has_taken() {
    let hogs: [Curve; 2] = [
        |time| (1.0 + 14.0 * (time - 20.0).max(0.0)).min(14.4),
        |time| (1.0 + 14.0 * (time - 20.0).max(0.0)).min(15.1),
    ];
    for (hog, hours) in hogs.into_iter().zip([36.0, 70.0]) {
        let mut host = Host::new(ACT, &[("a", |age| 0.5 + 0.03 * age)]);
        // It goes on growing while the host is full.
        (host.strangers, host.overcommit) = (hog, 3.0);
        host.pass(hours);
        assert_eq!((host.forecasts("a"), host.restarts("a"), host.kills), (0, 0, 0));
    }
}
