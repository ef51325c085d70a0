//! Logs the levels that a run enters and leaves.

use crate::config::Level;
use crate::events::{Event, Exit, LEVEL_ENTRIES_LOGGED};
use crate::policy::context::Context;
use crate::policy::readings::{LiveRun, Readings};
use crate::units::Mono;

/// A reading has left a level only under this share of the threshold, so that noise is no news.
const CLEARLY_BELOW: f64 = 0.95;

pub fn is_clearly_below(value: f64, threshold: f64) -> bool {
    value < CLEARLY_BELOW * threshold
}

/// Takes in a new sample.
pub fn follow(cx: &mut Context, readings: &Readings) {
    let (now, ladders) = (cx.now.mono, &cx.policy.ladders);
    let is_known = |name: &String| ladders.iter().flatten().any(|level| level.name == *name);
    for name in stays(cx).into_iter().filter(|name| !is_known(name)) {
        leave(cx, name, now, Exit::Reconfigured, None);
    }
    for ladder in ladders {
        if let Some(value) =
            readings.of_run(cx).and_then(|it| it.value_since(ladder[0].reading, now))
        {
            follow_ladder(cx, ladder, value);
        }
    }
    if let Some(event) = readings.of_run(cx).and_then(|run| rearmed(cx, run)) {
        cx.record(event);
    }
}

fn follow_ladder(cx: &mut Context, ladder: &[Level], value: f64) {
    let stays = stays(cx);
    let old = ladder.iter().position(|level| stays.contains(&level.name));
    let reached = ladder.iter().rposition(|level| value >= level.above);
    let kept = ladder.iter().rposition(|level| !is_clearly_below(value, level.above));
    let new = reached.max(kept.min(old));
    if new == old {
        return;
    }
    let to = new.map(|index| &ladder[index]);
    if let Some(old) = old {
        let cause = match cx.logged().attempt {
            _ if new > Some(old) => Exit::Rose,
            Some(_) => Exit::Action,
            None => Exit::Fell,
        };
        leave(cx, ladder[old].name.clone(), cx.now.mono, cause, to);
    }
    let has_room = cx.run().is_some_and(|run| run.levels.entries < LEVEL_ENTRIES_LOGGED);
    if let Some(Level { name, reading, .. }) = to.filter(|_| has_room) {
        cx.record(Event::LevelEntered { level: name.clone(), reading: *reading, value });
    }
}

/// For a run that ends.
pub fn leave_all(cx: &mut Context, at: Mono, cause: Exit) {
    for name in stays(cx) {
        leave(cx, name, at, cause, None);
    }
}

fn leave(cx: &mut Context, level: String, at: Mono, cause: Exit, to: Option<&Level>) {
    if let Some(since) = cx.run().and_then(|run| run.levels.stays.get(&level)) {
        let (lasted, to) = (at - *since, to.map(|level| level.name.clone()));
        cx.record(Event::LevelLeft { level, lasted, cause, to });
    }
}

fn stays(cx: &Context) -> Vec<String> {
    cx.run().iter().flat_map(|run| run.levels.stays.keys().cloned()).collect()
}

/// Actions that did not help get another chance once the trouble is over. A run that is still
/// warming up does not show that it is.
fn rearmed(cx: &Context, run: LiveRun) -> Option<Event> {
    let is_grown = run.open.ready && cx.now.mono - run.open.since >= cx.policy.min_age();
    let over = cx.logged().spent.iter().filter(|(_, spent)| {
        is_grown && run.value(spent.reading).is_some_and(|now| is_clearly_below(now, spent.above))
    });
    let levels: Vec<_> = over.map(|(name, _)| name.clone()).collect();
    (!levels.is_empty()).then_some(Event::ActionsRearmed { levels })
}
