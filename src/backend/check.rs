//! Looks a process over for `rejuvd check`: its target, and what its policy would run or ask.

use std::collections::BTreeMap;

use super::findings::{Example, Findings, missing_sources};
use crate::config::{
    Argv, Check, CommandTarget, Config, Load, Origin, Policy, Recipient, Remedy, Source,
    master_name,
};
use crate::events::AlarmKind;
use crate::os::launch;
use crate::probe::{http, query};

/// Whether a process can be found and restarted.
#[derive(Debug, Default, serde::Serialize)]
pub struct Checkup {
    pub ok: bool,
    pub summary: String,
    pub notes: Vec<String>,
    pub readings: Findings,
    #[serde(skip)]
    pub example: Option<Example>,
    /// The one that its settings give it, whether or not it runs.
    #[serde(skip)]
    pub memory_limit: Option<f64>,
    /// What it turned out to name.
    #[serde(skip)]
    pub identities: Vec<Identity>,
}

/// Two policies that share one of these would both restart the same service.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Identity {
    /// Such as a unit or a pidfile: its name, and within what that is unique.
    Named(String, String),
    Process(u32),
}

impl Identity {
    fn taken_by(&self, owner: &str) -> String {
        let what = match self {
            Self::Named(name, _) => name.clone(),
            Self::Process(pid) => format!("process {pid}"),
        };
        format!("`{owner}` already watches {what}: a service has one policy, so remove one")
    }
}

impl Checkup {
    pub fn failed(why: impl ToString) -> Self {
        Self { summary: why.to_string(), ..Self::default() }
    }

    /// That of the first member with a problem, or else what all have to say.
    pub fn of_pool(name: &str, members: Vec<(String, Self)>) -> Self {
        let summary = format!("{name} is a pool of {}", members.len());
        let mut pool = Self { ok: true, summary, ..Self::default() };
        for (member, found) in members {
            if !found.ok {
                return found;
            }
            pool.identities.extend(found.identities);
            pool.example = pool.example.or(found.example.map(|it| Example { member, ..it }));
            for note in std::iter::once(found.summary).chain(found.notes) {
                if !pool.notes.contains(&note) {
                    pool.notes.push(note);
                }
            }
        }
        pool
    }

    /// The first problem takes the place of the summary.
    pub(super) fn add_problem(&mut self, problem: String) {
        match std::mem::take(&mut self.ok) {
            true => self.summary = problem,
            false => self.notes.push(problem),
        }
    }
}

/// Looks each process over, and then all of them for one that has two names.
///
/// A target that cannot tell what runs now is measured where `watched` says that a daemon has it.
pub async fn check_all(
    config: &Config,
    watched: impl Fn(&str) -> Option<Example>,
) -> Vec<(&str, Checkup)> {
    let (mut all, mut owners) = (Vec::new(), BTreeMap::new());
    for (name, policy) in &config.processes {
        let main_of = |name: &str| Some(watched(name)?.service.main);
        let mut checkup = match super::of(&policy.target).check_watched(&main_of) {
            Some(checkup) => add_policy(checkup, policy).await,
            None => check(policy).await,
        };
        let claims =
            checkup.identities.iter().map(|it| (it, *owners.entry(it.clone()).or_insert(name)));
        let twin = claims.filter(|(_, owner)| *owner != name).min();
        let twin = twin.map(|(identity, owner)| identity.taken_by(owner));
        twin.into_iter().for_each(|problem| checkup.add_problem(problem));
        let example = checkup.example.take().or_else(|| watched(name));
        let (readings, notes) = Findings::of(policy, example).await;
        checkup.readings.extend(readings);
        checkup.notes.extend(notes);
        all.push((name.as_str(), checkup));
    }
    all
}

/// Looks one process over. Of the others it only asks whether one is the same under another name.
pub async fn check_newcomer(config: &Config, name: &str) -> Checkup {
    // Its workers cannot be seen until a daemon watches it, but their master can.
    let policy = config.processes.get(name);
    let name = if policy.is_some_and(|it| it.is_of_workers()) { &master_name(name) } else { name };
    let Some(policy) = config.processes.get(name) else { return Checkup::default() };
    let mut checkup = check(policy).await;
    let may_have_twin = checkup.ok && !checkup.identities.is_empty();
    for (other, theirs) in config.processes.iter().filter(|it| may_have_twin && it.0 != name) {
        let identities = super::of(&theirs.target).check().await.identities;
        if let Some(shared) = checkup.identities.iter().find(|it| identities.contains(it)) {
            return Checkup::failed(shared.taken_by(other));
        }
    }
    let (readings, notes) = Findings::of(policy, checkup.example.take()).await;
    checkup.notes.extend(notes);
    Checkup { readings, ..checkup }
}

/// Changes nothing, and runs no hook and no probe's command.
pub async fn check(policy: &Policy) -> Checkup {
    add_policy(super::of(&policy.target).check_with(policy).await, policy).await
}

async fn add_policy(mut checkup: Checkup, policy: &Policy) -> Checkup {
    if let Some(count) = policy.replicas.filter(|_| checkup.ok) {
        checkup.summary += &format!(", in a pool of {count}");
    }
    if let Some(mistake) = &policy.bad_label {
        checkup.add_problem(AlarmKind::BadLabel.raised(mistake).reason);
    }
    for lack in
        missing_programs(policy).chain(unusable_ca_file(policy)).chain(missing_sources(policy))
    {
        checkup.add_problem(lack);
    }
    checkup.notes.extend(failing_health(policy).await);
    checkup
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
        .filter_map(|(key, command)| Some(launch::require(&command, key).err()?.to_string()))
}

fn unusable_ca_file(policy: &Policy) -> Option<String> {
    Some(http::certificates(policy.restarting.ca_file.as_ref()?).err()?.to_string())
}

/// Only a note, since the service may just be down.
async fn failing_health(policy: &Policy) -> Option<String> {
    let health = policy.restarting.health.as_ref().filter(|_| !policy.is_pool())?;
    let why = match &health.check {
        Check::Http(endpoint) => http::time(endpoint.clone(), health.timeout).await.err()?,
        Check::Tcp(address) => query::connect(address, health.timeout).await.err()?,
        Check::Command(_) => return None,
    };
    Some(format!("its health check does not pass now: {why}"))
}
