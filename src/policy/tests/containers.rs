//! What only an engine tells: that a run is paused, or that its own check has never passed.

use super::bench::time;
use super::gates::due_at;
use crate::policy::{Control, Fact};

#[test]
fn a_frozen_run_is_neither_restarted_nor_found_hung_until_it_thaws() {
    let mut bench = due_at("1h", "");
    bench.tell("a", Fact::Frozen(true));
    bench.control("a", Control::Restart { member: None }).unwrap();
    bench.pass("3h");
    bench.hang("a", "1m");
    assert!(bench.said("failed").is_empty() && bench.restart_times().is_empty());
    assert!(bench.said("deferred")[0].contains("paused the container"));
    bench.tell("a", Fact::Frozen(false));
    bench.pass("1s");
    assert_eq!(bench.restart_times(), [time("3h")]);
}

#[test]
fn an_unproven_check_holds_restarts_back_until_it_passes() {
    let mut bench = due_at("1h", "");
    bench.tell("a", Fact::Unproven("mend it".into()));
    bench.pass("2h");
    assert!(bench.alarm("a").unwrap().ends_with("left alone: mend it"));
    bench.tell("a", Fact::Passed(0));
    bench.pass("1s");
    assert_eq!((bench.restart_times(), bench.alarm("a")), (vec![time("2h")], None));
}

#[test]
fn a_restart_stays_open_for_as_long_as_its_run_is_out_of_view() {
    let mut bench = due_at("1h", "");
    bench.warm_up = time("1d");
    bench.pass("61m");
    bench.tell("a", Fact::Trouble("the engine is away".into()));
    bench.pass("5h");
    assert_eq!(bench.restart_times().len(), 1);
    assert!(bench.said("failed").is_empty() && bench.said("restart_ended").is_empty());
}
