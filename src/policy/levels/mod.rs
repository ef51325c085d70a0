//! Levels of degradation: which one a run is in, which action it calls for, and what came of that.

mod act;
mod choose;
mod judge;

use std::collections::BTreeMap;
use std::time::Duration;

pub(super) use act::Acting;

use super::process::Process;
use crate::config::Level;
use crate::events::{Event, Exit, LEVEL_ENTRIES_LOGGED};
use crate::units::Mono;

/// A reading has left a level only under this share of the threshold, so that noise is no news.
const CLEARLY_BELOW: f64 = 0.95;

/// By level, how long the run has been at or above its threshold.
pub(super) type TimesAbove = BTreeMap<String, TimeAbove>;

pub(super) struct TimeAbove {
    above: f64,
    began: Mono,
    /// The time in which the reading was unknown is left out.
    lasted: Duration,
    /// The latest sample, if it had the reading.
    seen: Option<Mono>,
    alarmed: bool,
}

fn is_clearly_below(value: f64, threshold: f64) -> bool {
    value < CLEARLY_BELOW * threshold
}

impl Process<'_> {
    /// Takes in a new sample.
    pub(super) fn follow_levels(&mut self, member: &str) {
        let policy = self.policy;
        let is_known = |name: &String| policy.ladders.iter().flatten().any(|l| l.name == *name);
        self.member(member).gauges.spells.retain(|name, _| is_known(name));
        for name in self.stays(member).into_iter().filter(|name| !is_known(name)) {
            self.leave_level(member, name, self.now.mono, Exit::Reconfigured, None);
        }
        for ladder in &policy.ladders {
            let value = self.sampled_since(member, &ladder[0], self.now.mono);
            ladder.iter().for_each(|level| self.follow_spell(member, level, value));
            if let Some(value) = value {
                self.follow_stay(member, ladder, value);
            }
        }
        self.rearm(member);
    }

    /// The level's reading, if it was taken at `since` or later.
    fn sampled_since(&self, member: &str, level: &Level, since: Mono) -> Option<f64> {
        let (time, value) = self.track(member, level.reading)?.latest();
        (time >= (since - self.run(member)?.since).as_secs_f64()).then_some(value)
    }

    fn follow_spell(&mut self, member: &str, level: &Level, value: Option<f64>) {
        let (now, patience) = (self.now.mono, self.patience());
        let spells = &mut self.member(member).gauges.spells;
        let old = spells.remove(&level.name).filter(|spell| spell.above == level.above);
        let spell = match (old, value) {
            (Some(spell), None) => TimeAbove { seen: None, ..spell },
            (Some(spell), Some(value)) if value >= level.above => {
                let gap = spell.seen.map(|seen| now - seen);
                let gap = gap.filter(|gap| gap.as_secs_f64() <= patience).unwrap_or_default();
                TimeAbove { lasted: spell.lasted + gap, seen: Some(now), ..spell }
            }
            (None, Some(value)) if value >= level.above => {
                let (above, lasted) = (level.above, Duration::ZERO);
                TimeAbove { above, began: now, lasted, seen: Some(now), alarmed: false }
            }
            _ => return,
        };
        spells.insert(level.name.clone(), spell);
    }

    fn follow_stay(&mut self, member: &str, ladder: &[Level], value: f64) {
        let stays = self.stays(member);
        let old = ladder.iter().position(|level| stays.contains(&level.name));
        let reached = ladder.iter().rposition(|level| value >= level.above);
        let kept = ladder.iter().rposition(|level| !is_clearly_below(value, level.above));
        let new = reached.max(kept.min(old));
        if new == old {
            return;
        }
        let to = new.map(|index| &ladder[index]);
        if let Some(old) = old {
            let cause = match self.attempt(member) {
                _ if new > Some(old) => Exit::Rose,
                Some(_) => Exit::Action,
                None => Exit::Fell,
            };
            self.leave_level(member, ladder[old].name.clone(), self.now.mono, cause, to);
        }
        let has_room =
            self.run(member).is_some_and(|run| run.levels.entries < LEVEL_ENTRIES_LOGGED);
        if let Some(Level { name, reading, .. }) = to.filter(|_| has_room) {
            self.record(
                member,
                Event::LevelEntered { level: name.clone(), reading: *reading, value },
            );
        }
    }

    /// If `event` ends the run, it first leaves its levels.
    pub(super) fn leave_levels_before(&mut self, member: &str, event: &Event) {
        let (uptime, cause) = match event {
            Event::Failed { uptime, .. } => (*uptime, Exit::Failed),
            Event::Rejuvenated { uptime, .. } => (*uptime, Exit::Rejuvenated),
            Event::Stopped { uptime, .. } => (*uptime, Exit::Stopped),
            _ => return,
        };
        let Some(end) = self.run(member).map(|run| run.since + uptime) else { return };
        for name in self.stays(member) {
            self.leave_level(member, name, end, cause, None);
        }
    }

    fn leave_level(
        &mut self,
        member: &str,
        level: String,
        at: Mono,
        cause: Exit,
        to: Option<&Level>,
    ) {
        if let Some(since) = self.run(member).and_then(|run| run.levels.stays.get(&level)) {
            let (lasted, to) = (at - *since, to.map(|level| level.name.clone()));
            self.record(member, Event::LevelLeft { level, lasted, cause, to });
        }
    }

    fn stays(&self, member: &str) -> Vec<String> {
        self.run(member).iter().flat_map(|run| run.levels.stays.keys().cloned()).collect()
    }

    /// Actions that did not help get another chance once the trouble is over. A run that is still
    /// warming up does not show that it is.
    fn rearm(&mut self, member: &str) {
        let Some(logged) = self.member_state(member) else { return };
        let is_grown = |since: Mono| self.now.mono - since >= self.policy.min_age();
        if !logged.run.as_ref().is_some_and(|run| run.ready && is_grown(run.since)) {
            return;
        }
        let over = logged.spent.iter().filter(|(_, spent)| {
            self.value(member, spent.reading).is_some_and(|now| is_clearly_below(now, spent.above))
        });
        let levels: Vec<_> = over.map(|(name, _)| name.clone()).collect();
        if !levels.is_empty() {
            self.record(member, Event::ActionsRearmed { levels });
        }
    }
}
