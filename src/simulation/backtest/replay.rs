//! Plays a whole recording to an engine for each process, on all the cores.

use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering};
use std::time::Duration;

use anyhow::Result;
use jiff::Timestamp;

use super::recorded::{Trace, Tracer};
use super::{Backtest, RunResult};
use crate::config::Policy;
use crate::events::Reading;
use crate::history::series::{End, Logged, Recording, Run, Sample, Series, Step};
use crate::simulation::parallel;

/// Samples with no dates begin at midnight UTC on a Monday. Only windows can tell.
const UNDATED_START: Timestamp = Timestamp::constant(4 * 86_400, 0);
/// Progress is told after so many steps.
const STEPS_PER_TICK: u64 = 256;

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
    progress: &(dyn Fn(f64) + Sync),
) -> Result<Vec<Replay>> {
    let all = &recording.series;
    let policies = Vec::from_iter([policy].into_iter().chain(alternative).enumerate());
    let samples = all.iter().map(|series| series.samples).sum::<u64>() * policies.len() as u64;
    let done = AtomicU64::new(0);
    let tick = || {
        let done = done.fetch_add(STEPS_PER_TICK, Ordering::Relaxed);
        progress((done as f64 / samples as f64).min(1.0));
    };
    let jobs = (0..all.len()).flat_map(|index| policies.iter().map(move |it| (index, *it)));
    let played =
        parallel::map(&Vec::from_iter(jobs), parallel::cores(), |&(index, (place, policy))| {
            let tracers = if place == 0 { tracers(&all[index]) } else { Vec::new() };
            replay_one(recording, index, policy, tracers, &tick)
        });
    let mut played = played.into_iter();
    let mut replays = Vec::new();
    while let Some(first) = played.next() {
        let second = alternative.and_then(|_| played.next()).transpose()?;
        replays.push(Replay { alternative: second.map(|it| it.runs), ..first? });
    }
    Ok(replays)
}

fn replay_one(
    recording: &Recording,
    index: usize,
    policy: &Policy,
    mut tracers: Vec<Tracer>,
    tick: &dyn Fn(),
) -> Result<Replay> {
    let series = &recording.series[index];
    let (mut player, mut steps) = (Player::new(series, policy), 0_u64);
    recording.play(index, &mut |step| {
        let began = began(series, player.runs.len());
        tracers.iter_mut().for_each(|tracer| tracer.step(&step, began));
        player
            .step(step, series.runs.get(player.runs.len()).map(|it| it.logged).unwrap_or_default());
        steps += 1;
        if steps.is_multiple_of(STEPS_PER_TICK) {
            tick();
        }
    })?;
    let traces = tracers.into_iter().filter_map(Tracer::finish).collect();
    Ok(Replay { series: series.clone(), traces, runs: player.runs, alternative: None })
}

fn tracers(series: &Series) -> Vec<Tracer> {
    let main = Some(series.reading).filter(|it| *it != Reading::Latency);
    let others = Reading::LIMITED.into_iter().filter(|it| *it != series.reading);
    main.into_iter().chain(others).map(Tracer::new).collect()
}

/// In seconds, how long after the first this run began.
fn began(series: &Series, run: usize) -> Option<f64> {
    Some(series.runs.get(run)?.began?.duration_since(series.start?).as_secs_f64())
}

/// How old the first run may have been when the graph began, if that is unknown and it crashed.
/// A daemon would have known its age, and so not have learned of a crash that came far too soon.
pub fn unseen_age(series: &Series) -> Duration {
    let crashed = |run: &&Run| run.end.is_some_and(End::is_failure);
    let Some(first) = series.runs.first().filter(|_| series.is_cut_short()) else {
        return Duration::ZERO;
    };
    let mut others = Vec::from_iter(series.runs[1..].iter().filter(crashed).map(|run| run.uptime));
    others.sort_unstable();
    others.get(others.len() / 2).map_or(Duration::ZERO, |usual| usual.saturating_sub(first.uptime))
}

/// One process under one policy.
struct Player {
    backtest: Backtest,
    /// The age that the engine adds to the uptimes of this run.
    unseen: Duration,
    runs: Vec<RunResult>,
}

impl Player {
    fn new(series: &Series, policy: &Policy) -> Self {
        let mut policy = policy.clone();
        Arc::make_mut(&mut policy.monitoring).every = series.every;
        let unseen = unseen_age(series);
        let start = series.start.and_then(|start| start.checked_sub(unseen).ok());
        let backtest = Backtest::new(Arc::new(policy), start.unwrap_or(UNDATED_START));
        Self { backtest, unseen, runs: Vec::new() }
    }

    fn step(&mut self, mut step: Step, logged: Logged) {
        let (Step::Sample(Sample { uptime, .. }) | Step::Ended { uptime, .. }) = &mut step;
        *uptime = uptime.saturating_add(self.unseen);
        if let Some(mut run) = self.backtest.step(step, logged) {
            let unseen = std::mem::take(&mut self.unseen);
            run.uptime = run.uptime.saturating_sub(unseen);
            run.restart.iter_mut().for_each(|it| it.at = it.at.saturating_sub(unseen));
            self.runs.push(run);
        }
    }
}
