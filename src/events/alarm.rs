//! Alarms that end as soon as their cause does. Any other stands until a run or a restart goes well.
//!
//! A stored alarm is told by its first words, so these are part of the stored format.

use super::Event;

pub const NOTHING_HELPS: &str = "nothing left to try";
pub const LEFT_HANGING: &str = "it hangs, and is left as it is";
pub const DOUBTFUL_CHECK: &str = "its health check";
pub const NO_TIME: &str = "it cannot be restarted in time";

pub(super) fn is_ended_by(alarm: &str, event: &Event) -> bool {
    let opens = |words| alarm.starts_with(words);
    match event {
        Event::ActionsRearmed { .. } => opens(NOTHING_HELPS),
        Event::Ready { .. } => opens(LEFT_HANGING),
        Event::HealthPassed { .. } => opens(DOUBTFUL_CHECK),
        Event::Forecast { at: None, .. } | Event::Resumed { .. } => opens(NO_TIME),
        // Each is raised again if the new policy has not mended it.
        Event::Watching { .. } => opens(DOUBTFUL_CHECK) || opens(NO_TIME),
        _ => false,
    }
}
