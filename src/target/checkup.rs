//! Looks a process over for `rejuvd check`: its target, and what its policy would run or ask.

use super::{attach, command, http, launch, probe, unit};
use crate::config::{
    Argv, Check, CommandTarget, Load, Origin, Policy, Recipient, Remedy, Source, Target,
};

/// Whether a process can be found and restarted.
#[derive(Debug, Default, serde::Serialize)]
pub struct Checkup {
    pub ok: bool,
    pub summary: String,
    pub notes: Vec<String>,
}

/// Changes nothing, and runs no hook and no probe's command.
pub async fn check(policy: &Policy) -> Checkup {
    let result = match &policy.target {
        Target::Unit(unit) if unit.is_pattern() => unit::check_pattern(unit).await,
        Target::Unit(unit) => unit::check(unit).await,
        Target::Command(command) => {
            command::check(command).await.map(|found| match policy.replicas {
                Some(count) => {
                    Checkup { summary: format!("{}, in a pool of {count}", found.summary), ..found }
                }
                None => found,
            })
        }
        Target::Attached(target) => attach::check(target).await,
    };
    let mut checkup =
        result.unwrap_or_else(|summary| Checkup { ok: false, summary, notes: Vec::new() });
    for lack in missing_programs(policy).chain(unusable_ca_file(policy)) {
        match std::mem::take(&mut checkup.ok) {
            true => checkup.summary = lack,
            false => checkup.notes.push(lack),
        }
    }
    checkup.notes.extend(failing_health(policy).await);
    checkup
}

fn missing_programs(policy: &Policy) -> impl Iterator<Item = String> {
    fn of_source(source: &Source) -> Option<&Argv> {
        if let Origin::Command(argv) = &source.origin { Some(argv) } else { None }
    }
    let care = &policy.care;
    let health = care.health.as_ref().and_then(|health| match &health.check {
        Check::Command(argv) => Some(argv),
        _ => None,
    });
    let idle = care.idle.as_ref().and_then(|idle| match &idle.load {
        Load::Number(source) => of_source(source),
        _ => None,
    });
    let on_event = care.recipients.iter().find_map(|recipient| match recipient {
        Recipient::Command { argv, .. } => Some(argv),
        Recipient::Webhook(_) => None,
    });
    let keyed = [
        ("before", care.before.as_ref()),
        ("after", care.after.as_ref()),
        ("health", health),
        ("idle", idle),
        ("on_event", on_event),
        ("counter", policy.sensing.counter.as_ref().and_then(of_source)),
    ];
    let levels = policy.ladders.iter().flatten().map(|level| match &level.remedy {
        Remedy::Command { argv, .. } => ("levels", Some(argv)),
        _ => ("levels", None),
    });
    let plain = (keyed.into_iter().chain(levels))
        .filter_map(|(key, argv)| Some((key, CommandTarget::plain(argv?.clone()))));
    let version = policy.version_command.clone().map(|argv| policy.target.beside(argv));
    (plain.chain(version.map(|command| ("version_command", command))))
        .filter_map(|(key, command)| launch::require(&command, key).err())
}

fn unusable_ca_file(policy: &Policy) -> Option<String> {
    http::certificates(policy.care.ca_file.as_ref()?).err()
}

/// Only a note, since the service may just be down.
async fn failing_health(policy: &Policy) -> Option<String> {
    let health = policy.care.health.as_ref().filter(|_| !policy.is_pool())?;
    let why = match &health.check {
        Check::Http(endpoint) => {
            http::send(endpoint.clone(), http::Request::Status, health.timeout).await.err()?
        }
        Check::Tcp(address) => probe::connect(address, health.timeout).await.err()?,
        Check::Command(_) => return None,
    };
    Some(format!("its health check does not pass now: {}", String::from(why)))
}
