//! Versions, and what the window remembers.

use super::bench::Bench;
use crate::events::{History, Outcome};

const API: &str = "[process.api]\ncommand = ['api']\nestimator = 'fixed'\ninitial_age = '1h'";

fn history(bench: &Bench) -> &History {
    &bench.engine.ledger().processes["api"]
}

#[test]
fn only_a_changed_version_is_a_deploy_and_it_is_decided_on_at_once() {
    let mut bench = Bench::new(API);
    bench.adopt("api", "0s");
    for version in ["a", "a"] {
        bench.version("api", version);
        bench.pass("1h");
    }
    let decisions = bench.said("decided").len();
    bench.version("api", "b");
    assert_eq!(bench.said("decided").len(), decisions + 1);
    bench.replay();
    bench.version("api", "c");
    assert_eq!(bench.said("deployed"), ["version b follows a"], "a run has one version");
    assert!(history(&bench).deploy_is_pending());
    bench.crash("api");
    assert!(!history(&bench).deploy_is_pending());
    let marks: Vec<bool> = history(&bench).runs.iter().map(|run| run.deployed).collect();
    assert_eq!(marks, [false, false, true]);
}

#[test]
fn eviction_keeps_the_latest_failures_and_the_place_of_a_deploy() {
    let mut bench = Bench::new(API);
    bench.adopt("api", "0s");
    bench.version("api", "a");
    for _ in 0..12 {
        bench.pass("30m");
        bench.crash("api");
    }
    bench.version("api", "b");
    bench.crash("api");
    bench.pass("1010h");
    let runs = &history(&bench).runs;
    assert_eq!(runs.len(), 1000);
    assert_eq!(runs.iter().take_while(|run| run.outcome == Outcome::Failed).count(), 10);
    assert_eq!(runs.iter().position(|run| run.deployed), Some(10));
}
