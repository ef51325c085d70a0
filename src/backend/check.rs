//! Looks a process over for `rejuvd check`: its target, and what its policy would run or ask.

use std::collections::BTreeMap;
use std::path::PathBuf;

use crate::backend::{attached, command, systemd};
use crate::config::{
    Argv, Check, CommandTarget, Config, Finder, Load, Origin, Policy, Recipient, Remedy, Source,
    Target, UnitTarget,
};
use crate::events::Reading;
use crate::os::launch;
use crate::probe;
use crate::probe::http;

/// Whether a process can be found and restarted.
#[derive(Debug, Default, serde::Serialize)]
pub struct Checkup {
    pub ok: bool,
    pub summary: String,
    pub notes: Vec<String>,
    /// What it turned out to name.
    #[serde(skip)]
    pub identities: Vec<Identity>,
}

/// Two policies that share one of these would both restart the same service.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Identity {
    Unit(UnitTarget),
    Pidfile(PathBuf),
    Process(u32),
}

impl Checkup {
    /// The first problem takes the place of the summary.
    fn add_problem(&mut self, problem: String) {
        match std::mem::take(&mut self.ok) {
            true => self.summary = problem,
            false => self.notes.push(problem),
        }
    }
}

/// Looks each process over, and then all of them for one that has two names.
pub async fn check_all(config: &Config) -> Vec<(&str, Checkup)> {
    let (mut all, mut owners) = (Vec::new(), BTreeMap::new());
    for (name, policy) in &config.processes {
        let mut checkup = check(policy).await;
        let claims =
            checkup.identities.iter().map(|it| (it, *owners.entry(it.clone()).or_insert(name)));
        let twin = claims.filter(|(_, owner)| *owner != name).min().map(|(identity, owner)| {
            let what = match identity {
                Identity::Unit(unit) => unit.name.clone(),
                Identity::Pidfile(path) => path.display().to_string(),
                Identity::Process(pid) => format!("process {pid}"),
            };
            format!("`{owner}` already watches {what}: a service has one policy, so remove one")
        });
        twin.into_iter().for_each(|problem| checkup.add_problem(problem));
        all.push((name.as_str(), checkup));
    }
    all
}

/// Changes nothing, and runs no hook and no probe's command.
pub async fn check(policy: &Policy) -> Checkup {
    let result = match &policy.target {
        Target::Unit(unit) if unit.is_pattern() => systemd::check_pattern(unit).await,
        Target::Unit(unit) => systemd::check(unit).await,
        Target::Command(command) => {
            command::check(command).await.map(|found| match policy.replicas {
                Some(count) => {
                    Checkup { summary: format!("{}, in a pool of {count}", found.summary), ..found }
                }
                None => found,
            })
        }
        Target::Attached(target) => attached::check(target).await,
    };
    let mut checkup = result.unwrap_or_else(|summary| Checkup { summary, ..Checkup::default() });
    checkup.identities.extend(pidfile(policy).map(Identity::Pidfile));
    for lack in
        missing_programs(policy).chain(unusable_ca_file(policy)).chain(missing_counter(policy))
    {
        checkup.add_problem(lack);
    }
    checkup.notes.extend(failing_health(policy).await);
    checkup
}

/// With its links resolved, also where the file itself is not there.
fn pidfile(policy: &Policy) -> Option<PathBuf> {
    let Target::Attached(attached) = &policy.target else { return None };
    let Finder::Pidfile(path) = &attached.finder else { return None };
    let in_folder = || Some(path.parent()?.canonicalize().ok()?.join(path.file_name()?));
    path.canonicalize().ok().or_else(in_folder).or_else(|| Some(path.clone()))
}

/// No error of the file, since a limit from `[defaults]` must not keep a daemon from starting.
fn missing_counter(policy: &Policy) -> Option<String> {
    let level = policy.ladders.iter().flatten().find(|level| level.reading == Reading::Counter)?;
    policy.monitoring.counter.is_none().then(|| {
        format!(
            "`{}` is set on the counter, but there is none: add `counter`, or remove it",
            level.name
        )
    })
}

fn missing_programs(policy: &Policy) -> impl Iterator<Item = String> {
    fn of_source(source: &Source) -> Option<&Argv> {
        if let Origin::Command(argv) = &source.origin { Some(argv) } else { None }
    }
    let restarting = &policy.restarting;
    let health = restarting.health.as_ref().and_then(|health| match &health.check {
        Check::Command(argv) => Some(argv),
        _ => None,
    });
    let idle = restarting.idle.as_ref().and_then(|idle| match &idle.load {
        Load::Number(source) => of_source(source),
        _ => None,
    });
    let on_event = restarting.recipients.iter().find_map(|recipient| match recipient {
        Recipient::Command { argv, .. } => Some(argv),
        Recipient::Webhook(_) => None,
    });
    let keyed = [
        ("before", restarting.before.as_ref()),
        ("after", restarting.after.as_ref()),
        ("health", health),
        ("idle", idle),
        ("on_event", on_event),
        ("counter", policy.monitoring.counter.as_ref().and_then(of_source)),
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
    http::certificates(policy.restarting.ca_file.as_ref()?).err()
}

/// Only a note, since the service may just be down.
async fn failing_health(policy: &Policy) -> Option<String> {
    let health = policy.restarting.health.as_ref().filter(|_| !policy.is_pool())?;
    let why = match &health.check {
        Check::Http(endpoint) => {
            http::send(endpoint.clone(), http::Request::Status, health.timeout).await.err()?
        }
        Check::Tcp(address) => probe::connect(address, health.timeout).await.err()?,
        Check::Command(_) => return None,
    };
    Some(format!("its health check does not pass now: {}", String::from(why)))
}
