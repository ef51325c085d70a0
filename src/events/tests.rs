use std::collections::VecDeque;
use std::path::Path;
use std::time::Duration;

use super::reader::{Damage, segment_path, segments};
use super::*;
use crate::units::{Mono, Now};

fn failure(number: u64, early: bool) -> Entry {
    let uptime = Duration::from_micros(1_000_003 * number);
    Entry {
        time: jiff::Timestamp::from_second(number as i64).unwrap(),
        mono: Mono::after_boot(uptime),
        process: format!("p{}", number % 2),
        member: String::new(),
        event: Event::Failed {
            kind: Default::default(),
            readings: Default::default(),
            hung: false,
            uptime,
            cause: "a \"cause\" with {\"v\":\n".into(),
            early,
        },
    }
}

/// Appends as a daemon does in one life, and returns the ledger that it ends with.
fn append(dir: &Path, numbers: std::ops::Range<u64>) -> Ledger {
    let mut store = Store::open(dir).unwrap();
    let replay = replay(dir).unwrap();
    let mut encoder = Encoder::after(&replay);
    let (mut ledger, mut queue) = (replay.ledger, VecDeque::new());
    for entry in numbers.map(|number| failure(number, false)) {
        ledger.apply(&entry);
        let now = Now { mono: entry.mono, wall: entry.time };
        queue.extend(encoder.encode(vec![entry], &ledger, now));
    }
    store.commit(&mut queue).unwrap();
    ledger
}

fn sequence(dir: &Path) -> (Vec<u64>, Vec<Damage>) {
    let mut numbers = Vec::new();
    let read = Tail::new(dir, false).read(|record, _| {
        numbers.push(record.seq);
        Ok(())
    });
    (numbers, read.unwrap())
}

#[test]
fn the_last_segment_alone_rebuilds_the_ledger_and_a_bad_checkpoint_costs_nothing() {
    let dir = tempfile::tempdir().unwrap();
    let live = append(dir.path(), 0..6000);
    assert_eq!(segments(dir.path()).unwrap(), [1, 2]);
    assert_eq!(live.processes["p0"].runs.len(), WINDOW);

    let last = segment_path(dir.path(), 2);
    let whole = std::fs::read(&last).unwrap();
    let mut damaged = whole.clone();
    damaged[500] ^= 1;
    std::fs::write(&last, damaged).unwrap();
    let repaired = replay(dir.path()).unwrap();
    assert_eq!(repaired.damage.len(), 1);
    assert!(repaired.ledger == live);

    std::fs::write(&last, whole).unwrap();
    std::fs::remove_file(segment_path(dir.path(), 1)).unwrap();
    assert!(replay(dir.path()).unwrap().ledger == live);
}

#[test]
fn a_cut_at_any_byte_costs_only_the_torn_line() {
    let dir = tempfile::tempdir().unwrap();
    append(dir.path(), 0..3);
    let path = segment_path(dir.path(), 1);
    let whole = std::fs::read(&path).unwrap();
    for length in 0..whole.len() {
        std::fs::write(&path, &whole[..length]).unwrap();
        let complete = whole[..=length].iter().filter(|byte| **byte == b'\n').count();
        let clean_cut = length == 0 || whole[length] == b'\n' || whole[length - 1] == b'\n';
        let (numbers, damage) = sequence(dir.path());
        assert_eq!((numbers.len(), damage.is_empty()), (complete, clean_cut), "cut at {length}");
    }
}

#[test]
fn a_flipped_byte_costs_at_most_its_own_line() {
    let dir = tempfile::tempdir().unwrap();
    append(dir.path(), 0..3);
    let path = segment_path(dir.path(), 1);
    let whole = std::fs::read(&path).unwrap();
    for at in 0..whole.len() {
        let line = 1 + whole[..at].iter().filter(|byte| **byte == b'\n').count() as u64;
        for replacement in [whole[at] ^ 0x40, b'\n'].into_iter().filter(|byte| *byte != whole[at]) {
            let mut bytes = whole.clone();
            bytes[at] = replacement;
            std::fs::write(&path, bytes).unwrap();
            let expected: Vec<u64> =
                (1..=3).filter(|seq| *seq != line || whole[at] == b'\n').collect();
            let (numbers, damage) = sequence(dir.path());
            assert_eq!((numbers, damage.is_empty()), (expected, false), "byte {at}");
        }
    }
}

#[test]
fn writing_goes_on_after_a_torn_line_which_is_reported_once() {
    let dir = tempfile::tempdir().unwrap();
    append(dir.path(), 0..3);
    let path = segment_path(dir.path(), 1);
    let mut torn = std::fs::read(&path).unwrap();
    torn.truncate(torn.len() - 20);
    std::fs::write(&path, &torn).unwrap();
    assert!(replay(dir.path()).unwrap().damage[0].torn);

    let live = append(dir.path(), 3..5);
    let after = replay(dir.path()).unwrap();
    assert!(after.ledger == live && after.damage.is_empty());
    assert!(std::fs::read(&path).unwrap().starts_with(&torn), "nothing is rewritten");
    assert_eq!(sequence(dir.path()).0[..3], [1, 2, 4]);
}

#[test]
fn a_newer_format_is_refused_and_not_taken_for_damage() {
    let dir = tempfile::tempdir().unwrap();
    let mut bytes = Vec::new();
    codec::encode(&Record { v: 99, seq: 1, entry: failure(1, false) }, &mut bytes).unwrap();
    std::fs::write(segment_path(dir.path(), 1), bytes).unwrap();
    assert!(replay(dir.path()).err().unwrap().to_string().contains("upgrade rejuvd"));
}

#[test]
fn a_crash_loop_does_not_flush_the_window() {
    let mut history = History::default();
    (0..50).for_each(|number| history.apply(&failure(number, false)));
    (50..5000).for_each(|number| history.apply(&failure(number, true)));
    assert_eq!(history.runs.len(), WINDOW);
    assert_eq!(history.runs.iter().filter(|run| !run.early).count(), 50);
}

/// Decodes a line as a later release would have written it.
fn from_a_later_release(event: &str) -> Event {
    let head = r#"{"v":1,"seq":1,"time":"2026-01-05T00:00:00Z","monotonic_s":9.0,"process":"p""#;
    let body = format!("{head},{event}");
    let line = format!("{body},\"crc\":\"{:08x}\"}}", crc32fast::hash(body.as_bytes()));
    match decode(line.as_bytes()).remove(0) {
        Line::Intact(record, _) => record.entry.event,
        other => panic!("{other:?}: {event}"),
    }
}

const LATER_READINGS: &str =
    r#""readings":{"wear":{"floor":[1]},"fds":{"start":1,"end":2,"rise":0,"shape":"saw"}}"#;

#[test]
fn a_run_is_kept_without_the_readings_and_fields_of_a_later_release() {
    let failed = r#""event":"failed","uptime_s":5,"cause":"x","early":false,"core":{"a":1}"#;
    let event = from_a_later_release(&format!("{failed},{LATER_READINGS}"));
    let Event::Failed { readings, .. } = event else { panic!("{event:?}") };
    assert_eq!(readings.get(Reading::Fds).unwrap().end, 2.0);
}

#[test]
fn an_event_of_a_later_release_is_skipped_and_is_no_damage() {
    for event in [
        r#""event":"worker_failed","pid":7"#,
        r#""event":"aged","uptime_s":5,"reading":"wear","value":1"#,
        r#""event":"level_left","level":"a","lasted_s":1,"cause":"evicted","to":null"#,
    ] {
        assert_eq!(from_a_later_release(event), Event::Unknown);
    }
}

#[test]
fn a_checkpoint_opens_without_the_parts_that_name_a_later_reading() {
    let state = format!(
        r#"{{"runs":[{{"ended":"2026-01-04T00:00:00Z","uptime_s":5,"outcome":"failed",{LATER_READINGS}}}],
        "decision":{{"verdict":"restart","due":{{"clock":"wear","value":1}}}},"fleet":true,
        "seats":{{"":{{"attempt":{{"deed":{{"reading":"wear"}}}},
        "spent":{{"a":{{"action":"signal","reading":"wear","above":1}},
                  "b":{{"action":"signal","reading":"fds","above":1}}}},
        "run":{{"id":"r","pid":2,"since_s":1,"last_seen_s":2,"ready":true,"grace_s":0,"deferrals":[],
                "forecast":{{"reading":"wear","limit":1,"at_uptime_s":9}}}}}}}}}}"#
    );
    let event = from_a_later_release(&format!(r#""event":"checkpoint","of":1,"state":{state}"#));
    let Event::Checkpoint { state, .. } = event else { panic!("{event:?}") };
    let member = state.member("");
    assert_eq!((state.runs.len(), member.run.as_ref().unwrap().pid), (1, 2));
    assert_eq!(Vec::from_iter(member.spent.keys()), ["b"]);
}

#[test]
fn records_whose_sync_failed_are_written_again() {
    let dir = tempfile::tempdir().unwrap();
    let ledger = append(dir.path(), 0..1);
    let mut encoder = Encoder::after(&replay(dir.path()).unwrap());
    let (path, aside) = (segment_path(dir.path(), 1), dir.path().join("aside"));
    // It takes every write, and fails every sync.
    std::fs::rename(&path, &aside).unwrap();
    std::os::unix::fs::symlink("/dev/null", &path).unwrap();
    let (mut store, entry) = (Store::open(dir.path()).unwrap(), failure(1, false));
    let now = Now { mono: entry.mono, wall: entry.time };
    let mut queue = encoder.encode(vec![entry], &ledger, now).into();
    assert!(store.commit(&mut queue).is_err() && store.commit(&mut queue).is_err());
    std::fs::rename(aside, path).unwrap();
    store.commit(&mut queue).unwrap();
    assert_eq!(sequence(dir.path()), (vec![1, 2], Vec::new()));
}

#[test]
fn the_alarms_in_a_checkpoint_of_the_first_release_still_stand() {
    let stored = r#"{"alarm":"out of view: x","alarm_member":"2","hidden_alarm":["drained","1"]}"#;
    let history: History = serde_json::from_str(stored).unwrap();
    let all = history.alarms.all().iter().map(|it| (&*it.member, it.alarm.kind, &*it.alarm.reason));
    assert_eq!(
        Vec::from_iter(all),
        [("1", AlarmKind::Unknown, "drained"), ("2", AlarmKind::OutOfView, "out of view: x")]
    );
    assert_eq!(serde_json::from_value::<History>(serde_json::json!(history)).unwrap(), history);
}
