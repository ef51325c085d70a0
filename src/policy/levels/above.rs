//! How long a run has been at or above the threshold of each level.

use std::collections::BTreeMap;
use std::time::Duration;

use crate::config::Level;
use crate::policy::readings::{LiveRun, sample_life};
use crate::units::Mono;

/// By level.
#[derive(Default)]
pub struct TimesAbove(BTreeMap<String, TimeAbove>);

struct TimeAbove {
    above: f64,
    began: Mono,
    /// The time in which the reading was unknown is left out.
    lasted: Duration,
    /// The latest sample, if it had the reading.
    seen: Option<Mono>,
    has_alarmed: bool,
}

impl TimesAbove {
    /// Takes in a new sample.
    pub fn follow(&mut self, run: LiveRun) {
        let (now, mut old) = (run.now.mono, std::mem::take(&mut self.0));
        for level in run.policy.ladders.iter().flatten() {
            let old = old.remove(&level.name).filter(|time| time.above == level.above);
            let time = match (old, run.value_since(level.reading, now)) {
                (Some(time), None) => TimeAbove { seen: None, ..time },
                (Some(time), Some(value)) if value >= level.above => {
                    let gap = time.seen.map(|seen| now - seen);
                    let gap = gap.filter(|gap| gap.as_secs_f64() <= sample_life(run.policy));
                    TimeAbove {
                        lasted: time.lasted + gap.unwrap_or_default(),
                        seen: Some(now),
                        ..time
                    }
                }
                (None, Some(value)) if value >= level.above => {
                    let (above, lasted) = (level.above, Duration::ZERO);
                    TimeAbove { above, began: now, lasted, seen: Some(now), has_alarmed: false }
                }
                _ => continue,
            };
            self.0.insert(level.name.clone(), time);
        }
    }

    /// Since when it has been above, if that is long enough for the level's action.
    pub fn has_lasted(&self, level: &Level) -> Option<Mono> {
        let time = self.0.get(&level.name).filter(|time| time.above == level.above)?;
        (time.seen.is_some() && time.lasted >= level.lasting).then_some(time.began)
    }

    /// True once for each time above.
    pub fn may_alarm(&mut self, level: &Level) -> bool {
        let time = self.0.get_mut(&level.name);
        time.is_some_and(|time| !std::mem::replace(&mut time.has_alarmed, true))
    }
}
