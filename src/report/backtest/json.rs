//! The answer of `backtest --json`. These names are part of the interface.

use serde::Serialize;

use super::{BacktestReport, Counts};
use crate::history::series::End;
use crate::report::growth::{GrowthJson, Outlook};
use crate::simulation::backtest::{Replay, RunResult};

#[derive(Serialize)]
struct Json<'a> {
    processes: Vec<Process<'a>>,
    totals: Counts,
    assumptions: Vec<String>,
    toml: String,
    notes: &'a [String],
}

#[derive(Serialize)]
struct Process<'a> {
    process: &'a str,
    samples: u64,
    sample_every_s: f64,
    uptime_s: f64,
    totals: Counts,
    growth: Vec<GrowthJson<'a>>,
    judgment: Option<&'a str>,
    runs: Vec<Run<'a>>,
}

#[derive(Serialize)]
struct Run<'a> {
    uptime_s: f64,
    end: Option<End>,
    restarted_at_s: Option<f64>,
    reason: Option<&'a str>,
    decision_reason: Option<&'a str>,
    aging_chance: Option<f64>,
}

impl BacktestReport<'_> {
    pub fn json(&self) -> impl Serialize {
        Json {
            processes: self.replays.iter().map(process).collect(),
            totals: Counts::of_all(self.replays),
            assumptions: self.assumptions(),
            toml: self.toml(),
            notes: self.notes,
        }
    }
}

fn process(replay: &Replay) -> Process<'_> {
    let series = &replay.series;
    Process {
        process: &series.name,
        samples: series.samples,
        sample_every_s: series.every.as_secs_f64(),
        uptime_s: replay.uptime().as_secs_f64(),
        totals: Counts::of(replay),
        growth: Outlook::all(replay).map(Outlook::json).collect(),
        judgment: series.judgment.as_ref().map(|it| it.sentence.as_str()),
        runs: replay.runs.iter().map(run).collect(),
    }
}

fn run(run: &RunResult) -> Run<'_> {
    Run {
        uptime_s: run.uptime.as_secs_f64(),
        end: run.end,
        restarted_at_s: run.restart.as_ref().map(|it| it.at.as_secs_f64()),
        reason: run.restart.as_ref().map(|it| it.reason.as_str()),
        decision_reason: run.decision.as_deref(),
        aging_chance: run.aging_chance,
    }
}
