//! Whether a recorded reading leaks, how fast, and when it will reach its limit.

use serde::Serialize;

use super::shared::{capitalized, rough_bytes, show_span};
use crate::events::Reading;
use crate::model::growth::{Growth, Shape};
use crate::simulation::backtest::{Replay, Trace};
use crate::units::{DAY, HOUR, round_to_digits, show_bytes, show_number};

/// No trend holds for longer than this, so a later date would be false precision.
const HORIZON: f64 = 365.0 * DAY;

/// One reading of one process.
#[derive(Clone, Copy)]
pub struct Outlook<'a> {
    process: &'a str,
    pub trace: &'a Trace,
    /// The level at which runs were seen to crash, which stands in for an unknown limit.
    crash_level: Option<f64>,
    /// The last run had not ended.
    is_running: bool,
}

#[derive(Serialize)]
pub struct GrowthJson<'a> {
    process: &'a str,
    reading: Reading,
    trend: &'static str,
    rise: Option<f64>,
    value: f64,
    limit: Option<f64>,
    left_s: Option<f64>,
    summary: String,
}

impl<'a> Outlook<'a> {
    pub fn all(replay: &'a Replay) -> impl Iterator<Item = Self> {
        let is_running = replay.runs.last().is_some_and(|run| run.end.is_none());
        let level = replay.series.judgment.as_ref().and_then(|judgment| judgment.level);
        replay.traces.iter().map(move |trace| {
            let crash_level = level.filter(|_| trace.reading == replay.series.reading);
            Self { process: &replay.series.name, trace, crash_level, is_running }
        })
    }

    /// Each reading that leaks, and the first in any case, unless it only hides a leaking heap.
    pub fn notable(replay: &'a Replay) -> impl Iterator<Item = Self> {
        let heap_leaks =
            Self::all(replay).any(|it| it.trace.reading == Reading::Heap && it.leaks());
        let all = Self::all(replay).enumerate();
        all.filter(move |(index, it)| (*index == 0 && !heap_leaks) || it.leaks()).map(|(_, it)| it)
    }

    pub fn leaks(self) -> bool {
        self.trace.growth.shape.is_leak()
    }

    pub fn sentences(self) -> Vec<String> {
        [self.trend()].into_iter().chain(self.forecast()).collect()
    }

    fn trend(self) -> String {
        let Trace { reading, growth: Growth { shape, seen_for, level, .. }, .. } = *self.trace;
        let (name, level, seen_for) =
            (capitalized(&reading.to_string()), self.amount(level), show_span(seen_for));
        let doubt = format!("Cannot tell yet whether {reading} leaks");
        match shape {
            Shape::TooShort => format!("{doubt}: there are too few samples, or too little time."),
            Shape::Unclear => format!("{doubt}: it has risen to {level}, but not steadily."),
            Shape::Rising { rate } => format!(
                "{doubt}: it grows by {}, but over {seen_for} a warm-up or a busy day looks the same.",
                self.pace(rate)
            ),
            Shape::Leak { rate } => format!("{name} is leaking: it grows by {}.", self.pace(rate)),
            Shape::Surge { rate } => format!(
                "{name} starts leaking late in a run, and then grows by {}.",
                self.pace(rate)
            ),
            Shape::Slowing { rate } => format!(
                "{name} levels off near {level}. After its first climb it gains only {} a day, which is a slow leak at most.",
                self.rough(rate * DAY)
            ),
            Shape::Levelled { from, lasted } => format!(
                "{name} has stopped growing: it rose from {} to {level}, and then stayed there for {}.",
                self.amount(from),
                show_span(lasted)
            ),
            Shape::Flat => format!("{name} shows no leak in {seen_for}. It is at about {level}."),
        }
    }

    fn forecast(self) -> Option<String> {
        let Trace { reading, limit, growth: Growth { shape, peak, .. }, .. } = *self.trace;
        shape.rate()?;
        let goal = match (limit, self.crash_level) {
            (Some(limit), _) => format!("its limit of {}", self.amount(limit)),
            (None, Some(level)) => format!("{}, where it has crashed,", self.amount(level)),
            (None, None) => {
                let flag = limit_flag(reading)?;
                return Some(format!(
                    "To see when it would reach its limit, give that with {flag}."
                ));
            }
        };
        let (left, now) = (self.left()?, self.amount(peak));
        Some(match self.is_running {
            true if left == 0.0 => format!("It is at {now}, so it has reached {goal} already."),
            true => format!("It is at {now}, and at that pace reaches {goal} in {}.", about(left)),
            false => format!("At that pace a fresh run reaches {goal} in {}.", about(left)),
        })
    }

    /// In seconds, until the run that is going reaches the limit, or else until a fresh one does.
    fn left(self) -> Option<f64> {
        let (growth, limit) = (&self.trace.growth, self.trace.limit.or(self.crash_level)?);
        if self.is_running { growth.time_left(limit) } else { growth.life(limit) }
    }

    /// For a table, the trend and the time left of the reading that leaks, or else of the first.
    pub fn cells(replay: &'a Replay) -> [String; 2] {
        let leaking = Self::all(replay).find(|it| it.leaks());
        leaking.or(Self::all(replay).next()).map(Self::own_cells).unwrap_or_default()
    }

    fn own_cells(self) -> [String; 2] {
        let Trace { reading, growth, .. } = self.trace;
        let daily = |rate: f64| self.rough(rate * DAY);
        let trend = match growth.shape {
            Shape::TooShort | Shape::Unclear | Shape::Rising { .. } => "cannot tell yet".into(),
            Shape::Leak { rate } => format!("leaks {} a day", daily(rate)),
            Shape::Surge { rate } => format!("leaks late, {} an hour", self.rough(rate * HOUR)),
            Shape::Slowing { rate } => format!("levels off, +{} a day", daily(rate)),
            Shape::Levelled { .. } => "stopped growing".into(),
            Shape::Flat => "no leak".into(),
        };
        let which = match reading {
            Reading::Fds => "open files: ",
            Reading::Heap => "heap: ",
            _ => "",
        };
        let left = self.left().filter(|_| self.is_running);
        [format!("{which}{trend}"), left.map(about).unwrap_or_default()]
    }

    pub fn json(self) -> GrowthJson<'a> {
        let Trace { reading, limit, growth, .. } = *self.trace;
        let trend = match growth.shape {
            Shape::TooShort | Shape::Unclear | Shape::Rising { .. } => "unknown",
            Shape::Leak { .. } | Shape::Surge { .. } => "leak",
            Shape::Slowing { .. } => "levelling_off",
            Shape::Levelled { .. } => "stopped",
            Shape::Flat => "flat",
        };
        GrowthJson {
            process: self.process,
            reading,
            trend,
            rise: growth.shape.rate(),
            value: growth.peak,
            limit: limit.or(self.crash_level),
            left_s: self.left().filter(|_| self.is_running),
            summary: self.sentences().join(" "),
        }
    }

    /// In no unit of time that is far longer than what was seen.
    fn pace(self, rate: f64) -> String {
        let per = |time: f64, name| format!("{} {name}", self.rough(rate * time));
        match self.trace.growth.seen_for {
            ..HOUR => per(60.0, "a minute"),
            ..DAY => per(HOUR, "an hour"),
            _ => format!("{}, or {}", per(HOUR, "an hour"), per(DAY, "a day")),
        }
    }

    /// The sentence has named the reading already.
    fn amount(self, value: f64) -> String {
        match self.trace.reading {
            Reading::Memory | Reading::Heap => show_bytes(value),
            _ => show_number(value.round()),
        }
    }

    /// A rate is good to two digits.
    fn rough(self, value: f64) -> String {
        match self.trace.reading {
            Reading::Memory | Reading::Heap => rough_bytes(value),
            _ => show_number(round_to_digits(value, 2)),
        }
    }
}

pub fn limit_flag(reading: Reading) -> Option<&'static str> {
    match reading {
        Reading::Memory => Some("--memory-limit"),
        Reading::Heap => Some("--heap-limit"),
        Reading::Fds => Some("--fds-limit"),
        _ => None,
    }
}

fn about(left: f64) -> String {
    if left > HORIZON { "over a year".into() } else { format!("about {}", show_span(left)) }
}
