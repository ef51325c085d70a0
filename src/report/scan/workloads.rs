//! What is wrong with one Kubernetes workload, and what to do about it.

use std::cmp::Ordering;

use serde::Serialize;

use super::{Finding, PROTECT, Scanner, section, with_command};
use crate::backend::workloads::Seen;
use crate::config::{DEFAULT_MIN_AGE, Target, WorkloadId};
use crate::text::{count, printable};
use crate::units::{show_bytes, show_duration};

#[derive(Serialize)]
pub struct WorkloadReport {
    workload: String,
    pub(super) finding: Finding,
    pods: usize,
    /// Containers whose latest end was a failure, and those of them that ran out of memory.
    failures: usize,
    oom_kills: usize,
    restarts: u64,
    annotated: bool,
    watched_as: Option<String>,
    advice: Vec<String>,
    command: Option<String>,
}

impl WorkloadReport {
    /// `None` for a healthy one.
    pub fn of(seen: Seen, scanner: &Scanner) -> Option<Self> {
        let latest = seen.crashes.iter().max_by_key(|crash| (crash.is_oom_kill, crash.ended))?;
        let ago = scanner.now.duration_since(latest.ended).try_into().unwrap_or_default();
        let after = latest.uptime.map(|uptime| format!(", after {}", show_duration(uptime)));
        let limit = latest.limit.filter(|_| latest.is_oom_kill);
        let limit = limit.map(|limit| format!(", under a limit of {}", show_bytes(limit)));
        let mut advice = vec![
            format!(
                "{} ago, {}{}{}.",
                show_duration(ago),
                printable(&latest.cause),
                after.unwrap_or_default(),
                limit.unwrap_or_default()
            ),
            format!(
                "It shows {} in {}. Kubernetes keeps only each container's latest end.",
                count(seen.restarts as usize, "restart"),
                count(seen.pods, "pod")
            ),
        ];
        if latest.uptime.is_some_and(|uptime| uptime < DEFAULT_MIN_AGE) {
            advice.push(
                "That is too soon for planned restarts to help, unless you lower min_age.".into(),
            );
        }
        let covers = |target: &Target| matches!(target, Target::Workload(own) if own.id == seen.id);
        let watched_as = scanner.process_that(covers);
        let WorkloadId { namespace, kind, name } = &seen.id;
        let command = (watched_as.is_none() && !seen.is_annotated)
            .then(|| format!("kubectl -n {namespace} annotate {kind}/{name} rejuvd/enable=true"));
        Some(Self {
            workload: seen.id.to_string(),
            finding: if latest.is_oom_kill { Finding::OomKilled } else { Finding::Crashes },
            pods: seen.pods,
            failures: seen.crashes.len(),
            oom_kills: seen.crashes.iter().filter(|crash| crash.is_oom_kill).count(),
            restarts: seen.restarts,
            annotated: seen.is_annotated,
            watched_as,
            advice,
            command,
        })
    }

    /// The worst first.
    pub(super) fn compare(&self, other: &Self) -> Ordering {
        self.finding.cmp(&other.finding).then(other.restarts.cmp(&self.restarts))
    }

    pub(super) fn text(&self) -> String {
        let heading = self.finding.heading(&self.workload, self.command.is_none());
        with_command(section(&heading, &self.advice), PROTECT, self.command.as_deref())
    }
}
