//! Which action the levels call for, and whether it may be taken now.

use std::time::Duration;

use crate::config::{Level, Remedy};
use crate::events::{ActionKind, ActionRecord, AlarmKind, OpenRun};
use crate::policy::idle::Clearance;
use crate::policy::process::Process;
use crate::units::{from_seconds, show_duration};

/// A command that may be a reboot is not run again for this long.
const REBOOT_GAP: Duration = Duration::from_secs(86_400);
/// The gap between two uses of a partial action doubles at most this often.
const MOST_DOUBLINGS: u32 = 4;

impl Process<'_> {
    /// `restart_is_due` says that a planned restart shares the wait for idle.
    pub(in crate::policy) fn consider_levels(&mut self, member: &str, restart_is_due: bool) {
        let state = self.member(member);
        if !state.in_view || state.released || state.pending {
            return;
        }
        let policy = self.policy;
        let mut is_waiting = false;
        for ladder in &policy.ladders {
            let is_free = !self.member(member).is_busy() && self.attempt(member).is_none();
            let Some(run) = self.run(member).filter(|run| is_free && !run.requested).cloned()
            else {
                return;
            };
            if let Some((level, record)) = self.choose(member, &run, ladder) {
                is_waiting = true;
                // Only its place can tell that a command may be a reboot.
                let may_interrupt = match level.remedy {
                    Remedy::Signal(_) => false,
                    Remedy::Command { .. } => level.is_last_resort || ladder.last() == Some(level),
                    Remedy::Restart => true,
                };
                self.pass_gates(member, &run, level, record, may_interrupt);
            }
        }
        let state = self.member(member);
        if std::mem::replace(&mut state.level_waits, is_waiting) && !is_waiting && !restart_is_due {
            state.probing = Default::default();
        }
    }

    fn pass_gates(
        &mut self,
        member: &str,
        run: &OpenRun,
        level: &Level,
        record: ActionRecord,
        may_interrupt: bool,
    ) {
        let hold = self
            .forbidden(run)
            .or_else(|| if may_interrupt { self.over_budget() } else { None })
            .or_else(|| self.doubtful_check(member).filter(|_| may_interrupt))
            .or_else(|| self.unsafe_now(member, run));
        let clearance = match hold {
            Some(hold) => Clearance::Held(hold),
            None if level.remedy == Remedy::Restart => self.may_start(member, run),
            None => Clearance::Go,
        };
        let (gate, reason) = match clearance.and_then(|| self.idleness(member, run)) {
            Clearance::Go => return self.begin_action(member, level, record),
            Clearance::Asking => return,
            Clearance::Held(hold) => hold,
        };
        let reason = reason.replace("a restart is due", "its action is due");
        self.defer(member, run, (gate, format!("`{}`: {reason}", level.name)));
    }

    /// The action of the highest level that has lasted, or else the next that may still help.
    fn choose<'l>(
        &mut self,
        member: &str,
        run: &OpenRun,
        ladder: &'l [Level],
    ) -> Option<(&'l Level, ActionRecord)> {
        let before = self.value(member, ladder[0].reading)?;
        let spells = &self.members.get(member)?.gauges.spells;
        let spell = |level: &Level| spells.get(&level.name).filter(|s| s.above == level.above);
        let has_lasted = |level: &Level| {
            spell(level).is_some_and(|spell| spell.seen.is_some() && spell.lasted >= level.lasting)
        };
        let above = ladder.iter().rfind(|level| has_lasted(level))?.above;
        let index = ladder.iter().position(|level| level.above == above && has_lasted(level))?;
        let (from, began) = (&ladder[index], spell(&ladder[index])?.began);
        if !self.has_come(self.earliest(run)) {
            return None;
        }
        // However high the reading, a restart is tried before anything worse.
        let restart = ladder[..index].iter().rposition(|level| level.remedy == Remedy::Restart);
        let first = restart.filter(|_| from.is_last_resort).unwrap_or(index);
        let Some(level) = ladder[first..].iter().find(|level| self.may_help(member, level, from))
        else {
            self.give_up(member, from);
            return None;
        };
        let repeats = self.pace(run, level)?;
        let entered = run.levels.stays.get(&from.name).map_or(began, |since| began.min(*since));
        let record = ActionRecord {
            level: level.name.clone(),
            action: level.remedy.kind(),
            from: from.name.clone(),
            above,
            reading: level.reading,
            before,
            wait: self.now.mono - entered,
            repeats,
            last_resort: level.is_last_resort,
        };
        Some((level, record))
    }

    fn may_help(&self, member: &str, level: &Level, from: &Level) -> bool {
        let mut spent = self.member_state(member).into_iter().flat_map(|logged| &logged.spent);
        let kind = level.remedy.kind();
        let is_spent = spent.any(|(name, spent)| {
            // One restart is as good as another.
            let is_same =
                spent.action == kind && (*name == level.name || kind == ActionKind::Restart);
            is_same && spent.reading == from.reading && spent.above >= from.above
        });
        let is_too_soon = self.history.commands.get(&level.name).is_some_and(|last| {
            // The clock may be behind after a boot.
            let ago = self.now.wall.duration_since(last.time).unsigned_abs();
            (level.is_last_resort || last.before_reboot) && ago < REBOOT_GAP
        });
        !(is_spent || (kind == ActionKind::Command && is_too_soon))
    }

    /// How often in a row the action will have come at the first chance. `None` before that chance.
    fn pace(&mut self, run: &OpenRun, level: &Level) -> Option<u32> {
        let Some(&(last, repeats)) = run.levels.actions.get(&level.name) else { return Some(0) };
        let patience = from_seconds(self.patience());
        let gap = self.policy.min_age().max(level.settle).max(patience);
        let allowed = last + gap.saturating_mul(1 << repeats.min(MOST_DOUBLINGS));
        let is_prompt = self.now.mono <= allowed + patience;
        self.has_come(allowed).then_some(if is_prompt { repeats.saturating_add(1) } else { 0 })
    }

    fn give_up(&mut self, member: &str, from: &Level) {
        // A reading that hovers ends the spell, and is no reason for another alarm.
        let stands = self.history.has_alarm(AlarmKind::NothingHelps, member);
        let spell = self.member(member).gauges.spells.get_mut(&from.name);
        if spell.is_some_and(|spell| !std::mem::replace(&mut spell.alarmed, true)) && !stands {
            let has_last_resort = self.policy.ladders.iter().flatten().any(|at| at.is_last_resort);
            let reboot =
                format!(", or may be a reboot and ran within {}", show_duration(REBOOT_GAP));
            let reason = AlarmKind::NothingHelps.raised(format!(
                "for `{}`: {} is at {} or more, and each action has not helped{}; \
                 if that is its normal level, raise `above`",
                from.name,
                from.reading,
                from.reading.show(from.above),
                if has_last_resort { reboot.as_str() } else { "" },
            ));
            self.alarm(member, reason);
        }
    }
}
