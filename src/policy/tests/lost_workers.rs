//! Workers that are lost while their master lives on.

use super::bench::Bench;
use crate::events::{EndKind, WorkerLoss};
use crate::policy::{EndCause, Fact};
use crate::report::Status;

fn bench() -> Bench {
    let mut bench = Bench::new("[process.web]\nunit = 'web'");
    bench.adopt("web", "1d");
    bench
}

fn lose(bench: &mut Bench, kind: EndKind, count: u64, pid: Option<u32>) {
    let cause = EndCause::new(kind, format!("{kind:?}"));
    bench.tell("web", Fact::WorkersLost { cause, count, pid });
}

fn shown(bench: &Bench) -> Option<WorkerLoss> {
    let history = &bench.engine.ledger().processes["web"];
    Status::of("web", history, Some(bench.now)).remove(0).lost_workers.map(|lost| lost.all)
}

#[test]
fn a_flood_is_counted_in_few_events_and_teaches_nothing() {
    let mut bench = bench();
    for _ in 0..3600 {
        lose(&mut bench, EndKind::Crashed, 1, Some(7));
        bench.pass("1s");
    }
    bench.pass("10m");
    bench.replay();
    assert_eq!(shown(&bench).unwrap().count, 3600);
    assert!((20..=27).contains(&bench.said("workers_lost").len()));
    assert!(bench.engine.ledger().processes["web"].runs.is_empty());
    bench.pass("8d");
    assert_eq!(shown(&bench), None);
}

#[test]
fn an_oom_kill_that_is_told_in_both_ways_counts_once() {
    let (seen, counted) = ((EndKind::Killed, Some(7)), (EndKind::Oom, None));
    for (first, gap, second, count) in
        [(seen, "9s", counted, 1), (counted, "10ms", seen, 1), (seen, "1h", counted, 2)]
    {
        let mut bench = bench();
        lose(&mut bench, first.0, 1, first.1);
        bench.pass(gap);
        lose(&mut bench, second.0, 1, second.1);
        bench.pass("1m");
        let lost = shown(&bench).unwrap();
        assert_eq!((lost.count, lost.kind), (count, EndKind::Oom), "{first:?} {gap}");
    }
}

#[test]
fn those_that_go_with_their_master_are_not_lost() {
    let mut bench = bench();
    lose(&mut bench, EndKind::Killed, 1, Some(7));
    bench.pass("3s");
    lose(&mut bench, EndKind::Killed, 1, Some(8));
    bench.pass("100ms");
    bench.stop("web");
    lose(&mut bench, EndKind::Killed, 1, Some(9));
    bench.pass("1m");
    assert_eq!(shown(&bench).map(|lost| (lost.count, lost.pid)), Some((1, Some(7))));
}
