//! Follows the memory of each part of a run that has a limit of its own, and says which decides.

use std::sync::Arc;
use std::time::Duration;

use super::fact::Part;
use super::learner::exhaustion::reserve;
use crate::events::Reading;
use crate::model::climb::Climb;
use crate::model::trend::Track;

#[derive(Default)]
pub struct Parts {
    all: Vec<Followed>,
    /// If the latest sample had several.
    deciding: Option<Arc<str>>,
}

#[derive(Default)]
pub struct Followed {
    name: Arc<str>,
    has_cache: bool,
    pub track: Track,
    pub climb: Climb,
    pub limit: Option<f64>,
    pub lag: Duration,
}

impl Parts {
    /// Returns the one of them that is nearest its limit.
    pub fn add(&mut self, uptime: Duration, sample: &[Part]) -> Option<&Followed> {
        let places = Vec::from_iter(sample.iter().map(|part| self.follow(uptime, part)));
        let nearest = (places.into_iter().map(|place| &self.all[place])).min_by(|a, b| {
            (a.time_left().total_cmp(&b.time_left()))
                .then(b.share().total_cmp(&a.share()))
                .then(b.memory().total_cmp(&a.memory()))
        })?;
        self.deciding = (sample.len() > 1).then(|| nearest.name.clone());
        Some(nearest)
    }

    pub fn deciding(&self) -> Option<&str> {
        self.deciding.as_deref()
    }

    fn follow(&mut self, uptime: Duration, part: &Part) -> usize {
        let is_same = |it: &Followed| it.name == part.name && it.has_cache == part.has_cache;
        let place = self.all.iter().position(is_same).unwrap_or_else(|| {
            let (name, has_cache) = (part.name.clone(), part.has_cache);
            self.all.reserve_exact(1);
            self.all.push(Followed { name, has_cache, ..Followed::default() });
            self.all.len() - 1
        });
        let followed = &mut self.all[place];
        followed.track.add(uptime.as_secs_f64(), part.memory);
        followed.climb.add(uptime.as_secs_f64(), part.memory);
        (followed.limit, followed.lag) = (part.limit, part.lag);
        place
    }
}

impl Followed {
    fn memory(&self) -> f64 {
        self.track.latest().1
    }

    fn share(&self) -> f64 {
        self.limit.map_or(0.0, |limit| self.memory() / limit)
    }

    /// In seconds. One that rests high must not hide one that is on its way up.
    fn time_left(&self) -> f64 {
        let Some(limit) = self.limit.filter(|limit| self.climb.heads_for(*limit)) else {
            return f64::INFINITY;
        };
        let room = limit * (1.0 - reserve(Reading::Memory)) - self.climb.high();
        let pace = self.climb.pace().or(self.track.rise());
        pace.map_or(f64::INFINITY, |pace| room.max(0.0) / pace)
    }
}
