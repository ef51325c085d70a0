//! Whether an action helped, once it has had time to.

use super::is_clearly_below;
use crate::config::Level;
use crate::events::{ActionRecord, Effect, Event, Settled};
use crate::policy::process::Process;
use crate::units::from_seconds;

/// A reading that stays unknown this many times as long as a sample is good is not waited for.
const MOST_PATIENCE: f64 = 10.0;

impl Process<'_> {
    pub(super) fn judge(&mut self, member: &str) {
        let Some(attempt) = self.attempt(member) else { return };
        let (Some(done), Some(run)) = (attempt.done, self.run(member)) else { return };
        let record = &attempt.record;
        let mut levels = self.policy.ladders.iter().flatten();
        let Some(level) = levels.find(|l| l.name == record.level && l.reading == record.reading)
        else {
            return self.settle(member, Effect::Unknown, None, "its level is gone".into());
        };
        let is_new_run = run.id != attempt.run;
        // A last resort is only done when it has settled, and a new run has to warm up.
        let settled = if record.last_resort { done } else { done + level.settle };
        let at = settled.max(run.since + self.policy.min_age());
        if !run.ready || !self.has_come(at) {
            return;
        }
        let Some(value) = self.sampled_since(member, level, at) else {
            let from = at.max(self.member(member).main_process.1);
            if self.has_come(from + from_seconds(MOST_PATIENCE * self.patience())) {
                self.settle(
                    member,
                    Effect::Unknown,
                    None,
                    format!("{} is unknown", record.reading),
                );
            }
            return;
        };
        // What a new run has leaked since is not the fault of the action.
        let leak =
            self.track(member, record.reading).filter(|track| is_new_run && track.is_steady());
        let after = leak.map_or(value, |track| track.baseline());
        if !is_new_run && is_clearly_below(after, record.before) {
            self.start_trend_afresh(member, record.reading);
        }
        let (effect, verdict) = match is_clearly_below(after, record.above) {
            true => (Effect::Helped, "it helped"),
            false => (Effect::NoHelp, "it did not help enough"),
        };
        let [old, new, above] =
            [record.before, after, record.above].map(|v| record.reading.show(v));
        let aside = if is_new_run { ", in a new run" } else { "" };
        let reason =
            format!("{verdict}: from {old} to {new}{aside}, with the threshold at {above}");
        self.settle(member, effect, Some(after), reason);
    }

    pub(super) fn settle(
        &mut self,
        member: &str,
        effect: Effect,
        after: Option<f64>,
        reason: String,
    ) {
        let Some(attempt) = self.attempt(member) else { return };
        let settled = Settled {
            effect,
            takes: attempt.takes,
            after,
            recovered: after.map(|after| attempt.record.before - after),
            to: after.and_then(|after| Some(self.level_at(&attempt.record, after)?.name.clone())),
            run_ended: self.run(member).is_none_or(|run| run.id != attempt.run),
            reason,
            record: attempt.record,
        };
        self.record(member, Event::ActionSettled(Box::new(settled)));
    }

    fn level_at(&self, record: &ActionRecord, value: f64) -> Option<&Level> {
        let mut ladders = self.policy.ladders.iter();
        let ladder =
            ladders.find(|ladder| ladder.iter().any(|level| level.name == record.level))?;
        ladder.iter().rfind(|level| !is_clearly_below(value, level.above))
    }
}
