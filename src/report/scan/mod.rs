//! What `scan` says: the units, containers and workloads that crash or grow, worst first.

mod containers;
mod examine;
mod workloads;

use std::time::Duration;

pub use containers::ContainerReport;
pub use examine::Scanner;
use serde::Serialize;
pub use workloads::WorkloadReport;

use super::paragraphs::wrap;
use crate::backend::growth::{Growth, time_left};
use crate::events::Due;
use crate::model::Verdict;
use crate::text::count;

const WIDTH: usize = 80;
const PROTECT: &str = "To have rejuvd look after it:";

#[derive(Serialize)]
pub struct Scan {
    services: usize,
    watch_s: f64,
    units: Vec<UnitReport>,
    containers: Vec<ContainerReport>,
    workloads: Vec<WorkloadReport>,
    pub not_seen: Vec<String>,
}

#[derive(Serialize)]
pub struct UnitReport {
    unit: String,
    finding: Finding,
    runs: usize,
    failures: usize,
    growth: Vec<Growth>,
    /// The process of the configuration that covers it.
    watched_as: Option<String>,
    advice: Vec<String>,
    /// As `advise` gives them, if it has failed.
    verdict: Option<Verdict>,
    due: Option<Due>,
    /// The `rejuvd add` that protects it.
    command: Option<String>,
    toml: Option<String>,
}

/// The worst first.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Serialize)]
#[serde(rename_all = "snake_case")]
enum Finding {
    Ages,
    OomKilled,
    Crashes,
    FailsAtStart,
    Grows,
    FailedJob,
    TimeLimit,
    NotLoaded,
}

impl Scan {
    pub fn new(watch: Duration, not_seen: Vec<String>) -> Self {
        let (services, units, containers, workloads) = Default::default();
        Self { services, watch_s: watch.as_secs_f64(), units, containers, workloads, not_seen }
    }

    /// `services` were looked at, and these are the ones with a finding.
    pub fn add_host(
        &mut self,
        services: usize,
        mut units: Vec<UnitReport>,
        mut containers: Vec<ContainerReport>,
    ) {
        units.sort_by(|a, b| {
            (a.finding.cmp(&b.finding).then(b.failures.cmp(&a.failures)))
                .then(time_left(&a.growth).total_cmp(&time_left(&b.growth)))
        });
        containers.sort_by(ContainerReport::compare);
        (self.services, self.units, self.containers) =
            (self.services + services, units, containers);
    }

    pub fn add_cluster(&mut self, services: usize, mut workloads: Vec<WorkloadReport>) {
        workloads.sort_by(WorkloadReport::compare);
        (self.services, self.workloads) = (self.services + services, workloads);
    }

    pub fn text(&self) -> String {
        let services = count(self.services, "service");
        let found = self.units.len() + self.containers.len() + self.workloads.len();
        let lead = match (found, self.not_seen.is_empty()) {
            (0, true) => format!(
                "All is well: no crash and no growth in {services}.\nA slow leak shows only with a longer --watch."
            ),
            (0, false) => format!("Nothing is wrong in what could be seen of {services}."),
            (found, _) => format!("Worth a look, worst first: {found} of {services}."),
        };
        let mut parts = vec![lead];
        let units = self.units.iter().map(|it| (it.finding, it.text()));
        let containers = self.containers.iter().map(|it| (it.finding, it.text()));
        let workloads = self.workloads.iter().map(|it| (it.finding, it.text()));
        let mut reports = Vec::from_iter(units.chain(containers).chain(workloads));
        reports.sort_by_key(|(finding, _)| *finding);
        parts.extend(reports.into_iter().map(|(_, text)| text));
        if !self.not_seen.is_empty() {
            parts.push(section("Not seen:", &self.not_seen));
        }
        parts.join("\n\n")
    }
}

impl UnitReport {
    fn text(&self) -> String {
        let lead = match self.finding == Finding::Crashes && self.due.is_none() {
            true => "To keep watching it, in case restarts come to pay:",
            false => PROTECT,
        };
        let heading = self.finding.heading(&self.unit, self.watched_as.is_some());
        with_command(section(&heading, &self.advice), lead, self.command.as_deref())
    }
}

impl Finding {
    fn heading(self, name: &str, is_watched: bool) -> String {
        let finding = match self {
            Self::Ages => "crashes, and restarts would pay",
            Self::OomKilled => "gets OOM-killed",
            Self::Crashes => "crashes",
            Self::FailsAtStart => "fails soon after it starts",
            Self::Grows => "grows",
            Self::FailedJob => "is a job that failed",
            Self::TimeLimit => "has a time limit",
            Self::NotLoaded => "failed in the past",
        };
        format!("{name} {finding}{}", if is_watched { " (already watched)" } else { "" })
    }
}

fn with_command(text: String, lead: &str, command: Option<&str>) -> String {
    let Some(command) = command else { return text };
    format!("{text}\n  {lead}\n    {command}")
}

fn section(heading: &str, paragraphs: &[String]) -> String {
    let body = paragraphs.iter().flat_map(|paragraph| wrap(paragraph, "  ", WIDTH));
    wrap(heading, "", WIDTH).into_iter().chain(body).collect::<Vec<_>>().join("\n")
}
