//! Which action the levels call for.

use std::time::Duration;

use super::above::TimesAbove;
use crate::config::{Level, Remedy};
use crate::events::{ActionKind, ActionRecord, AlarmKind};
use crate::policy::context::Context;
use crate::policy::readings::{Readings, sample_life};
use crate::units::{from_seconds, show_duration};

/// A command that may be a reboot is not run again for this long.
const REBOOT_GAP: Duration = Duration::from_secs(86_400);
/// The gap between two uses of a partial action doubles at most this often.
const MOST_DOUBLINGS: u32 = 4;

/// The action of the highest level that has lasted, or else the next that may still help.
pub fn choose<'l>(
    cx: &mut Context,
    readings: &Readings,
    times: &mut TimesAbove,
    ladder: &'l [Level],
) -> Option<(&'l Level, ActionRecord)> {
    let run = readings.of_run(cx)?;
    let (before, earliest) = (run.value(ladder[0].reading)?, run.earliest());
    let has_lasted = |level: &Level| times.has_lasted(level).is_some();
    let above = ladder.iter().rfind(|level| has_lasted(level))?.above;
    let index = ladder.iter().position(|level| level.above == above && has_lasted(level))?;
    let (from, began) = (&ladder[index], times.has_lasted(&ladder[index])?);
    if !cx.has_come(earliest) {
        return None;
    }
    // However high the reading, a restart is tried before anything worse.
    let restart = ladder[..index].iter().rposition(|level| level.remedy == Remedy::Restart);
    let first = restart.filter(|_| from.is_last_resort).unwrap_or(index);
    let Some(level) = ladder[first..].iter().find(|level| may_help(cx, level, from)) else {
        // A reading that hovers begins a new time above, and is no reason for another alarm.
        if times.may_alarm(from) && !cx.history.has_alarm_about(AlarmKind::NothingHelps, cx.member)
        {
            give_up(cx, from);
        }
        return None;
    };
    let repeats = pace(cx, level)?;
    let entered = cx.run()?.levels.stays.get(&from.name).map_or(began, |since| began.min(*since));
    let record = ActionRecord {
        level: level.name.clone(),
        action: level.remedy.kind(),
        from: from.name.clone(),
        above,
        reading: level.reading,
        before,
        wait: cx.now.mono - entered,
        repeats,
        last_resort: level.is_last_resort,
    };
    Some((level, record))
}

fn may_help(cx: &Context, level: &Level, from: &Level) -> bool {
    let kind = level.remedy.kind();
    let is_spent = cx.logged().spent.iter().any(|(name, spent)| {
        // One restart is as good as another.
        let is_same = spent.action == kind && (*name == level.name || kind == ActionKind::Restart);
        is_same && spent.reading == from.reading && spent.above >= from.above
    });
    let is_too_soon = cx.history.commands.get(&level.name).is_some_and(|last| {
        // The clock may be behind after a boot.
        let ago = cx.now.wall.duration_since(last.time).unsigned_abs();
        // Our own reboot says nothing of what a command did to another machine.
        let may_have_rebooted = last.before_reboot && !cx.capabilities.is_remote;
        (level.is_last_resort || may_have_rebooted) && ago < REBOOT_GAP
    });
    !(is_spent || (kind == ActionKind::Command && is_too_soon))
}

/// How often in a row the action will have come at the first chance. `None` before that chance.
fn pace(cx: &mut Context, level: &Level) -> Option<u32> {
    let Some(&(last, repeats)) = cx.run()?.levels.actions.get(&level.name) else { return Some(0) };
    let life = from_seconds(sample_life(cx.policy));
    let gap = cx.policy.min_age().max(level.settle).max(life);
    let allowed = last + gap.saturating_mul(1 << repeats.min(MOST_DOUBLINGS));
    let is_prompt = cx.now.mono <= allowed + life;
    cx.has_come(allowed).then_some(if is_prompt { repeats.saturating_add(1) } else { 0 })
}

fn give_up(cx: &mut Context, from: &Level) {
    let has_last_resort = cx.policy.ladders.iter().flatten().any(|at| at.is_last_resort);
    let reboot = format!(", or may be a reboot and ran within {}", show_duration(REBOOT_GAP));
    cx.alarm(AlarmKind::NothingHelps.raised(format!(
        "for `{}`: {} is at {} or more, and each action has not helped{}; \
         if that is its normal level, raise `above`",
        from.name,
        from.reading,
        from.reading.show(from.above),
        if has_last_resort { reboot.as_str() } else { "" },
    )));
}
