//! Plays a whole recording, in one pass, to an engine for each process.

use std::sync::Arc;
use std::time::Duration;

use anyhow::Result;
use jiff::Timestamp;

use super::recorded::{Trace, Tracer};
use super::{Backtest, RunResult};
use crate::config::Policy;
use crate::events::Reading;
use crate::history::series::{Recording, Series, Step};

/// Samples with no dates begin at midnight UTC on a Monday. Only windows can tell.
const UNDATED_START: Timestamp = Timestamp::constant(4 * 86_400, 0);

/// What became of one process.
pub struct Replay {
    pub series: Series,
    /// The main reading first.
    pub traces: Vec<Trace>,
    pub runs: Vec<RunResult>,
    /// The same runs under the second policy, if there was one.
    pub alternative: Option<Vec<RunResult>>,
}

impl Replay {
    /// All the recorded runs together.
    pub fn uptime(&self) -> Duration {
        self.runs.iter().fold(Duration::ZERO, |sum, run| sum.saturating_add(run.uptime))
    }
}

/// `progress` is given the share that is done.
pub fn replay_all(
    recording: &Recording,
    policy: &Policy,
    alternative: Option<&Policy>,
    progress: &dyn Fn(f64),
) -> Result<Vec<Replay>> {
    let players = recording.series.iter().map(|series| Player::new(series, policy, alternative));
    let mut players: Vec<Player> = players.collect();
    recording.play(progress, &mut |index, step| {
        if let Some(player) = players.get_mut(index) {
            player.step(step);
        }
    })?;
    Ok(players.into_iter().map(Player::finish).collect())
}

struct Player<'a> {
    series: &'a Series,
    tracers: Vec<Tracer>,
    first: (Backtest, Vec<RunResult>),
    second: Option<(Backtest, Vec<RunResult>)>,
}

impl<'a> Player<'a> {
    fn new(series: &'a Series, policy: &Policy, alternative: Option<&Policy>) -> Self {
        let start = |policy: &Policy| {
            let mut policy = policy.clone();
            policy.monitoring.every = series.every;
            (Backtest::new(Arc::new(policy), series.start.unwrap_or(UNDATED_START)), Vec::new())
        };
        let others = [Reading::Memory, Reading::Fds].into_iter().filter(|it| *it != series.reading);
        let tracers = [series.reading].into_iter().chain(others).map(Tracer::new).collect();
        Self { series, tracers, first: start(policy), second: alternative.map(start) }
    }

    fn step(&mut self, step: Step) {
        self.tracers.iter_mut().for_each(|tracer| tracer.step(&step));
        if let Some((backtest, runs)) = &mut self.second {
            runs.extend(backtest.step(step.clone()));
        }
        let (backtest, runs) = &mut self.first;
        runs.extend(backtest.step(step));
    }

    fn finish(self) -> Replay {
        Replay {
            series: self.series.clone(),
            traces: self.tracers.into_iter().filter_map(Tracer::finish).collect(),
            runs: self.first.1,
            alternative: self.second.map(|(_, runs)| runs),
        }
    }
}
