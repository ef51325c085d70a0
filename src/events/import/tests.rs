use proptest::prelude::*;
use proptest::test_runner::RngSeed;

use super::*;
use crate::events::{Entry, Event, RunId};
use crate::units::{Mono, Now};

const NOW: i64 = 1_800_000_000;

fn at(second: i64) -> Timestamp {
    Timestamp::from_second(second).unwrap()
}

fn tell(history: &mut History, second: i64, event: Event) {
    let now = Now { mono: Mono::after_boot(Duration::from_secs(second as u64)), wall: at(second) };
    history.apply(&Entry::new(now, "api", "", event));
}

fn run(ended: Timestamp, seconds: u64, failed: bool) -> PastRun {
    let outcome = if failed { Outcome::Failed } else { Outcome::Stopped };
    let run = PastRun::new(ended, Duration::from_secs(seconds), outcome);
    PastRun { imported: true, early: seconds < 5, ..run }
}

/// One run after another, or with no times.
fn file(rows: &[(u64, bool)], timed: bool) -> Vec<PastRun> {
    let (mut lots, mut clock) = (Lots::default(), NOW / 2);
    let runs = rows.iter().map(|&(seconds, failed)| {
        clock += seconds as i64 + 2;
        let ended = if timed { at(clock) } else { lots.draw(Duration::from_secs(seconds), failed) };
        PastRun { unordered: !timed, ..run(ended, seconds, failed) }
    });
    runs.collect()
}

fn import(history: &mut History, runs: Vec<PastRun>) -> usize {
    let runs = history.sift(shortlist(runs)).fresh;
    let added = runs.len();
    tell(history, NOW, Event::Imported { runs });
    // As a checkpoint does.
    *history = serde_json::from_str(&serde_json::to_string(history).unwrap()).unwrap();
    added
}

proptest! {
    #![proptest_config(ProptestConfig {
        cases: 6,
        max_shrink_iters: 0,
        rng_seed: RngSeed::Fixed(1),
        failure_persistence: None,
        ..ProptestConfig::default()
    })]

    #[test]
    fn a_second_import_adds_nothing_whatever_came_between(
        rows in prop::collection::vec((1..30u64, prop::bool::weighted(0.1)), 1..1600),
        live in prop::collection::vec((1..20u64, prop::bool::weighted(0.005)), 0..1300),
        timed: bool,
    ) {
        let mut history = History::default();
        prop_assert_eq!(import(&mut history, file(&rows, timed)), rows.len().min(WINDOW));
        prop_assert_eq!(import(&mut history, file(&rows, timed)), 0);
        for (number, (seconds, failed)) in (1..).zip(live) {
            let (uptime, cause, early) = (Duration::from_secs(seconds), String::new(), seconds < 5);
            let event = match failed {
                true => Event::Failed { readings: Default::default(), hung: false, uptime, cause, kind: Default::default(), early },
                false => Event::Stopped { readings: Default::default(), uptime, cause, kind: Default::default(), early },
            };
            tell(&mut history, NOW + 100 * number, event);
        }
        prop_assert_eq!(import(&mut history, file(&rows, timed)), 0);
    }
}

#[test]
fn equal_runs_are_all_kept_and_a_grown_file_adds_its_new_ones() {
    for timed in [false, true] {
        let mut history = History::default();
        assert_eq!(import(&mut history, file(&[(60, true); 5], timed)), 5);
        assert_eq!(import(&mut history, file(&[(60, true); 7], timed)), 2);
    }
    let twins = |number| vec![run(at(NOW), 60, true); number];
    let mut history = History::default();
    assert_eq!([2, 2, 3].map(|number| import(&mut history, twins(number))), [2, 0, 1]);
}

#[test]
fn a_sorted_file_with_no_times_is_sampled_fairly() {
    let rows: Vec<(u64, bool)> = (0..20_000).map(|row| (10 + row / 200, row % 4 == 0)).collect();
    let kept = shortlist(file(&rows, false));
    // Also the half that stays longest. The margins are over three standard errors.
    for part in [&kept[..], &kept[500..]] {
        let share = |is_meant: fn(&PastRun) -> bool| {
            part.iter().filter(|run| is_meant(run)).count() as f64 / part.len() as f64
        };
        assert!((share(|run| run.uptime.as_secs() < 60) - 0.5).abs() < 0.07);
        assert!((share(|run| run.outcome == Outcome::Failed) - 0.25).abs() < 0.06);
    }
}

#[test]
fn runs_that_the_daemon_saw_are_known_and_the_others_take_their_place() {
    let mut history = History::default();
    let started = || Event::Started { pid: 1, run: RunId("r".into()), uptime: Duration::ZERO };
    tell(&mut history, NOW, started());
    tell(
        &mut history,
        NOW + 1000,
        Event::Rejuvenated { readings: Default::default(), uptime: Duration::from_secs(1000) },
    );
    tell(&mut history, NOW + 1030, started());
    // The daemon was down from here on.
    let lost = Event::Stopped {
        kind: Default::default(),
        readings: Default::default(),
        uptime: Duration::ZERO,
        cause: String::new(),
        early: true,
    };
    tell(&mut history, NOW + 9000, lost);
    tell(&mut history, NOW + 9000, started());
    let journal = [(-1, 700), (1030, 1025), (3000, 1965), (4000, 990), (9500, 500)];
    let journal = journal.map(|(ended, seconds)| run(at(NOW + ended), seconds, true));
    assert_eq!(import(&mut history, journal.into()), 2);
    assert_eq!(import(&mut history, file(&[(77, true)], false)), 1);
    let order: Vec<u64> = history.runs.iter().map(|run| run.uptime.as_secs()).collect();
    assert_eq!(order, [77, 700, 1000, 990, 0]);
}
