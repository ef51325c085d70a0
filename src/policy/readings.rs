//! The readings of the current run: following them, and summing them up when it ends.

use std::collections::BTreeMap;
use std::sync::LazyLock;
use std::time::Duration;

use serde::{Deserialize, Serialize};

use super::context::Context;
use super::fact::Measurement;
use super::learner::exhaustion::reserve;
use super::learner::precedent::Precedent;
use super::parts::Parts;
use crate::config::Policy;
use crate::events::{AlarmKind, Clock, Due, Event, History, OpenRun, Reading, Summaries, Summary};
use crate::model::climb::Climb;
use crate::model::floor::{COLLECTED, Floor};
use crate::model::slowdown::LatencyTracker;
use crate::model::trend::Track;
use crate::units::{Mono, Now};

/// A reading is unknown once this many samples have brought no value.
const STALE_AFTER: u32 = 3;
/// A host that runs out of memory stalls, so this last share of a run may go unseen too.
const UNSEEN_END: f64 = 0.1;
/// A run that ends this near a limit has ended at it. Others count what we leave out, such as cache.
pub const AT_LIMIT: f64 = 0.85;
/// A climb ends at least this many times as high as it began.
const LEAST_CLIMB: f64 = 1.1;
/// The pace of the last few highs takes the place of the trend if it is this many times as fast.
const QUICKENED: f64 = 2.0;

/// Whose a limit is. One that is shared moves as others take and give back.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub enum LimitOf {
    #[default]
    Service,
    Cgroup,
    Host,
}

/// A reading as it stands.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub struct Latest {
    pub value: f64,
    pub limit: Option<f64>,
    /// Per second, and 0 where there is no clear one. For CPU time it is the number of cores in use.
    #[serde(default)]
    pub rise: Option<f64>,
}

/// What has been measured of one run.
#[derive(Default)]
pub struct Readings {
    pub memory_limit_of: LimitOf,
    tracks: Vec<(Reading, Track)>,
    /// In the order of `Reading::LIMITED`.
    climbs: [Climb; Reading::LIMITED.len()],
    limits: [Option<f64>; Reading::LIMITED.len()],
    parts: Parts,
    memory_lag: Duration,
    heap: Floor,
    heap_reserve: Option<f64>,
    latency: Option<Box<LatencyTracker>>,
    /// The counter's latest value as reported, and the work of this run.
    counter: Option<(f64, f64)>,
    /// Between the last two samples.
    cores_in_use: Option<f32>,
}

impl Readings {
    /// Returns whether it had a kind of reading that is new for this run.
    pub fn add(&mut self, cx: &mut Context, uptime: Duration, measurement: &Measurement) -> bool {
        let known = self.tracks.len();
        self.note_load(uptime, measurement);
        self.heap_reserve = measurement.heap_reserve.or(self.heap_reserve);
        for &(reading, value) in measurement.values.iter().filter(|it| it.1.is_finite()) {
            let value = match reading {
                Reading::Counter if cx.policy.monitoring.is_total(reading) => {
                    self.work_done(cx, value)
                }
                Reading::Heap => self.floor_of_heap(uptime, value),
                _ => value,
            };
            let index = self.tracks.iter().position(|it| it.0 == reading).unwrap_or_else(|| {
                self.tracks.reserve_exact(1);
                self.tracks.push((reading, Track::default()));
                self.tracks.len() - 1
            });
            self.tracks[index].1.add(uptime.as_secs_f64(), value);
            if let Some(index) = reading.limited_index() {
                self.climbs[index].add(uptime.as_secs_f64(), value);
                self.limits[index] = measurement.limit(reading);
            }
        }
        self.follow_parts(uptime, measurement);
        if let Some(latency) = measurement.value(Reading::Latency).filter(|it| it.is_finite()) {
            let work = self.counter.map(|(_, work)| work);
            self.latency.get_or_insert_default().add(uptime.as_secs_f64(), latency, work);
        }
        if let Some(onset) = cx.policy.monitoring.onset
            && let Some(run) = self.of_run(cx).filter(|run| run.open.aged.is_none())
            && let Some(value) = run.value(onset.reading).filter(|value| *value >= onset.above)
        {
            cx.record(Event::Aged { uptime, reading: onset.reading, value });
        }
        self.tracks.len() > known
    }

    /// The run's memory is that of the part that decides, from the start of the run.
    fn follow_parts(&mut self, uptime: Duration, measurement: &Measurement) {
        let Some(part) = self.parts.add(uptime, &measurement.parts) else { return };
        self.memory_lag = part.lag;
        self.tracks.retain(|(reading, _)| *reading != Reading::Memory);
        self.tracks.reserve_exact(1);
        self.tracks.push((Reading::Memory, part.track.clone()));
        if let Some(index) = Reading::Memory.limited_index() {
            (self.climbs[index], self.limits[index]) = (part.climb.clone(), part.limit);
        }
    }

    /// The name of the part whose memory decides, if there are several.
    pub fn deciding_part(&self) -> Option<&str> {
        self.parts.deciding()
    }

    fn note_load(&mut self, uptime: Duration, measurement: &Measurement) {
        let Some(used) = measurement.value(Reading::Cpu) else { return };
        let (then, before) = self.track(Reading::Cpu).map_or((0.0, 0.0), Track::latest);
        let cores = ((used - before).max(0.0) / (uptime.as_secs_f64() - then)) as f32;
        self.cores_in_use = Some(cores).filter(|cores| cores.is_finite());
    }

    /// A counter may hold the work of earlier runs, so this run's is counted from the first answer.
    ///
    /// The sampler has already added up resets. A count that falls all the same comes from a new
    /// sampler, which has not seen the series that went before it, and so it adds nothing.
    fn work_done(&mut self, cx: &mut Context, reported: f64) -> f64 {
        if cx.run().is_some_and(|run| run.counter_start.is_none()) {
            cx.record(Event::Counting { value: reported });
        }
        let start = cx.run().and_then(|run| run.counter_start).unwrap_or(reported);
        let (last, work) = self.counter.unwrap_or((start, 0.0));
        self.counter.insert((reported, work + (reported - last).max(0.0))).1
    }

    /// A full collection shows that the floor before it held garbage, and so never was that high.
    fn floor_of_heap(&mut self, uptime: Duration, sample: f64) -> f64 {
        let floor = self.heap.add(uptime.as_secs_f64(), sample);
        if let Some(track) =
            self.track_mut(Reading::Heap).filter(|it| it.peak() > COLLECTED * floor)
        {
            track.cap(floor);
            self.climb_mut(Reading::Heap).into_iter().for_each(|climb| climb.cap(floor));
        }
        floor
    }

    /// Forgets all but the latest sample.
    pub fn start_afresh(&mut self, reading: Reading) {
        if let Some(track) = self.track_mut(reading) {
            let (time, value) = std::mem::take(track).latest();
            track.add(time, value);
        }
        self.climb_mut(reading).map(std::mem::take);
    }

    /// The last sample, however old it is.
    pub fn latest(&self, policy: &Policy, reading: Reading) -> Option<Latest> {
        let (track, limit) = (self.track(reading)?, self.limit(policy, reading));
        let rise = match reading {
            Reading::Cpu => self.cores_in_use.map(f64::from),
            _ => (self.rise(reading, limit.unwrap_or(track.peak())))
                .or(track.could_show_rise().then_some(0.0)),
        };
        Some(Latest { value: track.latest().1, limit, rise })
    }

    fn rise(&self, reading: Reading, level: f64) -> Option<f64> {
        let trend = self.track(reading)?.rise();
        let lately = self.climb(reading).filter(|it| it.heads_for(level)).and_then(Climb::pace);
        lately.filter(|pace| trend.is_none_or(|trend| *pace > QUICKENED * trend)).or(trend)
    }

    fn limit(&self, policy: &Policy, reading: Reading) -> Option<f64> {
        let told = self.limits[reading.limited_index()?];
        told.into_iter().chain(policy.monitoring.limit(reading)).reduce(f64::min)
    }

    fn track(&self, reading: Reading) -> Option<&Track> {
        self.tracks.iter().find(|(kind, _)| *kind == reading).map(|(_, track)| track)
    }

    fn climb(&self, reading: Reading) -> Option<&Climb> {
        self.climbs.get(reading.limited_index()?)
    }

    fn track_mut(&mut self, reading: Reading) -> Option<&mut Track> {
        self.tracks.iter_mut().find(|(kind, _)| *kind == reading).map(|(_, track)| track)
    }

    fn climb_mut(&mut self, reading: Reading) -> Option<&mut Climb> {
        self.climbs.get_mut(reading.limited_index()?)
    }

    pub fn of_run<'a>(&'a self, cx: &'a Context) -> Option<LiveRun<'a>> {
        self.of_member(cx, cx.member)
    }

    pub fn of_member<'a>(&'a self, cx: &'a Context, member: &str) -> Option<LiveRun<'a>> {
        let open = cx.history.member(member).run.as_ref()?;
        Some(LiveRun {
            now: cx.now,
            policy: cx.policy,
            history: cx.history,
            precedent: cx.learner.precedent(),
            open,
            memory_is_stuck: cx.history.alarms.find(AlarmKind::NotFreed, member).is_some(),
            readings: self,
        })
    }
}

/// In seconds, how long a sample stays good.
pub fn sample_life(policy: &Policy) -> f64 {
    policy.monitoring.every.as_secs_f64() * (f64::from(STALE_AFTER) + 0.5)
}

/// A run as it is now, with its samples and the runs before it.
#[derive(Clone, Copy)]
pub struct LiveRun<'a> {
    pub now: Now,
    pub policy: &'a Policy,
    pub history: &'a History,
    pub precedent: &'a Precedent,
    pub open: &'a OpenRun,
    /// A restart would not give its memory back, so memory is no ground for one.
    pub memory_is_stuck: bool,
    readings: &'a Readings,
}

impl LiveRun<'_> {
    /// Before this, it is not restarted unless somebody asks.
    pub fn earliest(&self) -> Mono {
        self.open.since + self.open.grace.max(self.policy.min_age())
    }

    pub fn track(&self, reading: Reading) -> Option<&Track> {
        self.readings.track(reading)
    }

    pub fn climb(&self, reading: Reading) -> Option<&Climb> {
        self.readings.climb(reading)
    }

    /// How fast the reading is rising towards `level`, if it clearly is.
    pub fn rise(&self, reading: Reading, level: f64) -> Option<f64> {
        self.readings.rise(reading, level)
    }

    /// What was learned, unless that is of the memory of another part than the one that decides.
    pub fn due(&self) -> Option<Due> {
        let due = self.history.due()?;
        let limits = self.precedent.limit_at_failure.zip(self.limit(Reading::Memory));
        let is_of_other = limits.is_some_and(|(then, now)| then != now as f32);
        (due.clock != Clock::Memory || !is_of_other || self.readings.deciding_part().is_none())
            .then_some(due)
    }

    pub fn latency(&self) -> &LatencyTracker {
        static UNKNOWN: LazyLock<LatencyTracker> = LazyLock::new(LatencyTracker::default);
        self.readings.latency.as_deref().unwrap_or(&UNKNOWN)
    }

    pub fn has_followed_latency(&self, time: Duration) -> bool {
        let track = self.track(Reading::Latency);
        track.is_some_and(|it| it.latest().0 - it.first_at() >= time.as_secs_f64())
    }

    /// The reading as it is now. `None` when it is unknown.
    pub fn value(&self, reading: Reading) -> Option<f64> {
        let (time, value) = self.track(reading)?.latest();
        let uptime = self.now.mono - self.open.since;
        (uptime.as_secs_f64() - time <= sample_life(self.policy)).then_some(value)
    }

    /// The same, with its limit and its trend.
    pub fn latest(&self, reading: Reading) -> Option<Latest> {
        self.value(reading).and(self.readings.latest(self.policy, reading))
    }

    /// The reading, if it was taken at `since` or later.
    pub fn value_since(&self, reading: Reading, since: Mono) -> Option<f64> {
        let (time, value) = self.track(reading)?.latest();
        (time >= (since - self.open.since).as_secs_f64()).then_some(value)
    }

    /// The lower of the system's limit and the policy's.
    pub fn limit(&self, reading: Reading) -> Option<f64> {
        self.readings.limit(self.policy, reading)
    }

    /// In seconds, how old the latest sample was when it came.
    pub fn lag(&self, reading: Reading) -> f64 {
        if reading == Reading::Memory { self.readings.memory_lag.as_secs_f64() } else { 0.0 }
    }

    /// The share of the limit that the forecast leaves free.
    pub fn reserve(&self, reading: Reading) -> f64 {
        self.readings.heap_reserve.filter(|_| reading == Reading::Heap).unwrap_or(reserve(reading))
    }

    pub fn whose_limit(&self, reading: Reading) -> LimitOf {
        let is_told = self.limit(reading) != self.policy.monitoring.limit(reading);
        if reading == Reading::Memory && is_told {
            self.readings.memory_limit_of
        } else {
            LimitOf::Service
        }
    }

    /// What the log keeps of it, if it ends at `uptime`.
    pub fn summaries(&self, uptime: Duration) -> Summaries {
        let longest_gap = sample_life(self.policy).max(UNSEEN_END * uptime.as_secs_f64());
        let tracks = self.readings.tracks.iter().filter(|_| self.open.ready);
        let summaries = tracks.filter_map(|(reading, track)| {
            let (time, value) = track.latest();
            let rise = self.rise(*reading, track.peak());
            let climb = self.climb(*reading).filter(|it| it.heads_for(track.peak()));
            let rise = match climb {
                Some(climb) => climb.late_pace().map(|late| rise.unwrap_or(late)),
                None => rise,
            };
            let rise = rise.unwrap_or(0.0);
            let unseen = (uptime.as_secs_f64() - time).max(0.0);
            let end = track.peak().max(value + rise * unseen);
            let is_total = self.policy.monitoring.is_total(*reading);
            let climb = climb.filter(|it| end >= LEAST_CLIMB * it.base());
            let limit = self.limit(*reading);
            let summary = Summary {
                start: if is_total { 0.0 } else { track.baseline() as f32 },
                end: end as f32,
                rise: rise as f32,
                steady: track.is_steady() && !(is_total && track.ends_in_burst()),
                at_limit: limit.is_some_and(|limit| end >= AT_LIMIT * limit),
                shared: self.whose_limit(*reading) != LimitOf::Service,
                climbed: climb.is_some(),
                jump: limit
                    .and(climb)
                    .and_then(Climb::largest_jump)
                    .map(|it| it as f32)
                    .filter(|it| it.is_normal()),
                limit: limit.map(|limit| limit as f32).filter(|limit| limit.is_normal()),
            };
            let is_sound =
                [summary.start, summary.end, summary.rise].iter().all(|value| value.is_finite());
            // What was done before the counter's first answer is not known.
            let is_whole = *reading != Reading::Counter
                || self.open.counted_from.is_none_or(|from| from.as_secs_f64() <= longest_gap);
            (unseen <= longest_gap && is_sound && is_whole).then_some((*reading, summary))
        });
        summaries.collect::<BTreeMap<_, _>>().into()
    }
}
