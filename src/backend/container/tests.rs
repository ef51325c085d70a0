//! Orders of events that real engines give only by chance, on a simulated clock.

use std::time::Duration;

use jiff::Timestamp;

use super::client::Brand::{self, Docker, Podman};
use super::event::Action::{self, *};
use super::event::Event;
use super::health::{HealthCheck, HealthWatch, Standing};
use super::state::{Container, Phase, RestartPolicy};
use super::tracker::Tracker;
use crate::events::{EndKind, RunId};
use crate::policy::{Ending, Fact, RunStart};
use crate::units::{Mono, Now};

const TERM: Action = Signalled(Some(libc::SIGTERM));

fn at(seconds: u64) -> Now {
    let wall = Timestamp::from_second(1_000_000 + seconds as i64).unwrap();
    Now { mono: Mono::after_boot(Duration::from_secs(seconds)), wall }
}

fn running(brand: Brand, since: u64) -> Container {
    let (started, phase) = (Some(at(since).wall), Phase::Running);
    Container { brand, id: "a".into(), started, phase, stop_timeout_s: 10, ..Container::default() }
}

fn tracker_of(container: &Container) -> Tracker {
    let mut tracker = Tracker::default();
    tracker.open_run(container, None, at(100));
    tracker
}

fn feed(tracker: &mut Tracker, seconds: u64, action: Action) {
    tracker.on_event(Event { id: "a".into(), at: at(seconds).wall, action }, false, at(seconds));
}

/// When each run ended, and how.
fn ends(tracker: &mut Tracker) -> Vec<(u64, &'static str)> {
    let word = |ending| match ending {
        Ending::Failed(cause) if cause.kind == EndKind::Oom => "oom",
        Ending::Failed(_) => "failed",
        Ending::Stopped(_) => "stopped",
        Ending::Finished(_) => "finished",
        Ending::Restarted => "restarted",
    };
    let ends = tracker.take_facts().into_iter().filter_map(|fact| match fact {
        Fact::Ended { at, ending, .. } => Some((at.since_boot().as_secs(), word(ending))),
        _ => None,
    });
    ends.collect()
}

/// Plays the events, with an inspection after each and whenever the tracker asks for one.
fn ending_of(container: &Container, events: &[(u64, Action)]) -> &'static str {
    let (mut tracker, mut shown) = (tracker_of(container), container.clone());
    for &(seconds, action) in events.iter().chain(&[(9999, Changed)]) {
        while let Some(run) = &tracker.run
            && let Some(wake) = tracker.wake(run.start.since).filter(|it| *it <= at(seconds).mono)
        {
            tracker.check_run(Some(&shown), at(wake.since_boot().as_secs()));
        }
        feed(&mut tracker, seconds, action);
        shown.phase = if matches!(action, Died(_)) { Phase::Down } else { shown.phase };
        tracker.check_run(Some(&shown), at(seconds));
    }
    let [(end, word)] = ends(&mut tracker)[..] else { return "not one end" };
    assert!(events.iter().any(|it| it.0 == end && matches!(it.1, Died(_))));
    word
}

#[test]
fn dockers_events_explain_a_death_only_while_they_are_fresh() {
    let cases: [(&[(u64, Action)], _); 9] = [
        (&[(200, TERM), (210, Died(137))], "stopped"),
        (&[(200, TERM), (300, Died(1))], "failed"),
        (&[(200, TERM), (800, Died(137)), (800, Stopped)], "stopped"),
        (&[(200, Signalled(Some(libc::SIGHUP))), (201, Died(1))], "failed"),
        (&[(200, Oom), (200, Died(137))], "oom"),
        (&[(200, Died(137)), (201, Oom)], "oom"),
        (&[(200, Oom), (300, Died(137))], "failed"),
        (&[(200, Restarted), (201, Died(139))], "failed"),
        (&[(200, Died(0))], "finished"),
    ];
    for (events, expected) in cases {
        assert_eq!(ending_of(&running(Docker, 50), events), expected, "{events:?}");
    }
}

#[test]
fn podman_shows_a_stop_by_not_following_the_restart_policy() {
    use RestartPolicy::{Always, No, OnFailure};
    let cases: [(_, &[(u64, Action)], _); 7] = [
        (Always, &[(200, Died(137)), (200, Restarting)], "failed"),
        (Always, &[(200, Restarting), (210, Died(137))], "stopped"),
        (Always, &[(200, Died(1))], "stopped"),
        (OnFailure(3), &[(200, Died(1))], "failed"),
        (No, &[(200, Died(137))], "stopped"),
        (No, &[(200, Died(139))], "failed"),
        (No, &[(200, Died(1)), (200, Removed)], "stopped"),
    ];
    for (restart_policy, events, expected) in cases {
        let container = Container { restart_policy, respawns: 3, ..running(Podman, 50) };
        assert_eq!(ending_of(&container, events), expected, "{restart_policy:?} {events:?}");
    }
}

#[test]
fn an_inspection_that_is_ahead_of_the_events_loses_no_cause_and_blames_no_later_run() {
    let (mut tracker, third) = (tracker_of(&running(Docker, 50)), running(Docker, 202));
    tracker.check_run(Some(&third), at(202));
    feed(&mut tracker, 200, Died(3));
    feed(&mut tracker, 200, Started);
    tracker.open_run(&third, None, at(202));
    feed(&mut tracker, 201, Died(4));
    feed(&mut tracker, 202, Started);
    tracker.check_run(Some(&third), at(300));
    assert_eq!(ends(&mut tracker), [(200, "failed")]);
    assert!(tracker.run.unwrap().is_serving());
}

#[test]
fn an_end_that_was_not_seen_is_a_failure_only_if_no_stop_could_look_like_it() {
    for (exit_code, was_oom_killed, expected) in [
        (137, true, Some("oom")),
        (139, false, Some("failed")),
        (137, false, None),
        (255, false, None),
        (1, true, None),
    ] {
        let (old, finished) = (running(Docker, 50), Some(at(200).wall));
        let mut tracker = tracker_of(&old);
        tracker.note_gap(at(300).mono);
        let down = Container { phase: Phase::Down, exit_code, was_oom_killed, finished, ..old };
        tracker.check_run(Some(&down), at(300));
        assert!(tracker.run.is_none());
        assert_eq!(ends(&mut tracker), Vec::from_iter(expected.map(|word| (200, word))));
    }
}

#[test]
fn a_stop_is_final_only_once_no_start_has_followed() {
    let old = running(Docker, 50);
    let (mut tracker, down) = (tracker_of(&old), Container { phase: Phase::Down, ..old });
    feed(&mut tracker, 200, TERM);
    feed(&mut tracker, 200, Died(0));
    let told = [201, 203, 204].map(|now| tracker.rest.tell(Some(&down), true, at(now).mono));
    assert_eq!(told, [None, Some(Fact::Overruled), None]);
}

#[test]
fn a_check_has_to_prove_itself_anew_for_each_image_and_one_that_never_runs_is_reported() {
    let (run, since) = (RunId("a".into()), at(100).mono);
    let start = RunStart { run, pid: 0, since, start_limited_until: since };
    let mut watch = HealthWatch::default();
    let mut follow = |fingerprint, standing, now| {
        let check = HealthCheck {
            fingerprint,
            standing,
            allowance: at(60).mono.since_boot(),
            ..Default::default()
        };
        watch.follow(Some(&check), &start, at(now)).pop()
    };
    let unhealthy = Standing::Unhealthy { since: Some(at(190).wall) };
    assert_eq!(follow(1, Standing::Starting, 159), None);
    assert!(matches!(follow(1, Standing::Starting, 160), Some(Fact::Unproven(_))));
    assert_eq!(follow(1, Standing::Healthy, 170), Some(Fact::Ready));
    assert_eq!([Standing::Unsure, Standing::Starting].map(|it| follow(1, it, 180)), [None, None]);
    assert!(
        matches!(follow(1, unhealthy, 200), Some(Fact::Hung { since, .. }) if since == at(190).mono)
    );
    assert!(matches!(follow(2, unhealthy, 200), Some(Fact::Unproven(_))));
    assert_eq!(watch.follow(None, &start, at(300)), [Fact::Passed(0), Fact::Ready]);
}
