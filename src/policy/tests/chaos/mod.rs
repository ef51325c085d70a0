//! The whole policy under random settings and random faults, with a referee at each order.

mod faults;
mod orders;
mod referee;
mod settings;
mod world;

use std::collections::BTreeMap;

use referee::Rule;
use world::World;

use crate::rng::seeds;

const FIXED_SEEDS: u64 = 12;

#[test]
fn no_rule_is_broken_under_random_faults() {
    let (mut first_breaches, mut restarts, mut actions) = (BTreeMap::new(), 0, 0);
    for seed in seeds(FIXED_SEEDS) {
        let Ok(world) = std::panic::catch_unwind(|| World::play(seed, None)) else {
            panic!("seed {seed} panics. {}", how_to_repeat(seed));
        };
        (restarts, actions) = (restarts + world.referee.restarts, actions + world.referee.actions);
        if let Some((rule, story)) = world.referee.breach {
            let report = format!("seed {seed} breaks {rule:?}: {story}\n{}", how_to_repeat(seed));
            first_breaches.entry(rule).or_insert(report);
        }
    }
    println!("judged {restarts} planned restarts and {actions} actions");
    assert!(
        first_breaches.is_empty(),
        "{}",
        Vec::from_iter(first_breaches.into_values()).join("\n\n")
    );
    // A single seed may well have no restart.
    assert!(restarts > 0 || seeds(FIXED_SEEDS).count() == 1, "no seed led to a restart");
}

fn how_to_repeat(seed: u64) -> String {
    format!("To repeat it: REJUVD_SEEDS={seed}..{} cargo test --lib under_random_faults", seed + 1)
}

#[test]
fn the_referee_sees_each_rule_broken_by_an_engine_that_is_misled() {
    use Rule::*;
    for rule in [
        MinAge,
        Window,
        Pause,
        Observe,
        MaxDown,
        HostLimit,
        SameRun,
        HooksPair,
        DrainFirst,
        NoInventedFailure,
        CanStart,
        NeverLeftDown,
        StaysStopped,
        DownIsTold,
        NoSpin,
        Recovery,
        Replay,
    ] {
        let is_caught = |seed| {
            World::play(seed, Some(rule)).referee.breach.is_some_and(|(broken, _)| broken == rule)
        };
        assert!((0..300).any(is_caught), "{rule:?}");
    }
}
