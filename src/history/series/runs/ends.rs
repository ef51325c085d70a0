//! Why each run of a bare graph ended. An end counts as a crash only if something speaks for that.

use super::{Graph, Level, Restart};
use crate::history::series::End;
use crate::history::series::point::Field;
use crate::model::trend::quantile;
use crate::units::DAY;

/// How late a timer may be, in seconds.
const TIMER_SLACK: f64 = 120.0;
/// Ends that are further apart than this share are not at one level.
const WIDEST: f64 = 0.15;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Cause {
    AtLimit,
    /// After a climb to where other runs ended too.
    SameLevel,
    SameTimeOfDay,
    Unknown,
}

impl Cause {
    pub fn is_crash(self) -> bool {
        matches!(self, Self::AtLimit | Self::SameLevel)
    }

    pub fn end(self, reading: Field) -> End {
        match self {
            Self::AtLimit if reading.is_size() => End::Oom,
            Self::AtLimit | Self::SameLevel => End::Failed,
            Self::SameTimeOfDay | Self::Unknown => End::Stopped,
        }
    }
}

/// What the reading did in one run.
pub(super) struct Stretch {
    pub first: Level,
    pub last: Level,
    /// Its level at the end.
    pub top: f64,
    /// What it may have gained after the last sample.
    growth: f64,
    limit: Option<f64>,
    /// The least and the most in each quarter of the run.
    quarters: [(f64, f64); 4],
}

impl Stretch {
    pub fn between(graph: &Graph, restarts: &[Restart], width: usize) -> Vec<Self> {
        let mut all: Vec<Self> = Vec::new();
        for (level, point) in graph.levels() {
            let next = all.len().checked_sub(1).map(|at| restarts.get(at));
            if next.is_none_or(|next| next.is_some_and(|next| level.index >= next.first.index)) {
                let quarters = [(f64::INFINITY, 0.0); 4];
                all.push(Self {
                    first: level,
                    last: level,
                    top: 0.0,
                    growth: 0.0,
                    limit: None,
                    quarters,
                });
            }
            let end = restarts.get(all.len() - 1).map(|restart| restart.last);
            let Some(run) = all.last_mut().filter(|_| end.is_none_or(|it| level.index <= it.index))
            else {
                continue;
            };
            run.limit = graph.limits.of(graph.survey.main, graph.survey.main, &point).or(run.limit);
            run.add(level, end, width);
        }
        all
    }

    fn add(&mut self, level: Level, end: Option<Level>, width: usize) {
        let before = std::mem::replace(&mut self.last, level);
        let Some(end) = end else { return self.top = level.value };
        let samples = end.index - self.first.index + 1;
        let (least, most) = &mut self.quarters[4 * (level.index - self.first.index) / samples];
        (*least, *most) = (least.min(level.value), most.max(level.value));
        if end.index - level.index <= width.max(3) {
            self.top = self.top.max(level.value);
        }
        let usual = (self.top - self.first.value) / samples as f64;
        self.growth = usual.max(if width == 1 { level.value - before.value } else { 0.0 });
    }

    /// Whether it still rose in the second half of the run: its top, or the floor under its teeth.
    fn has_climbed(&self) -> bool {
        let [first, second, third, last] = self.quarters;
        let floor_rises = last.0.is_finite() && last.0 >= (1.1 * second.0).max(1.05 * third.0);
        self.top >= 1.05 * first.1.max(second.1) || floor_rises
    }

    pub fn begins_at(&self, level: f64) -> bool {
        self.first.value - level <= 0.1 * (self.top - level)
    }

    fn peak(&self) -> f64 {
        self.quarters.iter().fold(self.top, |peak, (_, most)| peak.max(*most))
    }

    fn reaches(&self, level: f64, leeway: f64) -> bool {
        self.top + self.growth >= (1.0 - leeway) * level
    }
}

/// One for each restart.
pub(super) fn causes(stretches: &[Stretch], restarts: &[Restart], every: f64) -> Vec<Cause> {
    let ended = &stretches[..restarts.len().min(stretches.len())];
    let is_at_limit = |run: &Stretch, leeway| run.limit.is_some_and(|it| run.reaches(it, leeway));
    let mut causes = vec![Cause::Unknown; ended.len()];
    let settle = |causes: &mut [Cause], cause, which: &dyn Fn(&[usize]) -> Vec<usize>| {
        let open = Vec::from_iter((0..causes.len()).filter(|at| causes[*at] == Cause::Unknown));
        which(&open).into_iter().for_each(|at| causes[at] = cause);
    };
    let those = |open: &[usize], is: &dyn Fn(&Stretch) -> bool| {
        Vec::from_iter(open.iter().copied().filter(|at| is(&ended[*at])))
    };
    // Surest first. A steady leak that is restarted every night also ends at the same level.
    settle(&mut causes, Cause::AtLimit, &|open| {
        those(open, &|run| run.has_climbed() && is_at_limit(run, 0.02))
    });
    settle(&mut causes, Cause::SameTimeOfDay, &|open| {
        // With few samples a day the evidence is weak, unless there is no exception.
        let all = on_a_timer(restarts, open, every, 0.1);
        let is_whole = all.len() == restarts.len().max(3) && every > 2.0 * 3_600.0;
        if is_whole { all } else { on_a_timer(restarts, open, every, 0.02) }
    });
    // The limit of a container also counts what the resident set leaves out.
    settle(&mut causes, Cause::AtLimit, &|open| {
        those(open, &|run| is_at_limit(run, if run.has_climbed() { 0.1 } else { 0.02 }))
    });
    settle(&mut causes, Cause::SameLevel, &|open| {
        at_a_ceiling(stretches, &those(open, &Stretch::has_climbed))
    });
    settle(&mut causes, Cause::SameTimeOfDay, &|open| on_a_timer(restarts, open, every, 0.1));
    causes
}

/// Those among `climbers` that ended at a level which stops runs.
fn at_a_ceiling(runs: &[Stretch], climbers: &[usize]) -> Vec<usize> {
    let mut by_top = climbers.to_vec();
    by_top.sort_by(|a, b| runs[*b].top.total_cmp(&runs[*a].top));
    // After the warm-up, in which few runs end.
    let start = quantile(climbers.iter().map(|at| runs[*at].quarters[0].1), 0.5).unwrap_or(0.0);
    // The highest few may have ended in a spike.
    let outliers = (0..=(climbers.len() / 4).min(5)).filter(|skip| *skip < climbers.len());
    let ceiling = outliers.clone().find_map(|skip| {
        let sorted = Vec::from_iter(by_top[skip..].iter().map(|at| &runs[*at]));
        let (agreeing, width) = crowd_at_top(&sorted, start, if skip == 0 { 0.04 } else { 0.002 })?;
        let higher = runs.iter().filter(|run| run.peak() > 1.04 * sorted[0].top).count();
        (3 * higher <= agreeing).then_some((sorted[0].top, width))
    });
    let mut found = Vec::from_iter(by_top.into_iter().filter(|at| {
        ceiling.is_some_and(|(top, width)| {
            runs[*at].reaches(top, (2.0 * width / top).clamp(0.04, WIDEST))
        })
    }));
    // Three in a row show a limit that has since been changed.
    for row in climbers.windows(3).filter(|row| row[2] - row[0] == 2) {
        let top = row.iter().map(|at| runs[*at].top).fold(0.0, f64::max);
        found.extend(row.iter().filter(|_| row.iter().all(|at| runs[*at].reaches(top, 0.01))));
    }
    found
}

/// How many of the highest runs end close together, and how close, if the chance of that is under
/// `doubt` for runs that are stopped anywhere on their way up from `start`.
fn crowd_at_top(highest_first: &[&Stretch], start: f64, doubt: f64) -> Option<(usize, f64)> {
    let (top, others) = (highest_first.first()?.top, highest_first.len() - 1);
    let (mut ways, mut best) = (0.0, (doubt.ln(), None));
    for (at, run) in highest_first.iter().enumerate().skip(1) {
        ways += ((others + 1 - at) as f64 / at as f64).ln();
        let width = (top - run.top).max(0.005 * top);
        let chance = ways + at as f64 * (width / (top - start).max(width)).ln();
        if chance < best.0 && run.reaches(top, WIDEST) {
            best = (chance, Some((at + 1, width)));
        }
    }
    best.1
}

/// Those among `open` that share a time of day, if the chance of that is under `doubt`.
fn on_a_timer(restarts: &[Restart], open: &[usize], every: f64, doubt: f64) -> Vec<usize> {
    let is_timed = |at: &usize| restarts[*at].first.time - restarts[*at].last.time <= 2.5 * every;
    let (mut open, mut found) = (Vec::from_iter(open.iter().copied().filter(is_timed)), Vec::new());
    let covers = |at: usize, time: f64| {
        let Restart { last, first, .. } = restarts[at];
        (time - last.time + TIMER_SLACK).rem_euclid(DAY)
            <= first.time - last.time + 2.0 * TIMER_SLACK
    };
    // A timer may fire several times a day, and summer time moves it.
    loop {
        let times = open.iter().take(100).map(|at| restarts[*at].first.time - every / 2.0);
        let groups =
            times.map(|time| Vec::from_iter(open.iter().copied().filter(|at| covers(*at, time))));
        let group = groups.max_by_key(Vec::len).unwrap_or_default();
        // The ways to pick so many, times the chance that the rest fall in with the first.
        let ways: f64 =
            (0..group.len()).map(|at| ((open.len() - at) as f64 / (at + 1) as f64).ln()).sum();
        let slot = ((every + 2.0 * TIMER_SLACK) / DAY).ln();
        let is_unlikely = ways + slot * (group.len() as f64 - 1.0) < doubt.ln();
        // Crashes that come every 40 hours share a time of day now and then.
        let is_next = |pair: &&[usize]| {
            let days = (restarts[pair[1]].first.time - restarts[pair[0]].first.time) / DAY;
            days > 0.5 && (pair[1] - pair[0] == 1 || days < 1.5 || doubt > 0.05)
        };
        let is_steady = 2 * group.windows(2).filter(is_next).count() >= group.len();
        let is_many = group.len() >= restarts.len().clamp(2, 3).max(restarts.len() / 8);
        if !(is_unlikely && is_steady && is_many) {
            return found;
        }
        open.retain(|at| group.binary_search(at).is_err());
        found.extend(group);
    }
}
