use std::collections::BTreeSet;
use std::path::PathBuf;
use std::time::Duration;

use anyhow::Result;
use serde_json::json;

use super::page::{check_room, is_stdout, write_page};
use super::past::parse_time_unit;
use crate::config::Document;
use crate::plan::{Plan, Sweep};
use crate::report::html::plan_page;
use crate::report::plan::{Answer, sweep};

#[derive(clap::Args)]
pub struct Args {
    /// A TOML file with one table: [age], [queue], [job] or [levels]; - for standard input
    file: PathBuf,
    /// What a bare number means, such as s, m, h or d
    #[arg(long, value_name = "UNIT", value_parser = parse_time_unit)]
    time_unit: Option<Duration>,
    /// Solve for several values of one key, and print CSV: lifetime.shape=1:4:7 or restart_cost=1,2,5
    #[arg(long, value_name = "KEY=FROM:TO:STEPS")]
    sweep: Option<Sweep>,
    /// Also write a page with plots; - for the page alone on standard output
    #[arg(long, value_name = "FILE", conflicts_with = "sweep")]
    html: Option<PathBuf>,
    /// Print JSON
    #[arg(long)]
    json: bool,
}

pub fn run(args: &Args) -> Result<()> {
    check_room("--html", args.html.as_deref(), args.json)?;
    let plan = Plan::new(Document::read(&args.file)?, args.time_unit)?;
    if let Some(sweep) = &args.sweep {
        return run_sweep(&plan, sweep, args.json);
    }
    let answer = Answer::of(&plan)?;
    answer.notes.iter().for_each(|text| note!("{text}"));
    if let Some(path) = &args.html {
        write_page(path, &plan_page(&plan, &answer))?;
        if is_stdout(path) {
            return Ok(());
        }
    }
    if args.json {
        return super::print_json(&answer.fields(&plan));
    }
    Ok(say!("{}", answer.text().trim_end())?)
}

fn run_sweep(plan: &Plan, sweep: &Sweep, as_json: bool) -> Result<()> {
    let steps = sweep.run(plan, Answer::of)?;
    let notes: BTreeSet<_> = steps.iter().flat_map(|step| &step.answer.notes).collect();
    notes.iter().for_each(|text| note!("{text}"));
    if as_json {
        let steps = steps.iter();
        let steps =
            steps.map(|it| json!({"value": it.value, "answer": it.answer.fields(&it.plan)}));
        return super::print_json(&json!({"key": sweep.key, "steps": steps.collect::<Vec<_>>()}));
    }
    Ok(say!("{}", sweep::csv(&sweep.key, &steps)?.trim_end())?)
}
