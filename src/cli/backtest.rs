use std::sync::Arc;

use anyhow::Result;

use super::recording::Source;
use crate::config::{Argv, ForecastMode, Keys, Policy, RuleKeys};
use crate::history::series::End;
use crate::simulation::backtest::Backtest;
use crate::text::BadInput;

#[derive(clap::Args)]
pub struct Args {
    #[command(flatten)]
    source: Source,
    /// What to do when a reading heads for a limit [default: warn, until a failure confirms it]
    #[arg(long)]
    forecast: Option<ForecastMode>,
    /// Print JSON
    #[arg(long)]
    json: bool,
    #[command(flatten)]
    rules: RuleKeys,
}

pub fn run(args: &Args) -> Result<()> {
    let command = Argv::new(vec!["any".into()]).ok();
    let keys = Keys { command, forecast: args.forecast, ..Keys::default() };
    let mut policy = Policy::new(keys, &Keys::default()).map_err(BadInput::from)?;
    policy.rules = args.rules.for_daemon().map_err(BadInput::from)?;
    let recording = args.source.open(&|_| {})?;
    recording.notes.iter().for_each(|text| note!("{text}"));
    let mut all = Vec::from_iter(recording.series.iter().map(|series| {
        policy.monitoring.every = series.every;
        (Backtest::new(Arc::new(policy.clone()), series.start.unwrap_or_default()), Vec::new())
    }));
    recording.play(&|_| {}, &mut |series, step| {
        let (backtest, runs) = &mut all[series];
        if let Some(run) = backtest.step(step) {
            runs.push(serde_json::json!({
                "uptime_s": run.uptime.as_secs_f64(),
                "end": run.end,
                "failed": run.end.is_some_and(End::is_failure),
                "restarted_at_s": run.restart.as_ref().map(|it| it.at.as_secs_f64()),
                "reason": run.restart.map(|it| it.reason),
                "decision": backtest.decision().map(|it| &it.reason),
            }));
        }
    })?;
    let all = recording.series.iter().zip(all);
    let all = all.map(|(series, it)| serde_json::json!({"process": series.name, "runs": it.1}));
    super::print_json(&serde_json::json!({"processes": Vec::from_iter(all)}))
}
