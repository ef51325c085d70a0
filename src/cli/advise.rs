use anyhow::Result;
use serde::Serialize;

use super::past::Source;
use crate::config::RuleKeys;
use crate::events::Due;
use crate::model::{Auto, Npi, Ttt, Verdict};
use crate::policy::{Assessment, Evidence, assess};
use crate::report::table;
use crate::text::BadInput;
use crate::units::show_number;

#[derive(clap::Args)]
pub struct Args {
    #[command(flatten)]
    source: Source,
    /// Print JSON
    #[arg(long)]
    json: bool,
    #[command(flatten)]
    rules: RuleKeys,
}

#[derive(Serialize)]
struct Advice<'a> {
    runs: usize,
    failures: usize,
    verdict: Verdict,
    due: Option<Due>,
    reason: &'a str,
    auto: &'a Auto,
    ttt: &'a Ttt,
    npi: &'a Npi,
}

pub fn run(args: &Args) -> Result<()> {
    let past = args.source.read()?;
    let (rules, unit, runs) = (args.source.rules(&args.rules, &past)?, past.unit, past.lifetimes());
    let _ordered = past.is_ordered();
    rules.check_restart_is_not_free(0.0).map_err(|problem| BadInput(problem.message))?;
    let Assessment { decision, ttt, npi, auto, .. } =
        assess(&Evidence::of_runs(runs, &rules), &rules);
    if args.json {
        let (runs, failures, reason) = (decision.runs, decision.failures, &decision.reason);
        let (verdict, due) = (decision.verdict, decision.due);
        return super::print_json(&Advice {
            runs,
            failures,
            verdict,
            due,
            reason,
            auto: &auto,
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
