//! The text of `status`: a line for each process, then what needs attention.

use super::event::loss_in_words;
use super::shared::show_rise;
use super::status::{Forecast, State, Status, Stay};
use super::status_rows::{Row, lay_out};
use super::style::{Style, Tone};
use crate::config::Mode;
use crate::events::Reading;
use crate::policy::Latest;
use crate::text::count;
use crate::units::show_seconds;

/// Of a pool, the overview tells of this many members.
const MEMBERS_NOTED: usize = 3;

/// `in_full` gives each member of a pool a line, and tells more.
pub fn status_table(statuses: &[Status], in_full: bool, style: Style) -> String {
    let (mut rows, mut notes) = (Vec::new(), Vec::new());
    for members in statuses.chunk_by(|a, b| a.process == b.process) {
        let groups = members.chunks(if in_full { 1 } else { members.len() });
        // In full, the decision is one of the notes.
        rows.extend(groups.filter_map(|group| Row::of(group, !in_full)));
        notes.extend(process_notes(&members[0], in_full));
        notes.extend(alarm_notes(&members[0], in_full).map(|note| (Tone::Bad, note)));
        let of_members = members.iter().map(|member| member_notes(member, !in_full));
        let mut of_members = of_members.filter(|notes| !notes.is_empty());
        let shown = if in_full { members.len() } else { MEMBERS_NOTED };
        notes.extend(of_members.by_ref().take(shown).flatten().map(|note| (Tone::Plain, note)));
        if let more @ 1.. = of_members.count() {
            let (name, more) = (&members[0].process, count(more, "more member"));
            notes.push((Tone::Plain, format!("{name}: for {more}, see `rejuvd status {name}`")));
        }
    }
    let notes = notes
        .iter()
        .map(|(tone, note)| style.paint(*tone, style.wrap(note, "  ").trim_end()) + "\n");
    format!("{}\n{}", lay_out(&rows, style), notes.collect::<String>())
}

fn process_notes(status: &Status, in_full: bool) -> impl Iterator<Item = (Tone, String)> {
    let Status { process: name, recent_failures, recent_runs, .. } = status;
    let decision = status.decision.as_ref().filter(|_| in_full);
    let notes = [
        decision.map(|decision| (Tone::Plain, decision.reason.clone())),
        (in_full && *recent_runs > 0).then(|| {
            let all = count(status.failed as usize, "failure");
            let last = match recent_runs {
                1 if *recent_failures == 0 => "its last run did not fail".into(),
                1 => "its last run failed".into(),
                _ => format!("{recent_failures} of its last {recent_runs} runs failed"),
            };
            (Tone::Plain, format!("{last}; rejuvd has seen {all} since it began to watch"))
        }),
        status.starved_note().map(|note| (Tone::Wary, note)),
        status.pause_note().map(|note| (Tone::Wary, note)),
    ];
    notes.into_iter().flatten().map(move |(tone, note)| (tone, format!("{name}: {note}")))
}

fn alarm_notes(status: &Status, in_full: bool) -> impl Iterator<Item = String> {
    let Status { process: name, pool_alarms: alarms, .. } = status;
    let earlier = if in_full { 0 } else { alarms.len().saturating_sub(MEMBERS_NOTED) };
    let more = (earlier > 0).then(|| {
        format!("{name}: for {}, see `rejuvd status {name}`", count(earlier, "more alarm"))
    });
    alarms[earlier..].iter().map(|(who, reason)| format!("{who}: ALARM: {reason}")).chain(more)
}

/// `is_folded` when a pool's members have no lines of their own.
fn member_notes(status: &Status, is_folded: bool) -> Vec<String> {
    let is_down = !matches!(status.state, State::Running | State::Unwatched);
    let notes = [
        (is_folded && is_down && !status.member.is_empty()).then(|| status.state.name()),
        status.forecast_note(),
        status.slowing.as_ref().map(|slowing| slowing.reason.clone()),
        status.lost_workers_note(),
        status.deferred.as_ref().map(|reason| format!("deferred: {reason}")),
        status.window_note().filter(|_| status.may_crash_first || status.deferred.is_none()),
    ];
    let readings = Reading::LIMITED.into_iter().filter_map(|it| status.reading_note(it, is_folded));
    let levels = (status.levels.iter())
        .map(|Stay { level, lasted_s }| format!("at `{level}` for {}", show_seconds(*lasted_s)));
    let notes = readings.chain(notes.into_iter().flatten()).chain(levels);
    notes.map(|note| format!("{}: {note}", status.who())).collect()
}

impl Status {
    pub fn window_note(&self) -> Option<String> {
        let acts = self.mode == Mode::Act && !self.paused;
        let left = show_seconds(self.restart_in_s.filter(|_| self.postponed && acts)?);
        let risk = match self.may_crash_first {
            true => ", and it will probably crash before then: allow more `windows`",
            false => "",
        };
        Some(format!("its restart has to wait {left} for a window{risk}"))
    }

    /// The readings that have a limit and are rising.
    pub(super) fn rising_notes(&self) -> impl Iterator<Item = String> {
        let rises = |it: &Reading| self.readings.get(it).is_some_and(|it| it.rise > Some(0.0));
        Reading::LIMITED.into_iter().filter(rises).filter_map(|it| self.reading_note(it, false))
    }

    /// In brief, only what rises and has no column.
    fn reading_note(&self, reading: Reading, is_brief: bool) -> Option<String> {
        let Latest { value, limit, rise } = *self.readings.get(&reading)?;
        let rise = rise.filter(|rise| *rise > 0.0);
        if is_brief && (reading == Reading::Memory || rise.is_none()) {
            return None;
        }
        let limit = limit.map(|limit| format!(" of {}", reading.show_again(limit)));
        let rise = rise.map(|rise| format!(" and rising, {}", show_rise(reading, rise)));
        let (limit, rise) = (limit.unwrap_or_default(), rise.unwrap_or_default());
        Some(format!("{reading} is at {}{limit}{rise}", reading.show_again(value)))
    }

    pub(super) fn pause_note(&self) -> Option<String> {
        self.paused.then(|| match self.paused_until {
            Some(until) => format!("restarts are paused until {until:.0}"),
            None if self.paused_for_fleet => {
                format!("restarts are paused until `rejuvd resume {} --fleet`", self.process)
            }
            None => format!("restarts are paused until `rejuvd resume {}`", self.process),
        })
    }

    pub(super) fn lost_workers_note(&self) -> Option<String> {
        let lost = self.lost_workers.as_ref()?;
        let (what, first) = (loss_in_words(&lost.all), lost.first);
        let table = if self.member.is_empty() { "" } else { "give it a table of its own, and " };
        let advice = "set `workers = true` to have rejuvd replace each worker before it fails";
        Some(format!("it has lost {what} since {first:.0}: {table}{advice}"))
    }

    pub(super) fn starved_note(&self) -> Option<String> {
        let which = match (self.recent_starved, self.recent_runs) {
            (0, _) => return None,
            (_, 1) => "its last run".into(),
            (starved, runs) => format!("{starved} of its last {runs} runs"),
        };
        Some(format!(
            "{which} ended because other processes had used up the memory. \
             That is not aging, and is not learned from: see `rejuvd log {}`",
            self.process
        ))
    }

    pub(super) fn forecast_note(&self) -> Option<String> {
        let Forecast { reading, limit, left_s } = self.forecast.as_ref()?;
        let (limit, left) = (reading.show_again(*limit), show_seconds(*left_s));
        Some(format!("about {left} left until {reading} reaches its limit of {limit}"))
    }
}
