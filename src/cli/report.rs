use std::collections::BTreeMap;
use std::path::{Path, PathBuf};

use anyhow::Result;
use jiff::tz::TimeZone;
use serde_json::json;

use super::page::{check_room, is_stdout, write_page};
use super::place::{Place, require_known};
use super::settings::{assumed_policy, config_if_any};
use crate::config::{Policy, RuleKeys};
use crate::daemon::overview;
use crate::events::{self, History, Ledger, Outcome, Tail};
use crate::history::{Past, PastRun};
use crate::os::clock;
use crate::policy::{Assessment, assess_history};
use crate::report::html::{Process, ProcessRecord, report_page};
use crate::report::{Advice, Sawtooth, Selection, Status};
use crate::text::{BadInput, printable};
use crate::units::TimeUnit;

/// With more runs than this, the teeth would run together on a small screen.
const DRAWN: Selection = Selection { reading: None, runs: 40, since: None };

#[derive(clap::Args)]
pub struct Args {
    /// Only this process
    name: Option<String>,
    /// Where to write the page; - for standard output
    #[arg(long, short, value_name = "FILE", default_value = "rejuvd-report.html")]
    output: PathBuf,
    /// Also print the decisions and the estimates as JSON
    #[arg(long)]
    json: bool,
    #[command(flatten)]
    rules: RuleKeys,
}

pub fn run(args: &Args, place: &Place) -> Result<()> {
    check_room("--output", Some(&args.output), args.json)?;
    let dir = place.find_state(args.name.as_deref())?;
    let (ledger, records) = read_log(&dir)?;
    if let Some(name) = &args.name {
        require_known(name, &ledger, &dir)?;
    }
    let config = config_if_any(place, &ledger);
    let (now, zone) = (events::has_writer(&dir).then(clock::now), TimeZone::system());
    let mut analyses = Vec::new();
    for ((name, history), record) in ledger.processes.iter().zip(records.values()) {
        let policy = config.as_ref().and_then(|config| config.processes.get(name));
        // Runs can be imported before the daemon has ever watched the process.
        let is_current = !history.target.is_empty() || policy.is_some();
        if args.name.as_ref().map_or(is_current, |only| only == name) {
            let mut analysis =
                Analysis::new(name, history, policy.map(AsRef::as_ref), &args.rules)?;
            let waits = Status::of(name, history, now).iter().find_map(Status::window_note);
            analysis.past.notes.extend(waits.map(|note| format!("{note}.")));
            analysis.past.notes.iter().for_each(|text| note!("{name}: {text}"));
            let series = overview::series(&dir, name).inspect_err(|error| note!("{error:#}"));
            let sawtooth = Sawtooth::new(name, &series.unwrap_or_default(), history, now, DRAWN);
            analyses.push((name, history, record, sawtooth, analysis));
        }
    }
    let processes: Vec<_> = (analyses.iter())
        .map(|(name, history, record, sawtooth, Analysis { past, policy, assessment })| Process {
            name,
            history,
            decision: history.decision.as_ref().unwrap_or(&assessment.decision),
            advice: Advice { past, rules: &policy.rules, assessment, graph: &[] },
            record,
            sawtooth,
        })
        .collect();
    write_page(&args.output, &report_page(&processes, clock::now().wall, &zone))?;
    let output = args.output.to_string_lossy();
    if args.json {
        let processes =
            processes.iter().map(|process @ Process { name, decision, advice, .. }| {
                json!({
                    "process": name,
                    "decision": decision,
                    "saved": process.saved(&zone),
                    "sureness": advice.confidence(),
                    "expected": advice.expectations(),
                    "notes": advice.past.notes,
                })
            });
        super::print_json(&json!({"output": output, "processes": processes.collect::<Vec<_>>()}))?;
    } else if !is_stdout(&args.output) {
        say!("wrote {}", printable(&output))?;
    }
    Ok(())
}

/// Every process of the ledger has a record.
fn read_log(dir: &Path) -> Result<(Ledger, BTreeMap<String, ProcessRecord>)> {
    let (mut ledger, mut records) = (Ledger::default(), BTreeMap::<String, ProcessRecord>::new());
    let damage = Tail::new(dir, events::has_writer(dir)).read(|record, _| {
        ledger.apply(&record.entry);
        if ledger.processes.contains_key(&record.entry.process) {
            records.entry(record.entry.process.clone()).or_default().add(&record.entry);
        }
        Ok(())
    })?;
    damage.iter().for_each(|damage| note!("{damage}"));
    if ledger.processes.is_empty() {
        note!("there are no events in {} yet", dir.display());
    }
    Ok((ledger, records))
}

/// The working behind one process's decision, done again.
struct Analysis {
    past: Past,
    policy: Policy,
    assessment: Assessment,
}

impl Analysis {
    fn new(
        name: &str,
        history: &History,
        configured: Option<&Policy>,
        flags: &RuleKeys,
    ) -> Result<Self, BadInput> {
        let has_flags = *flags != RuleKeys::default();
        let policy = match configured {
            Some(_) if has_flags => {
                return Err(BadInput(format!(
                    "`{name}` takes its policy from the configuration: leave out the policy flags"
                )));
            }
            Some(policy) => policy.clone(),
            None => assumed_policy(history, flags)?,
        };
        let assessment = assess_history(history, &policy);
        let mut notes = Vec::new();
        if configured.is_none() && !has_flags {
            notes.push(
                "no configuration names this process, so the estimates assume the default costs; \
                 if it ran with policy flags, pass them to `rejuvd report` too."
                    .into(),
            );
        }
        let age = |decision: &events::Decision| decision.due.map(|due| due.show());
        if history.decision.as_ref().is_some_and(|logged| age(logged) != age(&assessment.decision))
        {
            notes.push(format!(
                "the estimates are not for the logged decision, since the settings read here \
                 lead to another: {}.",
                assessment.decision.reason
            ));
        }
        let runs = history.runs.iter();
        let runs =
            runs.map(|run| PastRun::bare(run.uptime.as_secs_f64(), run.outcome == Outcome::Failed));
        let past = Past {
            runs: runs.collect(),
            unit: TimeUnit::Seconds,
            notes,
            name: Some(name.into()),
            service: None,
            history: Some(history.clone()),
            recording: None,
            origin: None,
        };
        Ok(Self { past, policy, assessment })
    }
}
