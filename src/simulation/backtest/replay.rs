//! Plays a whole recording, in one pass, to an engine for each process.

use std::sync::Arc;
use std::time::Duration;

use anyhow::Result;
use jiff::Timestamp;

use super::recorded::{Trace, Tracer};
use super::{Backtest, RunResult};
use crate::config::Policy;
use crate::events::Reading;
use crate::history::series::{End, Recording, Run, Sample, Series, Step};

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

/// How old the first run may have been when the graph began, if that is unknown and it crashed.
/// A daemon would have known its age, and so not have learned of a crash that came far too soon.
pub fn unseen_age(series: &Series) -> Duration {
    let crashed = |run: &&Run| run.end.is_some_and(End::is_failure);
    let is_unseen = series.judgment.as_ref().is_some_and(|it| !it.first_start_seen);
    let Some(first) = series.runs.first().filter(|run| is_unseen && crashed(run)) else {
        return Duration::ZERO;
    };
    let mut others = Vec::from_iter(series.runs[1..].iter().filter(crashed).map(|run| run.uptime));
    others.sort_unstable();
    others.get(others.len() / 2).map_or(Duration::ZERO, |usual| usual.saturating_sub(first.uptime))
}

struct Player<'a> {
    series: &'a Series,
    /// The age that the engines add to the uptimes of this run.
    unseen: Duration,
    tracers: Vec<Tracer>,
    first: (Backtest, Vec<RunResult>),
    second: Option<(Backtest, Vec<RunResult>)>,
}

impl<'a> Player<'a> {
    fn new(series: &'a Series, policy: &Policy, alternative: Option<&Policy>) -> Self {
        let unseen = unseen_age(series);
        let began = series.start.and_then(|start| start.checked_sub(unseen).ok());
        let start = |policy: &Policy| {
            let mut policy = policy.clone();
            policy.monitoring.every = series.every;
            (Backtest::new(Arc::new(policy), began.unwrap_or(UNDATED_START)), Vec::new())
        };
        let others = [Reading::Memory, Reading::Fds].into_iter().filter(|it| *it != series.reading);
        let tracers = [series.reading].into_iter().chain(others).map(Tracer::new).collect();
        Self { series, unseen, tracers, first: start(policy), second: alternative.map(start) }
    }

    fn step(&mut self, mut step: Step) {
        let began = self.series.runs.get(self.first.1.len()).and_then(|run| run.began);
        let began = began.zip(self.series.start).map(|(it, start)| it.duration_since(start));
        self.tracers.iter_mut().for_each(|it| it.step(&step, began.map(|it| it.as_secs_f64())));
        let unseen = self.unseen;
        let (Step::Sample(Sample { uptime, .. }) | Step::Ended { uptime, .. }) = &mut step;
        *uptime = uptime.saturating_add(unseen);
        let as_recorded = |mut run: RunResult| {
            run.uptime = run.uptime.saturating_sub(unseen);
            run.restart.iter_mut().for_each(|it| it.at = it.at.saturating_sub(unseen));
            run
        };
        if matches!(step, Step::Ended { .. }) {
            self.unseen = Duration::ZERO;
        }
        if let Some((backtest, runs)) = &mut self.second {
            runs.extend(backtest.step(step.clone()).map(as_recorded));
        }
        let (backtest, runs) = &mut self.first;
        runs.extend(backtest.step(step).map(as_recorded));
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
