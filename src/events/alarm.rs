//! Which alarm stands. Those named here end with their cause, and any when a run or a restart goes well.
//!
//! A stored alarm is told by its first words, so these are part of the stored format.

use super::{Entry, Event, History};

pub const NOTHING_HELPS: &str = "nothing left to try";
pub const LEFT_HANGING: &str = "it hangs, and is left as it is";
pub const DOUBTFUL_CHECK: &str = "its health check";
pub const NO_TIME: &str = "it cannot be restarted in time";
pub const NOT_BACK: &str = "it did not come back from a planned restart";
pub const OUT_OF_VIEW: &str = "out of view";
pub const MISSING_HOOK: &str = "every restart is vetoed";

fn ends_with_its_cause(alarm: &str) -> bool {
    let all =
        [NOTHING_HELPS, LEFT_HANGING, DOUBTFUL_CHECK, NO_TIME, NOT_BACK, OUT_OF_VIEW, MISSING_HOOK];
    all.iter().any(|words| alarm.starts_with(words))
}

fn is_ended_by(alarm: &str, event: &Event) -> bool {
    let opens = |words| alarm.starts_with(words);
    match event {
        Event::ActionsRearmed { .. } => opens(NOTHING_HELPS),
        Event::Ready { .. } => opens(LEFT_HANGING) || opens(NOT_BACK),
        Event::InView => opens(OUT_OF_VIEW),
        Event::HealthPassed { .. } => opens(DOUBTFUL_CHECK),
        Event::Forecast { at: None, .. } | Event::Resumed { .. } => opens(NO_TIME),
        // Each is raised again if the new policy has not mended it.
        Event::Watching { .. } => opens(DOUBTFUL_CHECK) || opens(NO_TIME) || opens(MISSING_HOOK),
        _ => false,
    }
}

impl History {
    /// Whether an alarm that begins so stands, hidden or not, about this member or its whole pool.
    pub fn has_alarm(&self, first_words: &str, member: &str) -> bool {
        let shown = self.alarm.as_ref().map(|alarm| (alarm, &self.alarm_member));
        let hidden = self.hidden_alarm.as_ref().map(|(alarm, about)| (alarm, about));
        (shown.into_iter().chain(hidden)).any(|(alarm, about)| {
            alarm.starts_with(first_words) && (about == member || !self.seats.contains_key(about))
        })
    }

    pub(super) fn raise_alarm(&mut self, entry: &Entry, reason: &str) {
        let member = std::mem::replace(&mut self.alarm_member, entry.member.clone());
        let earlier = self.alarm.replace(reason.into()).map(|alarm| (alarm, member));
        self.hidden_alarm =
            self.hidden_alarm.take().or(earlier).filter(|_| ends_with_its_cause(reason));
    }

    /// Ends those whose cause `entry` ends, and brings back one that was hidden.
    pub(super) fn follow_alarms(&mut self, entry: &Entry) {
        let is_over = |alarm: &str, member: &str| {
            is_ended_by(alarm, &entry.event) && self.concerns(entry, member)
        };
        let hidden_ends =
            self.hidden_alarm.as_ref().is_some_and(|(alarm, member)| is_over(alarm, member));
        let shown_ends =
            self.alarm.as_ref().is_some_and(|alarm| is_over(alarm, &self.alarm_member));
        self.end_alarms(hidden_ends, shown_ends);
    }

    /// After a run or a restart that went well.
    pub(super) fn end_alarm(&mut self, entry: &Entry) {
        let hidden = self.hidden_alarm.as_ref();
        let hidden_ends = hidden.is_some_and(|(_, member)| self.concerns(entry, member));
        self.end_alarms(hidden_ends, self.concerns(entry, &self.alarm_member));
    }

    fn end_alarms(&mut self, hidden: bool, shown: bool) {
        self.hidden_alarm.take_if(|_| hidden);
        if shown {
            self.alarm = self.hidden_alarm.take().map(|(alarm, member)| {
                self.alarm_member = member;
                alarm
            });
        }
    }

    /// One member's good news says nothing of another's trouble.
    fn concerns(&self, entry: &Entry, member: &str) -> bool {
        let is_for_all = matches!(entry.event, Event::Watching { .. } | Event::Resumed { .. });
        is_for_all || member == entry.member || !self.seats.contains_key(member)
    }
}
