//! Whether an action helped, once it has had time to.

use super::stay::is_clearly_below;
use crate::config::{Level, Policy};
use crate::events::{ActionRecord, Effect, Event, Settled};
use crate::policy::context::Context;
use crate::policy::readings::{Readings, sample_life};
use crate::units::{Mono, from_seconds};

/// A reading that stays unknown this many times as long as a sample is good is not waited for.
const MOST_PATIENCE: f64 = 10.0;

/// The run has been in view `since`.
pub fn judge(cx: &mut Context, readings: &mut Readings, since: Mono) {
    let (Some(attempt), Some(run)) = (cx.logged().attempt.clone(), cx.run()) else { return };
    let (Some(done), record) = (attempt.done, &attempt.record) else { return };
    let mut levels = cx.policy.ladders.iter().flatten();
    let Some(level) = levels.find(|l| l.name == record.level && l.reading == record.reading) else {
        return settle(cx, Effect::Unknown, None, "its level is gone".into());
    };
    let is_new_run = run.id != attempt.run;
    // A last resort is only done when it has settled, and a new run has to warm up.
    let settled = if record.last_resort { done } else { done + level.settle };
    let at = settled.max(run.since + cx.policy.min_age());
    if !run.ready || !cx.has_come(at) {
        return;
    }
    let Some(run) = readings.of_run(cx) else { return };
    let Some(value) = run.value_since(level.reading, at) else {
        if cx.has_come(at.max(since) + from_seconds(MOST_PATIENCE * sample_life(cx.policy))) {
            settle(cx, Effect::Unknown, None, format!("{} is unknown", record.reading));
        }
        return;
    };
    // What a new run has leaked since is not the fault of the action.
    let leak = run.track(record.reading).filter(|track| is_new_run && track.is_steady());
    let after = leak.map_or(value, |track| track.baseline());
    if !is_new_run && is_clearly_below(after, record.before) {
        readings.start_afresh(record.reading);
    }
    let (effect, verdict) = match is_clearly_below(after, record.above) {
        true => (Effect::Helped, "it helped"),
        false => (Effect::NoHelp, "it did not help enough"),
    };
    let [old, new, above] = [record.before, after, record.above].map(|v| record.reading.show(v));
    let aside = if is_new_run { ", in a new run" } else { "" };
    let reason = format!("{verdict}: from {old} to {new}{aside}, with the threshold at {above}");
    settle(cx, effect, Some(after), reason);
}

pub fn settle(cx: &mut Context, effect: Effect, after: Option<f64>, reason: String) {
    let Some(attempt) = cx.logged().attempt.clone() else { return };
    let settled = Settled {
        effect,
        takes: attempt.takes,
        after,
        recovered: after.map(|after| attempt.record.before - after),
        to: after.and_then(|after| Some(level_at(cx.policy, &attempt.record, after)?.name.clone())),
        run_ended: cx.run().is_none_or(|run| run.id != attempt.run),
        reason,
        record: attempt.record,
    };
    cx.record(Event::ActionSettled(Box::new(settled)));
}

fn level_at<'a>(policy: &'a Policy, record: &ActionRecord, value: f64) -> Option<&'a Level> {
    let mut ladders = policy.ladders.iter();
    let ladder = ladders.find(|ladder| ladder.iter().any(|level| level.name == record.level))?;
    ladder.iter().rfind(|level| !is_clearly_below(value, level.above))
}
