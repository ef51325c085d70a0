//! What the daemon tells its fleet from the log, and the requests that are for the whole fleet.

use std::collections::BTreeMap;
use std::time::Duration;

use tokio::sync::oneshot;

use super::control::{FleetRequest, Reply};
use crate::coordination::fleet::{AdminCommand, AdminError, Fleet};
use crate::events::{Entry, Event, Ledger};
use crate::os::clock;
use crate::policy::FleetPause;
use crate::units::show_duration;

/// It is less than a command waits for the daemon.
const PATIENCE: Duration = Duration::from_secs(20);

/// A run is shared with the decision that follows it, since its downtime is known by then.
pub fn share(fleet: &Fleet, entries: &[Entry], ledger: &Ledger) {
    let mut changed = BTreeMap::new();
    for Entry { process, event, .. } in entries {
        match event {
            Event::Watching { .. } | Event::Forgot { .. } => _ = changed.insert(process, true),
            Event::Decided(_) | Event::FleetPaused { .. } | Event::FleetResumed => {
                changed.entry(process).or_insert(false);
            }
            _ => {}
        }
    }
    for (process, is_new_policy) in changed {
        if let Some(history) = ledger.history(process).filter(|it| it.fleet.is_some()) {
            fleet.share(process, history, is_new_policy);
        }
    }
}

pub fn answer(
    fleet: Option<&Fleet>,
    request: FleetRequest,
    by: &str,
    reply: oneshot::Sender<Reply>,
) {
    let refuse = |reason: &str| Reply::Refused { reason: reason.into() };
    let Some(fleet) = fleet else {
        return drop(
            reply.send(refuse("this host is in no fleet: add [fleet] to its configuration")),
        );
    };
    let status = fleet.status();
    let (command, message) = match request {
        FleetRequest::Status => return drop(reply.send(Reply::Fleet(status))),
        FleetRequest::Pause { length: Some(Duration::ZERO), .. } => {
            return drop(
                reply.send(refuse("a pause of 0 is none: raise `--for`, or leave it out")),
            );
        }
        FleetRequest::Pause { process, length } => {
            let until = length.and_then(|length| clock::now().wall.checked_add(length).ok());
            let span = length
                .map_or(format!("until `rejuvd resume {process} --fleet`"), |length| {
                    format!("for {}", show_duration(length))
                });
            let pause = FleetPause { until, by: format!("{by} on {}", status.host) };
            (
                AdminCommand::Pause(process, pause),
                format!("restarts are paused on every host {span}"),
            )
        }
        FleetRequest::Resume { process } => {
            let message = "the fleet is not paused now; a host's own pause stands".into();
            (AdminCommand::Resume(process), message)
        }
        FleetRequest::Drop { host } => (
            AdminCommand::Drop(host),
            "it no longer counts, and joins again if it comes back".into(),
        ),
    };
    let outcome = tokio::time::timeout(PATIENCE, fleet.run(command));
    tokio::task::spawn_local(async move {
        let _ = reply.send(match outcome.await {
            Ok(Ok(())) => Reply::Done { message },
            Ok(Err(error @ AdminError::OutOfReach(_))) => {
                Reply::Failed { reason: error.to_string() }
            }
            Ok(Err(error)) => Reply::Refused { reason: error.to_string() },
            Err(_) => {
                Reply::Failed { reason: "etcd does not answer: see `rejuvd status --fleet`".into() }
            }
        });
    });
}
