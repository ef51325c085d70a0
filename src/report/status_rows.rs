//! The table of `status`: its cells, and how they fit the terminal.

use unicode_width::UnicodeWidthStr;

use super::shared::show_rise;
use super::status::{State, Status};
use super::style::{Style, Tone, cut_middle, inert, pad};
use crate::config::Mode;
use crate::events::{Clock, Reading};
use crate::policy::Latest;
use crate::units::{show_bytes, show_seconds};

const TITLES: [&str; 9] =
    ["NAME", "STATE", "AGE", "MEMORY", "MEM%", "TREND", "CPU", "RESTART", "FAILED"];
const NAME: usize = 0;
const STATE: usize = 1;
/// On a narrow terminal these columns give way, in this order.
const SPARE: [&str; 3] = ["CPU", "FAILED", "AGE"];
/// Long names give way first, but no further than this.
const LEAST_NAME: usize = 12;
const INDENT: &str = "  ";

pub struct Row {
    cells: [String; TITLES.len()],
    /// That of the state.
    tone: Tone,
    reason: Option<String>,
}

impl Row {
    /// Several members show the oldest age, the soonest restart, and the most memory and CPU.
    pub fn of(members: &[Status], has_reason: bool) -> Option<Self> {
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
        let all = |reading| members.iter().filter_map(move |it| it.readings.get(&reading).copied());
        let memory = all(Reading::Memory).max_by(|a, b| a.value.total_cmp(&b.value));
        let cells = [
            Some(name),
            Some(state),
            members.iter().filter_map(|it| it.uptime_s).reduce(f64::max).map(show_seconds),
            memory.map(|memory| show_bytes(memory.value)),
            memory.and_then(|memory| Some(percent(memory.value / memory.limit?))),
            memory.and_then(trend),
            all(Reading::Cpu).filter_map(|cpu| cpu.rise).reduce(f64::max).map(percent),
            next_restart(next),
            (next.recent_runs > 0)
                .then(|| format!("{}/{}", next.recent_failures, next.recent_runs)),
        ];
        let reason = next.decision.as_ref().filter(|_| has_reason).map(|it| inert(&it.reason));
        Some(Self { cells: cells.map(|cell| inert(cell.as_deref().unwrap_or("-"))), tone, reason })
    }
}

fn percent(share: f64) -> String {
    format!("{:.0}%", 100.0 * share)
}

fn trend(memory: Latest) -> Option<String> {
    let rise = memory.rise?;
    Some(if rise > 0.0 { show_rise(Reading::Memory, rise) } else { "no rise".into() })
}

fn next_restart(status: &Status) -> Option<String> {
    let due = status.decision.as_ref().and_then(|decision| decision.due);
    Some(match (status.restart_in_s, due.filter(|_| status.uptime_s.is_some())) {
        _ if status.paused => "paused".into(),
        _ if status.mode == Mode::Observe => "observing".into(),
        (Some(0.0), _) => "due".into(),
        (Some(seconds), _) => format!("in {}", show_seconds(seconds)),
        (None, Some(due)) if due.after_onset => "once aged".into(),
        (None, Some(due)) => match due.clock {
            Clock::Memory | Clock::Uptime => format!("at {}", due.show()),
            Clock::Heap => "by heap".into(),
            Clock::Cpu => "by CPU time".into(),
            Clock::Fds => format!("at {:.0} fds", due.value),
            Clock::Latency => "by latency".into(),
            Clock::Counter => "by counter".into(),
        },
        (None, None) => return None,
    })
}

/// The columns that are shown, each with its width, and the gap between them.
struct Layout {
    columns: Vec<(usize, usize)>,
    gap: usize,
}

impl Layout {
    fn fitting(rows: &[Row], room: usize) -> Self {
        let widest = |at: usize| {
            rows.iter().map(|row| row.cells[at].width()).fold(TITLES[at].len(), usize::max)
        };
        let columns = (0..TITLES.len()).map(|at| (at, widest(at))).collect();
        let mut layout = Self { columns, gap: 2 };
        if layout.width() > room {
            layout.gap = 1;
        }
        let surplus = widest(NAME).saturating_sub(LEAST_NAME);
        for title in SPARE {
            if layout.width() - surplus > room {
                layout.columns.retain(|(at, _)| TITLES[*at] != title);
            }
        }
        let excess = layout.width().saturating_sub(room);
        layout.columns[NAME].1 = widest(NAME).saturating_sub(excess).max(TITLES[NAME].len());
        layout
    }

    fn width(&self) -> usize {
        self.columns.iter().map(|(_, width)| width + self.gap).sum::<usize>() - self.gap
    }

    fn line(&self, row: &Row, style: Style) -> String {
        let cells = self.columns.iter().map(|&(at, width)| match at {
            NAME => pad(&cut_middle(&row.cells[at], width), width),
            STATE => style.paint(row.tone, &pad(&row.cells[at], width)),
            _ => pad(&row.cells[at], width),
        });
        Vec::from_iter(cells).join(&" ".repeat(self.gap))
    }
}

/// The reasons are a last column if they all fit whole. Otherwise each is under its row.
pub fn lay_out(rows: &[Row], style: Style) -> String {
    let layout = Layout::fitting(rows, style.width);
    let longest = rows.iter().filter_map(|row| Some(row.reason.as_ref()?.width())).max();
    let has_column = longest.is_some_and(|it| layout.width() + INDENT.len() + it <= style.width);
    let reason = has_column.then(|| "REASON".into());
    let titles = Row { cells: TITLES.map(String::from), tone: Tone::Plain, reason };
    let narrower = Style { width: style.width.saturating_sub(INDENT.len()), ..style };
    let mut text = String::new();
    for row in [&titles].into_iter().chain(rows) {
        let line = layout.line(row, style);
        match &row.reason {
            Some(reason) if has_column => text += &format!("{line}{INDENT}{reason}\n"),
            Some(reason) => {
                text += &format!("{}\n", line.trim_end());
                text.extend(narrower.wrap(reason, "").lines().map(|it| format!("{INDENT}{it}\n")));
            }
            None => text += &format!("{}\n", line.trim_end()),
        }
    }
    text
}

#[cfg(test)]
mod tests {
    use super::*;

    fn widest_table(width: usize) -> String {
        let cells = [
            "checkout-service-eu-west-1 (12)",
            "restarting",
            "21h 40m",
            "1.42 GiB",
            "100%",
            "+380 MiB/h",
            "250%",
            "at 1.71 GiB",
            "10/10",
        ];
        let reason = Some("3 of 3 crashes came near 1.9 GiB, and ".repeat(2) + "so on to the end");
        let row = Row { cells: cells.map(String::from), tone: Tone::Good, reason };
        lay_out(&[row], Style { width, colour: false })
    }

    #[test]
    fn the_widest_cells_fit_any_terminal_and_the_reason_is_never_cut() {
        for width in 60..220 {
            let table = widest_table(width);
            assert!(table.lines().all(|line| line.width() <= width), "{width}:\n{table}");
            assert!(table.contains("+380 MiB/h") && table.ends_with("end\n"), "{table}");
            assert!(width < 80 || TITLES.iter().all(|title| table.contains(title)), "{table}");
        }
        assert!(widest_table(220).contains("REASON") && !widest_table(80).contains("REASON"));
    }
}
