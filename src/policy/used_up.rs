//! A run that is alive but stays at its limit of open files or heap has failed. So has one that
//! exits at a limit as if nothing were wrong.

use std::time::Duration;

use super::context::Context;
use super::fact::{EndCause, Ending, Measurement};
use super::readings::{LiveRun, sample_life};
use crate::config::{CleanExit, Policy};
use crate::events::{AlarmKind, EndKind, Reading, Summary};
use crate::units::{Mono, from_seconds, show_duration};

const WATCHED: [Reading; 2] = [Reading::Fds, Reading::Heap];
/// A request may need a few files at once, so that the last few are never taken.
const LAST_FILES: f64 = 3.0;
/// A collector that cannot get the heap under this share does little else.
const FULL_HEAP: f64 = 0.95;
/// A service whose heap crept up to this share, and that then stops telling of it, is as badly off.
const LAST_WORD: f64 = 0.9;
/// Under this share of its limit, a reading has room again.
const ROOM: f64 = 0.85;
/// A stay is a failure after so many samples, if the reading crept up to the limit...
const AFTER_A_LEAK: u32 = 6;
/// ...or so many if it leapt there, as under a burst of load...
const AFTER_A_LEAP: u32 = 18;
/// ...and this long at least, and this many times as long as any stay that it recovered from.
const SHORTEST: Duration = Duration::from_secs(15);
const PATIENCE: u32 = 2;
/// It is not replaced once this many runs in a row were at the limit as soon as they began.
const TRIES: usize = 2;

/// For one run. It goes by the samples as they come, since garbage that is collected is a recovery.
#[derive(Default)]
pub struct UsedUp {
    /// In the order of `WATCHED`.
    gauges: [Gauge; WATCHED.len()],
    last_sample: Option<Mono>,
}

#[derive(Clone, Copy, Default)]
struct Gauge {
    latest: Option<Level>,
    stay: Option<Stay>,
    longest_recovery: Duration,
}

#[derive(Clone, Copy)]
struct Level {
    at: Mono,
    value: f64,
    limit: f64,
}

#[derive(Clone, Copy)]
struct Stay {
    since: Mono,
    samples: u32,
}

impl UsedUp {
    /// `run` is `None` once it has been counted as failed.
    pub fn add(&mut self, cx: &Context, run: Option<LiveRun>, sample: &Measurement) {
        let (now, life) = (cx.now.mono, from_seconds(sample_life(cx.policy)).max(SHORTEST / 3));
        // It may have recovered while nobody looked.
        if self.last_sample.replace(now).is_some_and(|last| now - last > life) {
            self.gauges = self.gauges.map(|gauge| Gauge { latest: None, stay: None, ..gauge });
        }
        for (gauge, reading) in self.gauges.iter_mut().zip(WATCHED) {
            if let Some(value) = sample.value(reading) {
                gauge.latest =
                    limit(cx.policy, sample, reading).map(|limit| Level { at: now, value, limit });
            }
            let has_crept =
                run.is_some_and(|run| run.track(reading).is_some_and(|it| it.is_steady()));
            let is_stuck = gauge.latest.is_some_and(|level| match reading {
                Reading::Heap if now - level.at > life => {
                    has_crept && level.value >= LAST_WORD * level.limit
                }
                Reading::Heap => level.value >= FULL_HEAP * level.limit,
                _ => now - level.at <= life && level.limit - level.value <= LAST_FILES,
            });
            let samples = if has_crept { AFTER_A_LEAK } else { AFTER_A_LEAP };
            if is_stuck {
                let since = gauge.latest.map_or(now, |level| level.at);
                gauge.stay.get_or_insert(Stay { since, samples });
            } else if let Some(stay) = gauge.stay.take() {
                gauge.longest_recovery = gauge.longest_recovery.max(now - stay.since);
            }
        }
    }

    /// Since when it has been of no use, and why, once it is time to replace it.
    pub fn failure(&self, cx: &mut Context) -> Option<(Mono, EndCause)> {
        let began = cx.run().filter(|run| run.ready)?.since;
        let found = self.gauges.iter().zip(WATCHED).find_map(|(gauge, reading)| {
            let (stay, level) = gauge.stay.zip(gauge.latest)?;
            let wait = cx.policy.monitoring.every.saturating_mul(stay.samples).max(SHORTEST);
            let wait = wait.max(gauge.longest_recovery.saturating_mul(PATIENCE));
            // Members that fill up together may only be busy, so they go in turn.
            let wait = if is_replacing_another(cx) { wait.saturating_mul(PATIENCE) } else { wait };
            let lasted = cx.now.mono - stay.since;
            (lasted >= wait).then(|| (stay.since, level.describe(reading), lasted))
        });
        let Some((since, level, lasted)) = found else {
            cx.end_alarm(AlarmKind::UsedUp);
            return None;
        };
        if is_full_from_the_start(cx, since - began) {
            let details =
                format!("since a restart does not help: {level} from the start; raise that limit");
            cx.alarm_unless_standing(AlarmKind::UsedUp.raised(details));
            return None;
        }
        let text = format!("{level}, and did not recover in {}", show_duration(lasted));
        Some((since, EndCause::new(EndKind::UsedUp, text)))
    }

    /// Whether the samples show that a run which was used up can work again.
    pub fn has_recovered(&self) -> bool {
        let known = || self.gauges.iter().filter_map(|gauge| gauge.latest);
        known().next().is_some() && known().all(|level| level.has_room())
    }

    /// What the end of `run` after `uptime` counts as, by `clean_exit`.
    pub fn judge_exit(&self, run: &LiveRun, uptime: Duration, ending: Ending) -> Ending {
        let Ending::Finished(EndCause { kind: EndKind::Exited, text }) = &ending else {
            return ending;
        };
        let summaries = run.summaries(uptime);
        let at_limit = Reading::LIMITED.into_iter().find_map(|reading| {
            let summary @ Summary { end, limit, .. } = summaries.get(reading)?;
            let mut gauges = self.gauges.iter().zip(WATCHED);
            let is_stuck = gauges.any(|(gauge, own)| own == reading && gauge.stay.is_some());
            let level = Level { at: run.now.mono, value: end.into(), limit: limit?.into() };
            (summary.at_limit && (summary.has_climbed() || is_stuck))
                .then(|| level.describe(reading))
        });
        match (run.policy.monitoring.clean_exit, at_limit) {
            (CleanExit::Stop, _) | (CleanExit::Auto, None) => ending,
            (_, Some(level)) => {
                Ending::Failed(EndCause::new(EndKind::UsedUp, format!("{text} when {level}")))
            }
            (CleanExit::Failure, None) => {
                let text = format!("{text}, which `clean_exit` counts as a failure");
                Ending::Failed(EndCause::new(EndKind::Crashed, text))
            }
        }
    }
}

impl Level {
    fn has_room(&self) -> bool {
        self.value < ROOM * self.limit
    }

    fn describe(&self, reading: Reading) -> String {
        let [value, limit] =
            [self.value.min(self.limit), self.limit].map(|it| reading.show_again(it));
        format!("{reading} was at its limit ({value} of {limit})")
    }
}

/// `fds_limit` only steers the forecast: nothing fails there.
fn limit(policy: &Policy, sample: &Measurement, reading: Reading) -> Option<f64> {
    match reading {
        Reading::Heap => sample.limit(reading).or(policy.monitoring.heap_limit),
        _ => sample.limit(reading).filter(|_| !sample.peers_have_files),
    }
}

fn is_replacing_another(cx: &Context) -> bool {
    let mut members = cx.history.members.values();
    members.any(|it| it.replacing || it.run.as_ref().is_some_and(|run| run.is_ours && !run.ready))
}

fn is_full_from_the_start(cx: &Context, uptime: Duration) -> bool {
    let at_once = from_seconds(sample_life(cx.policy));
    let last = cx.history.recent_runs(TRIES);
    let alike = last.filter(|run| run.kind == EndKind::UsedUp && run.uptime <= at_once);
    uptime <= at_once && alike.count() == TRIES
}
