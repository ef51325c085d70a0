//! A signal to stop that keeps coming at the same memory is somebody's watchdog, and a failure.

use std::time::Duration;

use super::fact::{EndCause, Ending};
use crate::events::{EndKind, History, PastRun, Reading, Summaries, Summary};

/// It is a pattern when so many earlier runs ended alike.
const EARLIER: usize = 2;
/// A watchdog looks only now and then, so the levels differ by up to this share.
const SAME_LEVEL: f32 = 0.1;
/// Ages this close are the work of a timer, and a steady leak is at the same level by then.
const SAME_AGE: f64 = 0.002;

/// How a run's end is logged. A stop stays a stop for all other purposes, such as starting again.
pub fn recognise(
    ending: &Ending,
    uptime: Duration,
    readings: &Summaries,
    history: &History,
) -> Ending {
    match (ending, climb_of(readings)) {
        (Ending::Stopped(EndCause { kind: EndKind::Terminated, text }), Some(memory))
            if has_come_before(memory, uptime, history) =>
        {
            let level = Reading::Memory.show(memory.end.into());
            let text = format!("{text} at about {level} again, as if by a memory watchdog");
            Ending::Failed(EndCause::new(EndKind::Watchdog, text))
        }
        _ => ending.clone(),
    }
}

fn has_come_before(memory: Summary, uptime: Duration, history: &History) -> bool {
    let level = |run: &PastRun| Some(climb_of(&run.readings)?.end / memory.end - 1.0);
    // A run that got well past this level shows that no watchdog stood there then.
    let since_passed =
        history.own_runs().rev().take_while(|run| level(run).is_none_or(|it| it <= SAME_LEVEL));
    let alike = since_passed.filter(|run| {
        matches!(run.kind, EndKind::Terminated | EndKind::Watchdog)
            && level(run).is_some_and(|it| it >= -SAME_LEVEL)
    });
    let alike = Vec::from_iter(alike.take(EARLIER));
    let is_timer = alike.iter().all(|run| run.uptime.abs_diff(uptime) <= uptime.mul_f64(SAME_AGE));
    alike.len() == EARLIER && !is_timer
}

/// Memory that has levelled off is the same at every stop.
fn climb_of(readings: &Summaries) -> Option<Summary> {
    readings.get(Reading::Memory).filter(Summary::has_climbed_steadily)
}
