//! The text of `status`: a line for each process, then what needs attention.

use unicode_width::UnicodeWidthStr;

use super::event::loss_in_words;
use super::shared::why;
use super::status::{Forecast, State, Status, Stay};
use super::style::{Style, Tone, cut_end, cut_middle, inert, pad};
use crate::config::Mode;
use crate::events::Clock;
use crate::text::count;
use crate::units::show_seconds;

const GAP: &str = "  ";
/// Long names give way until the reason has this many columns, but no further than `LEAST_NAME`.
const LEAST_REASON: usize = 24;
const LEAST_NAME: usize = 12;
/// Of a pool, the overview tells of this many members.
const MEMBERS_NOTED: usize = 3;

/// Name, state, age, next restart, failures and reason, with the tone of the state.
type Row = ([String; 6], Tone);

/// `in_full` gives each member of a pool a line, and the reason uncut.
pub fn status_table(statuses: &[Status], in_full: bool, style: Style) -> String {
    let titles = ["NAME", "STATE", "AGE", "RESTART", "FAILED", "REASON"].map(String::from);
    let (mut rows, mut notes) = (vec![(titles, Tone::Plain)], Vec::new());
    for members in statuses.chunk_by(|a, b| a.process == b.process) {
        rows.extend(members.chunks(if in_full { 1 } else { members.len() }).filter_map(row));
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
        .map(|(tone, note)| style.paint(*tone, style.wrap(note, GAP).trim_end()) + "\n");
    format!("{}\n{}", lay_out(&rows, style), notes.collect::<String>())
}

fn lay_out(rows: &[Row], style: Style) -> String {
    let mut widths: [usize; 6] = std::array::from_fn(|column| {
        rows.iter().map(|(cells, _)| cells[column].width()).max().unwrap_or(0)
    });
    let room = style.width.saturating_sub(widths[1..5].iter().sum::<usize>() + 5 * GAP.len());
    let for_name = room.saturating_sub(widths[5].min(LEAST_REASON)).max(LEAST_NAME);
    widths[0] = widths[0].min(for_name).min(room.saturating_sub(1));
    widths[5] = room - widths[0];
    let line = |(cells, tone): &Row| {
        let cell = |column: usize| match column {
            0 => pad(&cut_middle(&cells[0], widths[0]), widths[0]),
            1 => style.paint(*tone, &pad(&cells[1], widths[1])),
            5 => cut_end(&cells[5], widths[5]),
            _ => pad(&cells[column], widths[column]),
        };
        (0..6).map(cell).collect::<Vec<_>>().join(GAP) + "\n"
    };
    rows.iter().map(line).collect()
}

/// Several members show their oldest age and their soonest restart.
fn row(members: &[Status]) -> Option<Row> {
    let left = |status: &Status| status.restart_in_s.unwrap_or(f64::INFINITY);
    let next = members.iter().min_by(|a, b| left(a).total_cmp(&left(b)))?;
    let name = match members.len() {
        1 => next.who(),
        size => format!("{} ({size})", next.process),
    };
    let running = members.iter().filter(|member| member.state == State::Running).count();
    let state = match members.iter().all(|member| member.state == next.state) {
        true => next.state.name(),
        false => format!("{running}/{} up", members.len()),
    };
    let has_failed = members.iter().any(|member| member.state == State::Failed);
    let tone = match running == members.len() {
        _ if has_failed || next.alarm.is_some() => Tone::Bad,
        true => Tone::Good,
        false => Tone::Wary,
    };
    let age = members.iter().filter_map(|member| member.uptime_s).reduce(f64::max);
    let failed = match next.recent_runs {
        0 => "-".into(),
        runs => format!("{}/{runs}", next.recent_failures),
    };
    // The column before it already says when.
    let reason = next.decision.as_ref().map_or("-", why);
    let age = age.map_or("-".into(), show_seconds);
    let cells = [name, state, age, next_restart(next), failed, reason.into()];
    Some((cells.map(|cell| inert(&cell)), tone))
}

fn next_restart(status: &Status) -> String {
    let due = status.decision.as_ref().and_then(|decision| decision.due);
    match (status.restart_in_s, due.filter(|_| status.uptime_s.is_some())) {
        _ if status.paused => "paused".into(),
        _ if status.mode == Mode::Observe => "observing".into(),
        (Some(0.0), _) => "due".into(),
        (Some(seconds), _) => format!("in {}", show_seconds(seconds)),
        (None, Some(due)) if due.after_onset => "once aged".into(),
        (None, Some(due)) => match due.clock {
            Clock::Memory | Clock::Heap | Clock::Uptime => format!("at {}", due.show()),
            Clock::Cpu => "by CPU time".into(),
            Clock::Fds => format!("at {:.0} fds", due.value),
            Clock::Latency => "by latency".into(),
            Clock::Counter => "by counter".into(),
        },
        (None, None) => "-".into(),
    }
}

fn process_notes(status: &Status, in_full: bool) -> impl Iterator<Item = (Tone, String)> {
    let Status { process: name, recent_failures, recent_runs, .. } = status;
    let decision = status.decision.as_ref().filter(|_| in_full);
    let notes = [
        decision.map(|decision| (Tone::Plain, decision.reason.clone())),
        (in_full && *recent_runs > 0).then(|| {
            let all = status.failed;
            (
                Tone::Plain,
                format!("failed: {recent_failures} of last {recent_runs}, {all} while watched"),
            )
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
    ];
    let levels = (status.levels.iter())
        .map(|Stay { level, lasted_s }| format!("at `{level}` for {}", show_seconds(*lasted_s)));
    let notes = notes.into_iter().flatten().chain(levels);
    notes.map(|note| format!("{}: {note}", status.who())).collect()
}

impl Status {
    pub(super) fn pause_note(&self) -> Option<String> {
        self.paused.then(|| match self.paused_until {
            Some(until) => format!("restarts are paused until {until:.0}"),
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
