use std::path::PathBuf;

use anyhow::Result;
use jiff::tz::TimeZone;
use serde::Serialize;

use super::page::{check_room, is_stdout, write_page};
use super::past::Source;
use super::place::Place;
use super::progress::with_progress;
use super::settings::bare_policy;
use crate::config::{DEFAULT_MIN_AGE, Keys, Objective, RuleKeys, Rules};
use crate::events::{Answer, Due, History, shortlist};
use crate::history::series::Recording;
use crate::history::{Origin, Past, service_of};
use crate::model::{Npi, Ttt, Verdict};
use crate::policy::{Assessment, Evidence, assess_history};
use crate::report::html::advice_page;
use crate::report::{Advice, Confidence, Expectations, GrowthJson, assess_past, evidence_of};
use crate::simulation::backtest::{Observed, Replay, observe};
use crate::text::{BadInput, count};
use crate::units::TimeUnit;

#[derive(clap::Args)]
pub struct Args {
    #[command(flatten)]
    source: Source,
    /// Also write a page with plots; - for the page alone on standard output
    #[arg(long, value_name = "FILE")]
    html: Option<PathBuf>,
    /// Print JSON
    #[arg(long)]
    json: bool,
    #[command(flatten)]
    rules: RuleKeys,
}

#[derive(Serialize)]
struct Json<'a> {
    runs: usize,
    failures: usize,
    verdict: Verdict,
    due: Option<Due>,
    reason: &'a str,
    time_unit: TimeUnit,
    sureness: Confidence,
    expected: Option<Expectations>,
    toml: String,
    input: Option<&'a Origin>,
    notes: &'a [String],
    auto: Answer,
    ttt: &'a Ttt,
    npi: &'a Npi,
    #[serde(skip_serializing_if = "Vec::is_empty")]
    growth: Vec<GrowthJson<'a>>,
}

pub fn run(mut args: Args, place: &Place) -> Result<()> {
    if let Some((dir, name)) = args.source.file.as_ref().and_then(|word| place.find_process(word)) {
        (args.source.file, args.source.process) = (Some(dir), Some(name));
    }
    check_room("--html", args.html.as_deref(), args.json)?;
    let mut past = args.source.read()?;
    if let Some(note) = better_source(&past, place) {
        note!("{note}");
        past.notes.push(note);
    }
    let rules = args.source.rules(&args.rules, &past)?;
    args.source.note_rates(&args.rules);
    let evidence = evidence_of(&past, &rules);
    let restart_downtime = evidence.measured.restart.unwrap_or(0.0);
    rules.check_restart_is_not_free(restart_downtime).map_err(BadInput::from)?;
    let failure_downtime = rules.given.failure.or(evidence.measured.failure);
    if rules.objective == Objective::Availability && failure_downtime.is_none() {
        let message = "these runs do not show how long a crash takes: set --failure-downtime";
        return Err(BadInput(message.into()).into());
    }
    if let Some(note) = short_runs(&past, &evidence, &args.rules, &rules) {
        note!("{note}");
        past.notes.push(note);
    }
    let (assessment, graph) = match past.recording.clone() {
        Some(recording) => assess_graph(&recording, &mut past, &rules)?,
        None => (assess_past(&past, &rules), Vec::new()),
    };
    let advice = Advice { past: &past, rules: &rules, assessment: &assessment, graph: &graph };
    if let Some(path) = &args.html {
        write_page(path, &advice_page(&advice, &TimeZone::system()))?;
        if is_stdout(path) {
            return Ok(());
        }
    }
    if !args.json {
        return Ok(say!("{}", advice.text())?);
    }
    let Assessment { decision, auto, ttt, npi, .. } = &assessment;
    // A reading's clock passes over the runs that lack the reading, but they were found.
    let (runs, failures) = match graph.is_empty() {
        true => (decision.runs, decision.failures),
        false => (past.runs.len(), past.runs.iter().filter(|run| run.failed).count()),
    };
    super::print_json(&Json {
        runs,
        failures,
        verdict: decision.verdict,
        due: decision.due,
        reason: &decision.reason,
        time_unit: past.unit,
        sureness: advice.confidence(),
        expected: advice.expectations(),
        toml: advice.toml(),
        input: past.origin.as_ref(),
        notes: &past.notes,
        auto: Answer { verdict: auto.verdict, age: auto.age, rate: auto.rate },
        ttt,
        npi,
        growth: advice.growth(),
    })
}

/// The journal has no readings, so the daemon may well have decided otherwise.
fn better_source(past: &Past, place: &Place) -> Option<String> {
    let service = past.journal_unit()?;
    let (_, ledger) = place.ledger(None)?;
    let mut processes = ledger.processes.iter();
    let (name, _) = processes.find(|(_, history)| service_of(history).as_ref() == Some(service))?;
    Some(format!(
        "this advice goes by uptime alone. rejuvd watches this unit and knows its memory too: \
         see `rejuvd explain {name}`"
    ))
}

/// What the daemon would decide, had it watched these runs. It gives `past` their readings.
fn assess_graph(
    recording: &Recording,
    past: &mut Past,
    rules: &Rules,
) -> Result<(Assessment, Vec<Replay>)> {
    let policy = bare_policy(Keys::default(), rules.clone())?;
    let Observed { replays, ended, running } =
        with_progress("Replaying", |progress| observe(recording, &policy, progress))?;
    let runs = shortlist([ended, running].concat()).into_iter().collect();
    let history = past.history.insert(History { runs, ..History::default() });
    Ok((assess_history(history, &policy), replays))
}

/// Says which runs `min_age` left out, or would leave out in the daemon.
fn short_runs(past: &Past, evidence: &Evidence, keys: &RuleKeys, rules: &Rules) -> Option<String> {
    if keys.min_age.is_some() {
        let (runs, min_age) = (count(evidence.left_out, "run"), rules.unit.show(rules.min_age));
        return (evidence.left_out > 0)
            .then(|| format!("{runs} under {min_age} left out by --min-age"));
    }
    let usual = DEFAULT_MIN_AGE.as_secs_f64();
    let short = past.runs.iter().filter(|run| run.failed && run.age < usual).count();
    (rules.unit == TimeUnit::Seconds && short > 0).then(|| {
        let (runs, usual) = (count(short, "failure"), rules.unit.show(usual));
        format!("{runs} under {usual} counted; to leave out false starts as the daemon does, pass --min-age {usual}")
    })
}
