//! A process's part in a fleet: it follows the other hosts, and tells them how its members stand.

mod intake;
pub mod messages;
mod rescale;
pub mod roster;

use intake::Intake;
pub use intake::Uptake;
use messages::{FleetFact, Outlook, Roster};

use super::context::Context;
use super::fact::Action;
use super::readings::Readings;
use crate::events::{AlarmKind, Event};

#[derive(Default)]
pub struct Peers {
    outlook: Outlook,
    intake: Intake,
    reported: Option<Roster>,
}

impl Peers {
    pub fn outlook(&self) -> &Outlook {
        &self.outlook
    }

    /// Returns whether it has ended a pause.
    pub fn handle(&mut self, cx: &mut Context, fact: FleetFact) -> bool {
        match fact {
            FleetFact::Runs(runs) => self.intake.offer(cx.history, runs),
            FleetFact::OutOfReach(why) => cx.alarm_unless_standing(AlarmKind::NoFleet.raised(why)),
            FleetFact::Outlook(outlook) => {
                self.outlook = outlook;
                self.follow_alarms(cx);
                return self.follow_pause(cx);
            }
        }
        false
    }

    /// Logs the runs that are due to be learned from. `readings` are those of the members.
    pub fn take_runs<'a>(
        &mut self,
        cx: &mut Context,
        readings: impl Iterator<Item = &'a Readings>,
    ) -> Option<Uptake> {
        self.intake.take(cx, readings)
    }

    pub fn report(&mut self, cx: &mut Context, roster: Roster) {
        if self.reported.as_ref() != Some(&roster) {
            self.reported = Some(roster.clone());
            cx.outbox.actions.push(Action::Report(cx.process.into(), Some(roster)));
        }
    }

    fn follow_alarms(&self, cx: &mut Context) {
        cx.end_alarm(AlarmKind::NoFleet);
        match self.outlook.failed.first() {
            Some(who) => cx.alarm(AlarmKind::Halted.raised(format_args!(
                "the restart of {who} failed: they go on once it has been restarted there"
            ))),
            None => cx.end_alarm(AlarmKind::Halted),
        }
        match &self.outlook.bad_record {
            Some(why) => cx.alarm_unless_standing(AlarmKind::BadRecord.raised(why)),
            None => cx.end_alarm(AlarmKind::BadRecord),
        }
    }

    fn follow_pause(&self, cx: &mut Context) -> bool {
        let told = self.outlook.pause.as_ref();
        let told = told.filter(|pause| pause.until.is_none_or(|until| until > cx.now.wall));
        let logged = cx.history.fleet_pause().map(|pause| pause.until);
        match told {
            Some(pause) if logged != Some(pause.until) => {
                cx.record(Event::FleetPaused { until: pause.until, by: pause.by.clone() });
            }
            None if logged.is_some() => cx.record(Event::FleetResumed),
            _ => {}
        }
        told.is_none() && logged.is_some()
    }
}

/// For a process that is no longer one of a fleet.
pub fn leave(cx: &mut Context) {
    AlarmKind::OF_FLEET.into_iter().for_each(|kind| cx.end_alarm(kind));
    cx.outbox.actions.push(Action::Report(cx.process.into(), None));
}
