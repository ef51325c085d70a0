//! Versions, imports, and what the window remembers.

use super::bench::{Bench, time};
use crate::config::{Config, Document};
use crate::events::{History, Outcome, PastRun};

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

#[test]
fn a_run_that_an_import_makes_overdue_gets_its_grace() {
    let config = "[process.api]\ncommand = ['api']";
    let mut bench = Bench::new(config);
    bench.adopt("api", "30h");
    let failure =
        |day: u32| PastRun::new(bench.now.wall - time("48h") * day, time("24h"), Outcome::Failed);
    let runs = (1..=5).map(failure).collect();
    let policy = &Config::parse(&Document::new("test", config)).unwrap().processes["api"];
    assert_eq!(bench.engine.import(bench.now, "api", policy, runs).added, 5);
    bench.pass("1h");
    assert_eq!(bench.restart_times(), [time("5m")]);
}
