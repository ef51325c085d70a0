//! The readings of the current run: following them, and summing them up when it ends.

use std::collections::BTreeMap;
use std::time::Duration;

use super::Measurement;
use super::process::Process;
use crate::events::{Event, OpenRun, Reading, RunId, Summaries, Summary};
use crate::model::trend::Track;
use crate::units::Mono;

/// A reading is unknown once this many samples have brought no value.
const STALE_AFTER: u32 = 3;
/// A host that runs out of memory stalls, so this last share of a run may go unseen too.
const UNSEEN_END: f64 = 0.1;
/// A run that ends this near a limit has ended at it. Others count what we leave out, such as cache.
const AT_LIMIT: f64 = 0.85;

/// What has been measured of one run.
#[derive(Default)]
pub(super) struct Gauges {
    tracks: Vec<(Reading, Track)>,
    memory_limit: Option<f64>,
    fds_limit: Option<f64>,
    /// The counter's latest value as reported, and the work of this run.
    counter: Option<(f64, f64)>,
    pub spells: super::levels::TimesAbove,
    /// When a scheduled restart whose trend has gone is taken back.
    pub doubt_ends: Option<Mono>,
}

impl Process<'_> {
    pub(super) fn on_measured(&mut self, member: &str, id: &RunId, measurement: Measurement) {
        let Some(since) = self.run(member).filter(|run| run.id == *id).map(|run| run.since) else {
            return;
        };
        let uptime = self.now.mono - since;
        for (reading, value) in measurement.values {
            if !value.is_finite() {
                continue;
            }
            let is_work = reading == Reading::Counter && self.policy.monitoring.is_total(reading);
            let value = if is_work { self.work_done(member, value) } else { value };
            let state = self.member(member);
            let tracks = &mut state.gauges.tracks;
            let index = tracks.iter().position(|(kind, _)| *kind == reading).unwrap_or_else(|| {
                // Only now can it turn out to be overdue on this reading.
                state.settled = false;
                tracks.reserve_exact(1);
                tracks.push((reading, Track::default()));
                tracks.len() - 1
            });
            tracks[index].1.add(uptime.as_secs_f64(), value);
        }
        let gauges = &mut self.member(member).gauges;
        (gauges.memory_limit, gauges.fds_limit) = (measurement.memory_limit, measurement.fds_limit);
        self.look_for_onset(member, uptime);
        self.look_for_high_start(member);
        self.follow_levels(member);
        self.follow_forecast(member);
    }

    /// A counter may hold the work of earlier runs, so this run's is counted from the first answer.
    ///
    /// The sampler has already added up resets. A count that falls all the same comes from a new
    /// sampler, which has not seen the series that went before it, and so it adds nothing.
    fn work_done(&mut self, member: &str, reported: f64) -> f64 {
        if self.run(member).is_some_and(|run| run.counter_start.is_none()) {
            self.record(member, Event::Counting { value: reported });
        }
        let start = self.run(member).and_then(|run| run.counter_start).unwrap_or(reported);
        let counter = &mut self.member(member).gauges.counter;
        let (last, work) = counter.unwrap_or((start, 0.0));
        counter.insert((reported, work + (reported - last).max(0.0))).1
    }

    fn look_for_onset(&mut self, member: &str, uptime: Duration) {
        let Some(onset) = self.policy.monitoring.onset else { return };
        if self.run(member).is_some_and(|run| run.aged.is_none())
            && let Some(value) =
                self.value(member, onset.reading).filter(|value| *value >= onset.above)
        {
            self.record(member, Event::Aged { uptime, reading: onset.reading, value });
        }
    }

    /// Forgets all but the latest sample.
    pub(super) fn start_trend_afresh(&mut self, member: &str, reading: Reading) {
        let tracks = &mut self.member(member).gauges.tracks;
        if let Some((_, track)) = tracks.iter_mut().find(|(kind, _)| *kind == reading) {
            let (time, value) = std::mem::take(track).latest();
            track.add(time, value);
        }
    }

    pub(super) fn track(&self, member: &str, reading: Reading) -> Option<&Track> {
        let tracks = &self.members.get(member)?.gauges.tracks;
        tracks.iter().find(|(kind, _)| *kind == reading).map(|(_, track)| track)
    }

    /// The reading as it is now. `None` when it is unknown.
    pub(super) fn value(&self, member: &str, reading: Reading) -> Option<f64> {
        let (time, value) = self.track(member, reading)?.latest();
        let uptime = self.now.mono - self.run(member)?.since;
        (uptime.as_secs_f64() - time <= self.patience()).then_some(value)
    }

    /// In seconds, how long a sample stays good.
    pub(super) fn patience(&self) -> f64 {
        self.policy.monitoring.every.as_secs_f64() * (f64::from(STALE_AFTER) + 0.5)
    }

    /// The lower of the system's limit and the policy's.
    pub(super) fn limit(&self, member: &str, reading: Reading) -> Option<f64> {
        let (gauges, monitoring) = (&self.members.get(member)?.gauges, &self.policy.monitoring);
        let limits = match reading {
            Reading::Memory => [gauges.memory_limit, monitoring.memory_limit],
            Reading::Fds => [gauges.fds_limit, monitoring.fds_limit],
            _ => return None,
        };
        limits.into_iter().flatten().reduce(f64::min)
    }

    /// What the log keeps of a run that ends at `uptime`.
    pub(super) fn summaries(&self, member: &str, run: &OpenRun, uptime: Duration) -> Summaries {
        let tracks = self.members.get(member).into_iter().flat_map(|state| &state.gauges.tracks);
        let longest_gap = self.patience().max(UNSEEN_END * uptime.as_secs_f64());
        let summaries = tracks.filter(|_| run.ready).filter_map(|(reading, track)| {
            let ((time, value), rise) = (track.latest(), track.rise().unwrap_or(0.0));
            let unseen = (uptime.as_secs_f64() - time).max(0.0);
            let end = track.peak().max(value + rise * unseen);
            let summary = Summary {
                start: if self.policy.monitoring.is_total(*reading) {
                    0.0
                } else {
                    track.baseline() as f32
                },
                end: end as f32,
                rise: rise as f32,
                steady: track.is_steady(),
                at_limit: self.limit(member, *reading).is_some_and(|limit| end >= AT_LIMIT * limit),
            };
            let is_sound =
                [summary.start, summary.end, summary.rise].iter().all(|value| value.is_finite());
            // What was done before the counter's first answer is not known.
            let is_whole = *reading != Reading::Counter
                || run.counted_from.is_none_or(|from| from.as_secs_f64() <= longest_gap);
            (unseen <= longest_gap && is_sound && is_whole).then_some((*reading, summary))
        });
        summaries.collect::<BTreeMap<_, _>>().into()
    }
}
