//! What `add` says: what it did, what happens next, and what stands in the way.

use std::path::Path;

use serde_json::{Value, json};

use super::paragraphs::{bullets, wrap};
use super::shared::{capitalized, why};
use super::verdict::START;
use super::{Style, paste};
use crate::backend::Checkup;
use crate::config::{ForecastMode, Mode, Policy, Target};
use crate::events::{Clock, History, Reading};
use crate::history::Past;
use crate::model::Verdict;
use crate::policy::Imported;
use crate::text::count;
use crate::units::{round_to_digits, show_bytes, show_due, show_seconds};

pub struct Added<'a> {
    pub name: &'a str,
    pub file: &'a Path,
    /// The main file, if there was none.
    pub new_main: Option<&'a Path>,
    pub policy: &'a Policy,
    pub checkup: &'a Checkup,
    /// From the journal.
    pub past: Option<&'a Past>,
    /// What the log had under this name already.
    pub known: Option<&'a History>,
    pub imported: Option<&'a Imported>,
    /// The command that starts the daemon, if none runs.
    pub start: Option<String>,
    /// How this user calls rejuvd.
    pub rejuvd: String,
    pub troubles: Vec<String>,
}

impl Added<'_> {
    pub fn text(&self, Style { width, .. }: Style) -> String {
        let done = self.done().into_iter().flat_map(|line| wrap(&line, "", width));
        let mut parts = vec![Vec::from_iter(done).join("\n")];
        parts.push(bullets("What happens next:", &self.next(), width));
        let notes = self.notes();
        parts.extend((!notes.is_empty()).then(|| bullets("Worth your attention:", &notes, width)));
        parts.push(match &self.start {
            Some(start) => {
                format!("No daemon is running, so nothing is watched yet. Start it:\n  {start}")
            }
            None => {
                format!("The daemon is watching it now. To follow it:\n  {} status", self.rejuvd)
            }
        });
        parts.join("\n\n")
    }

    pub fn json(&self) -> Value {
        json!({
            "process": self.name,
            "file": self.file.to_string_lossy(),
            "daemon_running": self.start.is_none(),
            "start_command": self.start,
            "added": self.imported.map_or(0, |it| it.added),
            "failures": self.imported.map_or(0, |it| it.failures),
            "decision": self.imported.map(|it| &it.decision),
            "next": self.next(),
            "notes": self.notes(),
        })
    }

    fn done(&self) -> Vec<String> {
        let mut lines = vec![format!("Added {}: {}.", self.name, self.checkup.summary)];
        lines.push(format!("Wrote {}.", self.file.display()));
        lines.extend(self.new_main.map(|it| format!("Also created {}.", it.display())));
        lines.extend(self.past.and(self.imported).map(|imported| match imported {
            Imported { added: 0, known: 0, .. } => "The journal shows no past run.".into(),
            Imported { added: 0, .. } => "rejuvd had the journal's past runs already.".into(),
            Imported { added, failures, .. } => format!(
                "Imported {} from the journal, with {}.",
                count(*added, "past run"),
                count(*failures, "failure")
            ),
        }));
        lines
    }

    fn next(&self) -> Vec<String> {
        let mut lines = Vec::new();
        let acts = self.policy.mode == Mode::Act;
        if !acts {
            lines.push(
                "rejuvd only observes: it logs what it would do, and makes no planned restart. \
                 To let it act, set `mode = \"act\"` in the file."
                    .into(),
            );
        }
        if let Target::Command(command) = self.policy.target.service() {
            let folder = command.directory.as_deref().unwrap_or(Path::new("."));
            lines.push(format!(
                "The daemon starts the command in {}, and starts it again after a crash.",
                folder.display()
            ));
        }
        let restarts = if acts { "restarts" } else { "would restart" };
        lines.extend(self.forecasts(restarts));
        lines.extend(self.schedule(restarts));
        let min_age = show_seconds(self.policy.rules.min_age);
        lines
            .push(format!("No planned restart comes in the first {min_age} of a run (`min_age`)."));
        lines
    }

    /// What rejuvd does about each limit.
    fn forecasts(&self, restarts: &str) -> Vec<String> {
        let (monitoring, limit) = (&self.policy.monitoring, self.memory_limit());
        // Workers share the system's limit, but `memory_limit` is for each of them.
        let (whose, whom) = match self.policy.target {
            Target::Workers(_) if limit.is_some() && limit == monitoring.memory_limit => {
                ("a worker's", "that worker")
            }
            Target::Workers(_) => ("its", "a worker"),
            _ => ("its", "it"),
        };
        let (action, files) = match monitoring.forecast {
            Some(ForecastMode::Act) => (
                format!("{restarts} {whom} in time"),
                " The same goes for its limit on open files.",
            ),
            Some(ForecastMode::Warn) | None => ("only warns".into(), ""),
            Some(ForecastMode::Off) => return Vec::new(),
        };
        let heads_for = |reading, limit| {
            format!("If {whose} {reading} heads for the limit of {}", show_bytes(limit))
        };
        let memory = match limit {
            Some(limit) => heads_for("memory", limit),
            None => "If it is about to use up the host's memory".into(),
        };
        let heap = self
            .heap_limit()
            .map(|limit| format!("{}, rejuvd {action}.", heads_for("heap", limit)));
        heap.into_iter().chain([format!("{memory}, rejuvd {action}.{files}")]).collect()
    }

    fn schedule(&self, restarts: &str) -> Option<String> {
        let decision = &self.imported?.decision;
        let Some(due) = decision.due else {
            return Some(match decision.verdict {
                _ if decision.failures == 0 => {
                    "There is no restart schedule yet. If it crashes, rejuvd learns one.".into()
                }
                Verdict::Learning => format!("There is no schedule yet: {}.", why(decision)),
                _ => format!("A restart schedule would not pay: {}.", why(decision)),
            });
        };
        let mut text = format!("rejuvd {restarts} each run at {}: {}.", due.show(), why(decision));
        let running = self.past.into_iter().flat_map(|past| &past.runs).filter(|run| run.running);
        let age = running.map(|run| run.age).reduce(f64::max);
        if let Some(age) = age.filter(|_| due.clock == Clock::Uptime && !due.after_onset) {
            text += &match due.value - age {
                ..=0.0 => " The current run is older, so it is due now.".into(),
                left => format!(" The current run is due in {}.", show_seconds(left.ceil())),
            };
        }
        Some(text)
    }

    fn memory_limit(&self) -> Option<f64> {
        let system = self.checkup.memory_limit.or(self.checkup.readings.limit(Reading::Memory));
        system.into_iter().chain(self.policy.monitoring.memory_limit).reduce(f64::min)
    }

    /// With workers it is their master that was measured, and its heap is not followed.
    fn heap_limit(&self) -> Option<f64> {
        let heap = self.checkup.readings.heap().filter(|_| !self.policy.is_of_workers())?;
        heap.limit.into_iter().chain(self.policy.monitoring.heap_limit).reduce(f64::min)
    }

    fn notes(&self) -> Vec<String> {
        let mut notes = self.troubles.clone();
        let name = self.name;
        // One that begins with the name of a unit keeps its spelling.
        notes.extend(self.checkup.notes.iter().map(|note| match note.split(' ').next() {
            Some(first) if first.contains('.') => format!("{note}."),
            _ => format!("{}.", capitalized(note)),
        }));
        if self.memory_limit().is_none() {
            let remedy = match self.policy.target.service() {
                Target::Unit(_) => "Set MemoryMax= in the unit, or add",
                Target::Container(_) => "Give the container one, or add",
                _ => "Add",
            };
            let leak =
                if self.heap_limit().is_some() { "a leak outside the heap" } else { "a leak" };
            notes.push(format!(
                "It has no memory limit, so {leak} can grow until the host is nearly full. \
                 {remedy} a line such as `memory_limit = \"2GiB\"` to the file."
            ));
        }
        if matches!(self.policy.target.service(), Target::Command(command) if command.user.is_none())
            && rustix::process::geteuid().is_root()
        {
            notes.push(
                "It runs as root. For another user, add `user = \"NAME\"` to the file.".into(),
            );
        }
        notes.extend(self.early_failures());
        if let Some(known) = self.known.filter(|known| !known.runs.is_empty()) {
            notes.push(format!(
                "rejuvd knew {} of {name} already, and learns from them too. If that was another \
                 service, run `{} forget {name}`.",
                count(known.runs.len(), "run"),
                self.rejuvd
            ));
        }
        if self.known.is_some_and(|known| known.pause.is_some()) {
            let resume = format!("`{} resume {name}`", self.rejuvd);
            notes.push(format!("{name} was paused earlier. To end that pause, run {resume}."));
        }
        notes
    }

    /// Otherwise a service that wears out in minutes would look protected, and not be.
    fn early_failures(&self) -> Option<String> {
        let min_age = self.policy.rules.min_age;
        let failures = self.past?.runs.iter().filter(|run| run.failed).map(|run| run.age);
        let (early, late): (Vec<f64>, Vec<f64>) = failures.partition(|age| *age < min_age);
        let oldest = early.iter().copied().reduce(f64::max).filter(|_| early.len() > late.len())?;
        let remedy = match paste::min_age_to_suit(oldest).filter(|_| oldest >= START) {
            Some(age) => format!(
                "If the service really wears out that fast, set `min_age = \"{}\"` in the file.",
                show_due(round_to_digits(age, 1))
            ),
            None => "Look for the cause in the journal.".into(),
        };
        Some(format!(
            "{} came in the first {} of a run, where rejuvd neither learns nor restarts. {remedy}",
            count(early.len(), "failure"),
            show_seconds(min_age)
        ))
    }
}
