use std::path::PathBuf;
use std::sync::Arc;

use anyhow::Result;
use clap::ValueEnum;
use jiff::tz::TimeZone;
use serde::Deserialize;
use toml::{Table, Value};

use super::page::{check_room, is_stdout, write_page};
use super::place::Place;
use super::progress::with_progress;
use super::recording::Source;
use super::settings::bare_policy;
use crate::config::{Amount, ClockChoice, ForecastMode, Keys, Objective, Policy, RuleKeys};
use crate::report::html::backtest_page;
use crate::report::{BacktestReport, Style};
use crate::simulation::backtest::replay_all;
use crate::text::BadInput;

#[derive(clap::Args)]
pub struct Args {
    #[command(flatten)]
    source: Source,
    /// Also write a page that draws the graph with the restarts on it; - for the page alone on
    /// standard output
    #[arg(long, visible_alias = "html", value_name = "FILE")]
    report: Option<PathBuf>,
    /// Print JSON
    #[arg(long)]
    json: bool,
    #[command(flatten)]
    rules: RuleKeys,
    #[command(flatten)]
    keys: KeyFlags,
}

/// The keys of a policy, beyond its rules, that a backtest can try.
#[derive(clap::Args)]
#[command(next_help_heading = "Policy")]
struct KeyFlags {
    /// What to do when a reading heads for a limit [default: warn, until a failure confirms it]
    #[arg(long)]
    forecast: Option<ForecastMode>,
    /// What age is counted in [default: auto]
    #[arg(long)]
    clock: Option<ClockChoice>,
    /// Cost of an hour at twice the latency of a fresh run [default: 0]
    #[arg(long, value_name = "COST")]
    slow_cost_rate: Option<Amount>,
    /// When planned restarts may happen, such as "Mon-Fri 02:00-04:00". Repeat it for more
    #[arg(long, value_name = "PERIOD")]
    windows: Vec<String>,
    /// When they may not, even within a window. Repeat it for more
    #[arg(long, value_name = "PERIOD")]
    blackouts: Vec<String>,
    /// The time zone of those periods, such as Europe/Berlin [default: this machine's]
    #[arg(long, value_name = "ZONE")]
    timezone: Option<String>,
    /// The most planned restarts in a stretch of time, such as 3/1d
    #[arg(long, value_name = "COUNT/TIME", value_parser = parse_budget)]
    budget: Option<Table>,
}

pub fn run(args: &Args, place: &Place) -> Result<()> {
    check_room("--report", args.report.as_deref(), args.json)?;
    let given = args.keys.table();
    let policy = policy(&args.rules, given.clone())?;
    // The configuration to paste acts on forecasts, so people are also told what that would give.
    let mut acting = policy.clone();
    Arc::make_mut(&mut acting.monitoring).forecast = Some(ForecastMode::Act);
    let is_for_people = !args.json || args.report.is_some();
    let acting = (is_for_people && args.keys.forecast.is_none()).then_some(&acting);

    let recording = with_progress("Reading", |progress| args.source.open(place, progress))?;
    recording.notes.iter().for_each(|text| note!("{text}"));
    let replays =
        with_progress("Replaying", |progress| replay_all(&recording, &policy, acting, progress))?;
    let report = BacktestReport {
        replays: &replays,
        policy: &policy,
        given: &given,
        notes: &recording.notes,
    };
    if let Some(path) = &args.report {
        write_page(path, &backtest_page(&report, &TimeZone::system()))?;
        if is_stdout(path) {
            return Ok(());
        }
    }
    match args.json {
        true => super::print_json(&report.json()),
        false => Ok(say!("{}", report.text(Style::of_stdout()).trim_end())?),
    }
}

fn policy(flags: &RuleKeys, given: Table) -> Result<Policy, BadInput> {
    let rules = flags.for_daemon()?;
    // Samples show no downtime, so it is 0 unless it is given.
    rules.check_restart_is_not_free(0.0)?;
    if rules.objective == Objective::Availability && rules.given.failure.is_none() {
        let message = "samples do not show how long a crash takes: set --failure-downtime";
        return Err(BadInput(message.into()));
    }
    bare_policy(Keys::deserialize(given).map_err(|error| BadInput::new(error.message()))?, rules)
}

impl KeyFlags {
    /// As the configuration has them, so that what is tried is what gets pasted.
    fn table(&self) -> Table {
        fn word(choice: Option<impl ValueEnum>) -> Option<Value> {
            Some(choice?.to_possible_value()?.get_name().into())
        }
        let list = |periods: &Vec<String>| (!periods.is_empty()).then(|| periods.clone().into());
        // The samples stand in for a counter here, but the daemon would need one.
        let counter = (self.clock == Some(ClockChoice::Counter))
            .then(|| Table::from_iter([("command".into(), vec!["your-counter"].into())]));
        let keys = [
            ("forecast", word(self.forecast)),
            ("clock", word(self.clock)),
            ("counter", counter.map(Value::from)),
            ("slow_cost_rate", self.slow_cost_rate.map(|rate| rate.0.into())),
            ("windows", list(&self.windows)),
            ("blackouts", list(&self.blackouts)),
            ("timezone", self.timezone.clone().map(Value::from)),
            ("budget", self.budget.clone().map(Value::from)),
        ];
        keys.into_iter().filter_map(|(key, value)| Some((key.into(), value?))).collect()
    }
}

#[derive(Debug, thiserror::Error)]
#[error("write a number of restarts and a time, such as 3/1d")]
struct NotBudget;

fn parse_budget(text: &str) -> Result<Table, NotBudget> {
    let (restarts, per) = text.split_once('/').ok_or(NotBudget)?;
    let restarts = restarts.trim().parse::<u32>().ok().filter(|it| *it > 0).ok_or(NotBudget)?;
    Ok(Table::from_iter([("restarts".into(), restarts.into()), ("per".into(), per.into())]))
}
