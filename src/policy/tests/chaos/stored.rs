//! Logs that were tampered with and given valid checksums, read by a daemon and by the reports.

use jiff::tz::TimeZone;

use super::world::World;
use crate::events::{Entry, Event, Ledger, Line, Record, RunId, decode, encode};
use crate::fuzz;
use crate::policy::{Engine, Fact, MemberId, RunStart};
use crate::report::{Explanation, Status, Style, log_line, status_table};
use crate::units::Mono;

/// Checkpoints as of the middle of a log, and the records that follow them.
fn segment(world: &World) -> String {
    let (head, tail) = world.log.split_at(world.log.len() / 2);
    let mut ledger = Ledger::default();
    head.iter().for_each(|entry| ledger.apply(entry));
    let checkpoints = ledger.processes.into_iter().map(|(process, state)| {
        let event = Event::Checkpoint { of: 1, state: state.into() };
        Entry { process, event, ..tail[0].clone() }
    });
    let mut bytes = Vec::new();
    for (seq, entry) in (1..).zip(checkpoints.chain(tail.iter().take(15).cloned())) {
        encode(&Record { v: 1, seq, entry }, &mut bytes).unwrap();
    }
    String::from_utf8(bytes).unwrap()
}

fn with_valid_checksum(line: &str) -> String {
    let body = line.rsplit_once(",\"crc\"").map_or(line, |(body, _)| body);
    format!("{body},\"crc\":\"{:08x}\"}}", crc32fast::hash(body.as_bytes()))
}

#[test]
fn fuzzed_records_upset_neither_the_engine_nor_the_reports() {
    let mut intact = 0;
    for seed in [2, 17, 19] {
        let world = World::play(seed, None);
        let (now, config, style) = (world.now, world.config(), Style { width: 80, colour: false });
        fuzz::texts(&[&segment(&world)], 20, |text| {
            let mut ledger = Ledger::default();
            for line in text.lines() {
                decode(line.as_bytes());
                if let Some(Line::Intact(record, _)) =
                    decode(with_valid_checksum(line).as_bytes()).pop()
                {
                    log_line(&record.entry, &TimeZone::UTC);
                    ledger.apply(&record.entry);
                    intact += 1;
                }
            }
            let mut engine = Engine::new(ledger.clone(), "boot".into());
            for (name, policy) in &config.processes {
                let Some(history) = ledger.processes.get(name) else { continue };
                status_table(&Status::of(name, history, Some(now)), true, style);
                Explanation::new(name, history, (policy, false), None, Some(now)).text(style);
                engine.watch(now, name, policy.clone());
                for (member, seat) in &history.seats {
                    let id = MemberId { process: name.clone(), member: member.clone() };
                    let run = seat.run.as_ref().map_or(RunId("new".into()), |run| run.id.clone());
                    let start = RunStart {
                        run,
                        pid: 2,
                        since: now.mono,
                        start_limited_until: Mono::default(),
                    };
                    engine.handle(now, &id, Fact::Running(start));
                    engine.handle(now, &id, Fact::Ready);
                }
            }
            assert!(engine.next_wake().is_none_or(|at| at > now.mono));
        });
    }
    assert!(intact > 0);
}
