//! Follows how the current run ages, and says what that calls for.

use std::time::Duration;

use super::context::Context;
use super::fact::Measurement;
use super::gates::Gates;
use super::gates::table::Situation;
use super::gates::verdict::Cause;
use super::levels::above::TimesAbove;
use super::levels::{choose, judge, stay};
use super::operation::state::Plan;
use super::readings::{LimitOf, Readings};
use super::scheduler::announce::Announcer;
use super::scheduler::due;
use super::slowness::Slowness;
use crate::config::Remedy;
use crate::events::{Event, Reading, RunId};
use crate::units::Mono;

/// A run's age is logged whenever it has grown by this share, within these bounds.
const ALIVE_SHARE: u32 = 4;
const ALIVE_GAP: (Duration, Duration) = (Duration::from_secs(1), Duration::from_secs(86_400));

/// For one run.
#[derive(Default)]
pub struct Aging {
    readings: Readings,
    times_above: TimesAbove,
    announcer: Announcer,
    slowness: Slowness,
    /// A level's action is due, and held back.
    level_waits: bool,
}

impl Aging {
    pub fn of_next_run(&self) -> Self {
        Self { slowness: self.slowness.of_next_run(), ..Self::default() }
    }

    pub fn readings(&self) -> &Readings {
        &self.readings
    }

    /// Returns whether the run may now turn out to be overdue, on a reading that is new for it.
    pub fn on_measured(
        &mut self,
        cx: &mut Context,
        run: &RunId,
        sample: &Measurement,
        check_is_doubtful: bool,
    ) -> bool {
        let Some(since) = cx.run_with_id(run).map(|open| open.since) else {
            return false;
        };
        let is_new = self.readings.add(cx, cx.now.mono - since, sample);
        if let Some(event) = self.readings.of_run(cx).and_then(due::high_start) {
            cx.record(event);
        }
        self.readings.of_run(cx).into_iter().for_each(|run| self.times_above.follow(run));
        stay::follow(cx, &self.readings);
        self.announcer.follow_forecast(cx, &self.readings, check_is_doubtful);
        if sample.value(Reading::Latency).is_some() {
            self.slowness.follow(cx, &self.readings);
        }
        is_new
    }

    pub fn note_memory_limit(&mut self, whose: LimitOf) {
        self.readings.memory_limit_of = whose;
    }

    pub fn start_afresh(&mut self, reading: Reading) {
        self.readings.start_afresh(reading);
    }

    pub fn rearm_alarm(&mut self) {
        self.announcer.rearm();
    }

    /// The run has been in view `since`.
    pub fn judge_action(&mut self, cx: &mut Context, since: Mono) {
        judge::judge(cx, &mut self.readings, since);
    }

    /// A request goes first, then a due restart, then the levels. It has passed the gates.
    pub fn next(
        &mut self,
        cx: &mut Context,
        gates: &mut Gates,
        situation: Situation,
    ) -> Option<Plan> {
        if cx.run()?.requested {
            let is_clear =
                gates.pass(cx, Cause::Request, Situation { timing: None, ..situation }, "");
            return is_clear.then(|| Plan::Restart("somebody asked for it".into()));
        }
        let restart = if cx.is_undecided() { None } else { self.due_restart(cx, gates, situation) };
        restart.or_else(|| self.due_action(cx, gates, situation))
    }

    fn due_restart(
        &mut self,
        cx: &mut Context,
        gates: &mut Gates,
        situation: Situation,
    ) -> Option<Plan> {
        let run = cx.run()?.clone();
        self.announcer.follow_timing(cx, &run, situation.timing);
        let timing = situation.timing.filter(|it| cx.has_come(it.at) || cx.has_come(it.due))?;
        let is_urgent = timing.last_chance.is_some_and(|at| cx.has_come(at));
        let cause = if is_urgent { Cause::LastChance } else { Cause::DueAge };
        let part = self.readings.deciding_part();
        gates
            .pass(cx, cause, situation, "")
            .then(|| Plan::Restart(timing.ground.reason(cx.history, part)))
    }

    fn due_action(
        &mut self,
        cx: &mut Context,
        gates: &mut Gates,
        situation: Situation,
    ) -> Option<Plan> {
        let mut is_waiting = false;
        for ladder in &cx.policy.ladders {
            if gates.slot().is_taking() || cx.logged().attempt.is_some() {
                return None;
            }
            let chosen = choose::choose(cx, &self.readings, &mut self.times_above, ladder);
            let Some((level, record)) = chosen else { continue };
            is_waiting = true;
            let cause = match level.remedy {
                Remedy::Restart => Cause::LevelRestart,
                // Only its place can tell that a command may be a reboot.
                Remedy::Command { .. } if level.is_last_resort || ladder.last() == Some(level) => {
                    Cause::RiskyAction
                }
                Remedy::Command { .. } | Remedy::Signal(_) => Cause::MildAction,
            };
            if gates.pass(
                cx,
                cause,
                Situation { timing: None, ..situation },
                &format!("`{}`: ", level.name),
            ) {
                return Some(Plan::Action(Box::new(level.clone()), record));
            }
        }
        // A planned restart shares the wait for idle.
        let restart_is_due = situation.timing.is_some_and(|timing| timing.at <= cx.now.mono);
        if std::mem::replace(&mut self.level_waits, is_waiting) && !is_waiting && !restart_is_due {
            gates.end_idle_wait();
        }
        None
    }
}

/// A run under `min_age` teaches nothing, so its age need not outlast a power cut.
pub fn note_alive(cx: &mut Context) {
    let next = |cx: &Context| {
        let run = cx.run()?;
        let gap = ((run.last_seen - run.since) / ALIVE_SHARE).clamp(ALIVE_GAP.0, ALIVE_GAP.1);
        Some((run.since, (run.last_seen + gap).max(run.since + cx.policy.min_age())))
    };
    while let Some((since, _)) = next(cx).filter(|(_, at)| cx.has_come(*at)) {
        cx.record(Event::Alive { uptime: cx.now.mono - since });
    }
}
