//! Plays a whole recording, in one pass, to an engine for each process.

use std::panic::resume_unwind;
use std::sync::{Arc, mpsc};
use std::thread::Builder;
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
/// The steps that pass from one thread to the other at a time.
const BATCH: usize = 512;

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

/// `progress` is given the share that is done. The alternative has a thread of its own, since
/// nearly all the time goes to the engines.
pub fn replay_all(
    recording: &Recording,
    policy: &Policy,
    alternative: Option<&Policy>,
    progress: &dyn Fn(f64),
) -> Result<Vec<Replay>> {
    let all = &recording.series;
    let players = |policy| Vec::from_iter(all.iter().map(|series| Player::new(series, policy)));
    std::thread::scope(|scope| {
        let (sender, batches) = mpsc::sync_channel::<Vec<(usize, Step)>>(2);
        let play_second = move |policy| {
            let mut second = players(policy);
            batches.into_iter().flatten().for_each(|(index, step)| second[index].step(step));
            Vec::from_iter(second.into_iter().map(|player| player.runs))
        };
        let second =
            alternative.map(|it| Builder::new().spawn_scoped(scope, move || play_second(it)));
        let second = second.transpose()?;

        let (mut first, mut batch) = (players(policy), Vec::new());
        let mut tracers = Vec::from_iter(all.iter().map(tracers));
        recording.play(progress, &mut |index, step| {
            let began = began(&all[index], first[index].runs.len());
            tracers[index].iter_mut().for_each(|tracer| tracer.step(&step, began));
            batch.extend(second.is_some().then(|| (index, step.clone())));
            if batch.len() == BATCH {
                let _ = sender.send(std::mem::take(&mut batch));
            }
            first[index].step(step);
        })?;
        let _ = sender.send(batch);
        drop(sender);

        let second =
            second.map(|thread| thread.join().unwrap_or_else(|panic| resume_unwind(panic)));
        let mut second = second.into_iter().flatten();
        let replays =
            all.iter().zip(first).zip(tracers).map(|((series, player), tracers)| Replay {
                series: series.clone(),
                traces: tracers.into_iter().filter_map(Tracer::finish).collect(),
                runs: player.runs,
                alternative: second.next(),
            });
        Ok(replays.collect())
    })
}

fn tracers(series: &Series) -> Vec<Tracer> {
    let others = [Reading::Memory, Reading::Fds].into_iter().filter(|it| *it != series.reading);
    [series.reading].into_iter().chain(others).map(Tracer::new).collect()
}

/// In seconds, how long after the first this run began.
fn began(series: &Series, run: usize) -> Option<f64> {
    Some(series.runs.get(run)?.began?.duration_since(series.start?).as_secs_f64())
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
        policy.monitoring.every = series.every;
        let unseen = unseen_age(series);
        let start = series.start.and_then(|start| start.checked_sub(unseen).ok());
        let backtest = Backtest::new(Arc::new(policy), start.unwrap_or(UNDATED_START));
        Self { backtest, unseen, runs: Vec::new() }
    }

    fn step(&mut self, mut step: Step) {
        let (Step::Sample(Sample { uptime, .. }) | Step::Ended { uptime, .. }) = &mut step;
        *uptime = uptime.saturating_add(self.unseen);
        if let Some(mut run) = self.backtest.step(step) {
            let unseen = std::mem::take(&mut self.unseen);
            run.uptime = run.uptime.saturating_sub(unseen);
            run.restart.iter_mut().for_each(|it| it.at = it.at.saturating_sub(unseen));
            self.runs.push(run);
        }
    }
}
