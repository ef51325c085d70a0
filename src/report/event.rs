//! Events in words.

use std::time::Duration;

use jiff::tz::TimeZone;

use crate::events::{
    ActionKind, Comparison, EndKind, Entry, Event, Exit, MemberId, Outcome, PastRun, WorkerLoss,
};
use crate::text::{count, printable};
use crate::units::{show_duration, show_number, show_seconds};

/// The event's name in the log, and its details for a person.
pub fn describe(event: &Event) -> (&'static str, String) {
    let after = |uptime: &Duration| format!("after {}", show_duration(*uptime));
    let detail = match event {
        Event::Watching { target, observe: false, .. } => target.clone(),
        Event::Watching { target, .. } => format!("{target}, observing only"),
        Event::Unwatched { removed: true, .. } => "it left the configuration".into(),
        Event::Unwatched { .. } => "rejuvd let it go".into(),
        Event::Started { pid, run, uptime } => {
            let who = run.pod().map_or(format!("pid {pid}"), |pod| format!("pod {pod}"));
            match uptime.as_secs() {
                0 => who,
                _ => format!("{who}, already up for {}", show_duration(*uptime)),
            }
        }
        Event::Alive { uptime } => format!("up for {}", show_duration(*uptime)),
        Event::HandedOver { pid: 0 } => "it goes on with no main process".into(),
        Event::HandedOver { pid } => format!("it goes on as pid {pid}"),
        Event::InView => "it is in view again".into(),
        Event::Version(version) => version.to_string(),
        Event::Deployed { version, previous } => {
            format!("version {version} follows {previous}")
        }
        Event::Ready { downtime: Some(downtime) } => format!("{} down", after(downtime)),
        Event::Ready { downtime: None } => "it is serving".into(),
        Event::HealthPassed { .. } => "the health check works".into(),
        Event::Failed { uptime, cause, kind: EndKind::Starved, .. } => {
            format!("{}: {cause}. It had not aged, so this is not learned from", after(uptime))
        }
        Event::Failed { uptime, cause, early, .. } => {
            let aside =
                if *early { "; that is before min_age, so it is not learned from" } else { "" };
            format!("{}: {cause}{aside}", after(uptime))
        }
        Event::Rejuvenated { uptime, .. } => after(uptime),
        Event::Stopped { uptime, cause, .. } => format!("{}: {cause}", after(uptime)),
        Event::Outage { uptime, with, .. } => {
            let learned = "says nothing of age and is not learned from";
            format!("{with} failed at the same moment, so the failure {} {learned}", after(uptime))
        }
        Event::WorkersLost(loss) => loss_in_words(loss),
        Event::Imported { runs } => count(runs.len(), "past run"),
        Event::FleetRuns { runs } => runs_in_words(runs),
        Event::Decided(decision) => decision.reason.clone(),
        Event::Deferred { reason, .. } => reason.clone(),
        Event::Counting { value } => format!("from {}", show_number(*value)),
        Event::Aged { uptime, reading, value } => {
            format!("{}, at {}", after(uptime), reading.show(*value))
        }
        Event::Forecast { reason, .. } => reason.clone(),
        Event::Slowing(slowing) => slowing.reason.clone(),
        Event::SlowingEnded => "latency no longer rises with age".into(),
        Event::LatencyCompared(Comparison { helped, before, after, .. }) => {
            let (before, after) = (show_seconds(*before), show_seconds(*after));
            let did = if *helped { "helped" } else { "did not help" };
            format!("the restart {did}: from {before} to {after}")
        }
        Event::LevelEntered { level, reading, value } => {
            format!("`{level}`, at {}", reading.show(*value))
        }
        Event::LevelLeft { level, lasted, cause, .. } => {
            let why = match cause {
                Exit::Rose => "the reading rose",
                Exit::Fell => "the reading fell",
                Exit::Action => "the reading fell after an action",
                Exit::Failed => "the run failed",
                Exit::Rejuvenated => "the run was restarted",
                Exit::Stopped => "the run stopped",
                Exit::Reconfigured => "the level is gone",
            };
            format!("`{level}`, {}: {why}", after(lasted))
        }
        Event::ActionStarted(record) => {
            let what = match record.action {
                ActionKind::Signal => "a signal",
                ActionKind::Command => "a command",
                ActionKind::Restart => "a restart",
            };
            format!("{what}: {}", record.grounds())
        }
        Event::ActionDone { level, takes } => {
            let when = takes.as_ref().map_or("at a time that was not seen".into(), after);
            format!("`{level}`, {when}")
        }
        Event::ActionSettled(settled) => {
            format!("`{}`: {}", settled.record.level, settled.reason)
        }
        Event::ActionsRearmed { levels } => {
            format!("`{}` may be tried again", levels.join("`, `"))
        }
        Event::Scheduled { reason, .. } => reason.clone(),
        Event::RestartRequested { by } => format!("by {by}"),
        Event::Paused { until: Some(until), by }
        | Event::FleetPaused { until: Some(until), by } => {
            format!("by {by}, until {until:.0}")
        }
        Event::Paused { by, .. } | Event::FleetPaused { by, .. } => format!("by {by}"),
        Event::FleetResumed => "the fleet's pause is over".into(),
        Event::Resumed { by } => format!("by {by}"),
        Event::Forgot { runs, by } => {
            format!("{}, at the wish of {by}", count(*runs, "past run"))
        }
        Event::Reload { by, reason, .. } => format!("by {by}: {reason}"),
        Event::Left => "it is no longer one of the pool".into(),
        Event::Restarting { reason } => reason.clone(),
        Event::RestartEnded { reason, .. } => reason.clone(),
        Event::Replacing { reason } => reason.clone(),
        Event::Overruled => "it was stopped on purpose, so rejuvd leaves it".into(),
        Event::JobPlanned { reason, .. } => reason.clone(),
        Event::AttemptStarted { attempt, pid } => {
            format!("number {attempt}, pid {pid}")
        }
        Event::JobPoint { point, worked_s, problem, .. } => {
            let aside = problem.as_ref().map(|problem| format!(": the action failed: {problem}"));
            let worked = show_seconds(*worked_s);
            format!("number {point}, after {worked}{}", aside.unwrap_or_default())
        }
        Event::AttemptEnded(ended) => {
            let worked = show_seconds(ended.worked_s);
            format!("number {}, after {worked}: {}", ended.attempt, ended.cause)
        }
        Event::Alarm(alarm) => alarm.reason.clone(),
        Event::AlarmEnded(alarm) => format!("no longer so: {}", alarm.reason),
        Event::Checkpoint { state, .. } => count(state.runs.len(), "run"),
        Event::Unknown => "an event from a later release".into(),
    };
    (event.name(), printable(&detail).into_owned())
}

fn runs_in_words(runs: &[PastRun]) -> String {
    let [run] = runs else {
        let failed = runs.iter().filter(|run| run.outcome == Outcome::Failed).count();
        return format!("{} of other hosts, of which {failed} failed", count(runs.len(), "run"));
    };
    let how = match run.outcome {
        _ if run.outage => "failed in an outage",
        Outcome::Failed => "failed",
        Outcome::Rejuvenated => "was restarted",
        Outcome::Stopped => "ended",
    };
    let (host, lasted) = (run.host().unwrap_or_default(), run.identity().1);
    let told = format!("a run on {host} {how} after {}", show_duration(lasted));
    match run.origin.as_ref().is_none_or(|origin| origin.lasted.is_none()) {
        true => told,
        false => {
            format!("{told}, which counts as {} under this host's limit", show_duration(run.uptime))
        }
    }
}

pub(super) fn loss_in_words(WorkerLoss { count, cause, .. }: &WorkerLoss) -> String {
    match count {
        1 => format!("1 worker ({cause})"),
        _ => format!("{count} workers (the latest: {cause})"),
    }
}

pub fn who(entry: &Entry) -> String {
    let id = MemberId { process: entry.process.clone(), member: entry.member.clone() };
    printable(&id.to_string()).into_owned()
}

pub fn log_line(entry: &Entry, zone: &TimeZone) -> String {
    let (name, detail) = describe(&entry.event);
    let time = entry.time.to_zoned_datetime(zone.clone()).strftime("%Y-%m-%d %H:%M:%S").to_string();
    format!("{time}  {}  {name:<17} {detail}", who(entry))
}
