//! What is wrong with one container or Compose service, and what to do about it.

use std::cmp::Ordering;

use serde::Serialize;

use super::{Finding, PROTECT, Scanner, section, with_command};
use crate::backend::container::survey::Seen;
use crate::backend::growth::{Growth, time_left};
use crate::config::Target;
use crate::events::Labelled;
use crate::text::{count, shell_word};

#[derive(Serialize)]
pub struct ContainerReport {
    #[serde(flatten)]
    service: Labelled,
    pub(super) finding: Finding,
    /// By its restart policy.
    restarts: u64,
    growth: Vec<Growth>,
    watched_as: Option<String>,
    advice: Vec<String>,
    command: Option<String>,
}

impl ContainerReport {
    /// `None` for a healthy one. The engine keeps no past runs, so there is no verdict on age.
    pub fn of(service: Labelled, seen: Seen, scanner: &Scanner) -> Option<Self> {
        let finding = match &seen {
            Seen { is_running: false, failure: None, .. } => return None,
            Seen { is_running: false, .. } => Finding::NotLoaded,
            Seen { respawns: 1.., .. } | Seen { failure: Some(_), .. } => Finding::Crashes,
            _ if !seen.growth.is_empty() => Finding::Grows,
            _ => return None,
        };
        let mut advice = Vec::from_iter((seen.respawns > 0).then(|| {
            format!(
                "It has ended by itself, and its restart policy shows {}. For the cause, see `{} logs {}`.",
                count(seen.respawns as usize, "restart"),
                seen.command,
                seen.containers.first().map_or(String::new(), |it| shell_word(&it.name))
            )
        }));
        advice.extend(seen.failure.iter().map(|why| format!("Its last run failed: {why}.")));
        advice.extend(scanner.describe(&seen.growth));
        let watched_as = watched_as(scanner, &seen);
        let obstacle = match (&watched_as, &seen.refusal) {
            (_, Some(why)) => Some(format!("rejuvd would not restart it: {why}.")),
            (Some(name), _) => Some(format!("rejuvd watches it as `{name}`.")),
            _ if !seen.is_running => Some("It is stopped now.".into()),
            _ => None,
        };
        let (flag, text) = match &service {
            Labelled::Container(name) => ("--container", name),
            Labelled::Compose(name) => ("--compose", name),
            Labelled::Workload(_) => return None,
        };
        let command = obstacle.is_none().then(|| {
            let name = scanner.free_name(&text.replace('/', ":"));
            format!("{} add {} {flag} {}", scanner.rejuvd, shell_word(&name), shell_word(text))
        });
        advice.extend(obstacle);
        let Seen { respawns: restarts, growth, .. } = seen;
        Some(Self { service, finding, restarts, growth, watched_as, advice, command })
    }

    /// The worst first.
    pub(super) fn compare(&self, other: &Self) -> Ordering {
        (self.finding.cmp(&other.finding).then(other.restarts.cmp(&self.restarts)))
            .then(time_left(&self.growth).total_cmp(&time_left(&other.growth)))
    }

    pub(super) fn text(&self) -> String {
        let name = match &self.service {
            Labelled::Container(name) => format!("Container {name}"),
            Labelled::Compose(name) => format!("Compose service {name}"),
            Labelled::Workload(name) => name.clone(),
        };
        let heading = self.finding.heading(&name, self.watched_as.is_some());
        with_command(section(&heading, &self.advice), PROTECT, self.command.as_deref())
    }
}

fn watched_as(scanner: &Scanner, seen: &Seen) -> Option<String> {
    let covers = |target: &Target| matches!(target, Target::Container(own) if seen.containers.iter().any(|it| own.selector.matches(it)));
    scanner.process_that(covers)
}
