//! The readings of one run over time, thinned. These names are part of the stored format.
//!
//! They are for people and for `backtest`. No decision rests on them, so losing them does no harm.

mod folder;

use std::time::Duration;

pub use folder::{SERIES_FOLDER, SeriesFolder};
use jiff::Timestamp;
use serde::{Deserialize, Serialize, Serializer};

use super::{EndKind, Entry, Event, Outcome, Reading, RunId};
use crate::model::envelope::{self, Point};
use crate::units::seconds;

/// The most points of memory and of the heap, and of each other reading.
const POINTS_OF_SIZES: usize = 80;
const POINTS_OF_OTHERS: usize = 24;

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct RunSeries {
    #[serde(default, skip_serializing_if = "String::is_empty")]
    pub member: String,
    pub run: RunId,
    pub began: Timestamp,
    /// It is the first run of a new version.
    #[serde(default, skip_serializing_if = "std::ops::Not::not")]
    pub deployed: bool,
    /// The reading that was heading for its limit, by the run's latest forecast.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    #[serde(deserialize_with = "super::lenient::option")]
    pub foreseen: Option<Reading>,
    /// `None` while it runs, and if it went out of view for good.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub end: Option<RunEnd>,
    #[serde(deserialize_with = "super::lenient::list")]
    pub curves: Vec<Curve>,
}

#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub struct RunEnd {
    /// That of its event in the log.
    pub time: Timestamp,
    #[serde(rename = "uptime_s", with = "seconds")]
    pub uptime: Duration,
    pub outcome: Outcome,
    #[serde(default, skip_serializing_if = "EndKind::is_unknown")]
    pub kind: EndKind,
    #[serde(default, skip_serializing_if = "std::ops::Not::not")]
    pub early: bool,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Curve {
    pub reading: Reading,
    /// The latest.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub limit: Option<f32>,
    /// Uptimes and values.
    #[serde(serialize_with = "briefly")]
    pub points: Vec<Point>,
}

impl RunSeries {
    pub fn new(member: &str, run: RunId, began: Timestamp) -> Self {
        let (deployed, foreseen, end, curves) = Default::default();
        Self { member: member.into(), run, began, deployed, foreseen, end, curves }
    }

    pub fn add(&mut self, uptime: Duration, reading: Reading, value: f64, limit: Option<f64>) {
        let index = self.curves.iter().position(|it| it.reading == reading).unwrap_or_else(|| {
            self.curves.reserve_exact(1);
            self.curves.push(Curve { reading, limit: None, points: Vec::new() });
            self.curves.len() - 1
        });
        let most = if reading.is_size() { POINTS_OF_SIZES } else { POINTS_OF_OTHERS };
        let curve = &mut self.curves[index];
        curve.limit = limit.map(|limit| limit as f32).filter(|limit| limit.is_normal());
        envelope::add(&mut curve.points, (uptime.as_secs_f32(), value as f32), most);
    }

    pub fn curve(&self, reading: Reading) -> Option<&Curve> {
        self.curves.iter().find(|curve| curve.reading == reading && !curve.points.is_empty())
    }

    /// The uptimes of its first and its last sample.
    pub fn sampled(&self) -> Option<(f32, f32)> {
        let ends = |curve: &Curve| Some((curve.points.first()?.0, curve.points.last()?.0));
        self.curves.iter().filter_map(ends).reduce(|a, b| (a.0.min(b.0), a.1.max(b.1)))
    }
}

impl RunEnd {
    /// `None` for an event that ends no run.
    pub fn of(entry: &Entry) -> Option<Self> {
        let (outcome, uptime, kind, early) = match entry.event {
            Event::Failed { uptime, kind, early, .. } => (Outcome::Failed, uptime, kind, early),
            Event::Stopped { uptime, kind, early, .. } => (Outcome::Stopped, uptime, kind, early),
            Event::Rejuvenated { uptime, .. } => {
                (Outcome::Rejuvenated, uptime, EndKind::Unknown, false)
            }
            _ => return None,
        };
        Some(Self { time: entry.time, uptime, outcome, kind, early })
    }
}

/// Digits that say nothing would take a third of the room.
fn briefly<S: Serializer>(points: &[Point], out: S) -> Result<S::Ok, S::Error> {
    #[derive(Serialize)]
    #[serde(untagged)]
    enum Number {
        Whole(i64),
        Any(f32),
    }
    let brief = |number: f32| match number.abs() {
        1e4..1e15 => Number::Whole(number as i64),
        size if size.fract() == 0.0 && size < 1e4 => Number::Whole(number as i64),
        _ => Number::Any(number),
    };
    let millis = |time: f32| ((f64::from(time) * 1e3).floor() / 1e3) as f32;
    out.collect_seq(points.iter().map(|(time, value)| (brief(millis(*time)), brief(*value))))
}

#[cfg(test)]
mod tests;
