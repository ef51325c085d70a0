use std::path::PathBuf;

use anyhow::Result;
use serde::Serialize;

use crate::config::{RuleKeys, Span};
use crate::events::Due;
use crate::history;
use crate::model::{Npi, Ttt, Verdict};
use crate::policy::{Assessment, Evidence, assess};
use crate::report::table;
use crate::text::BadInput;
use crate::units::{TimeUnit, parse_duration, show_number};

#[derive(clap::Args)]
pub struct Args {
    /// CSV with the columns `time` and `failed`, or - for standard input
    file: PathBuf,
    /// What a bare number means, such as s, m, h or d
    #[arg(long, value_name = "UNIT", value_parser = parse_time_unit)]
    time_unit: Option<Span>,
    /// Print JSON
    #[arg(long)]
    json: bool,
    #[command(flatten)]
    rules: RuleKeys,
}

pub fn parse_time_unit(text: &str) -> Result<Span, String> {
    let unit =
        parse_duration(&format!("1{text}")).ok().filter(|_| text.starts_with(char::is_alphabetic));
    unit.map(Span).ok_or_else(|| "use ms, s, m, h, d or w".into())
}

#[derive(Serialize)]
struct Advice<'a> {
    runs: usize,
    failures: usize,
    verdict: Verdict,
    due: Option<Due>,
    reason: &'a str,
    ttt: &'a Ttt,
    npi: &'a Npi,
}

pub fn run(args: &Args) -> Result<()> {
    let bare_unit = args.time_unit.map(|unit| unit.0);
    let unit = if bare_unit.is_some() { TimeUnit::Seconds } else { TimeUnit::Bare };
    let rules =
        args.rules.for_analysis(unit, bare_unit).map_err(|problem| BadInput(problem.message))?;
    rules.check_restart_is_not_free(0.0).map_err(|problem| BadInput(problem.message))?;
    let mut runs = history::read(&args.file)?;
    runs.iter_mut().for_each(|run| run.age *= bare_unit.map_or(1.0, |unit| unit.as_secs_f64()));
    let Assessment { decision, ttt, npi, .. } = assess(&Evidence::of_runs(runs, &rules), &rules);
    if args.json {
        let (runs, failures, reason) = (decision.runs, decision.failures, &decision.reason);
        let (verdict, due) = (decision.verdict, decision.due);
        return super::print_json(&Advice {
            runs,
            failures,
            verdict,
            due,
            reason,
            ttt: &ttt,
            npi: &npi,
        });
    }
    let age = |age: Option<f64>| age.map_or("none".into(), |age| unit.show(age));
    let rate = |rate: Option<f64>| rate.map_or("-".into(), show_number);
    let rows = [
        ["ESTIMATOR", "RESTART AT", "COST RATE"].map(String::from),
        ["TTT".into(), age(ttt.age), rate(ttt.rate)],
        ["NPI".into(), age(npi.age), rate(npi.rate)],
        ["NPI, optimistic".into(), age(npi.optimistic_age), "-".into()],
    ];
    Ok(say!(
        "{}\n\n{}\ncritical bound: {}",
        decision.reason,
        table(&rows),
        age(npi.critical_bound)
    )?)
}
