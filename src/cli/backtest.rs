use std::collections::BTreeMap;
use std::path::PathBuf;
use std::sync::Arc;
use std::time::Duration;

use anyhow::Result;

use crate::config::{Argv, ForecastMode, Keys, Policy, RuleKeys};
use crate::events::Reading;
use crate::history::series::{End, Sample, Step};
use crate::simulation::backtest::Backtest;
use crate::text::BadInput;

#[derive(clap::Args)]
pub struct Args {
    /// Recorded samples
    file: PathBuf,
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
    let mut reader = csv::Reader::from_path(&args.file)?;
    let titles = reader.headers()?.clone();
    let names = ["process", "uptime_s", "memory", "memory_limit", "fds", "fds_limit", "end"];
    let columns = names.map(|name| titles.iter().position(|title| title == name));
    let (mut all, mut row) = (BTreeMap::new(), csv::StringRecord::new());
    while reader.read_record(&mut row)? {
        let [name, uptime, memory, memory_limit, fds, fds_limit, end] =
            columns.map(|at| at.and_then(|at| row.get(at)).unwrap_or_default());
        let uptime = Duration::try_from_secs_f64(uptime.parse()?)?;
        let (backtest, runs) = all.entry(name.to_string()).or_insert_with(|| {
            policy.monitoring.every = uptime;
            (Backtest::new(Arc::new(policy.clone()), jiff::Timestamp::UNIX_EPOCH), Vec::new())
        });
        let values = [(Reading::Memory, memory), (Reading::Fds, fds)].into_iter();
        let values = Vec::from_iter(values.filter_map(|(it, cell)| Some((it, cell.parse().ok()?))));
        let (memory_limit, fds_limit) = (memory_limit.parse().ok(), fds_limit.parse().ok());
        if !values.is_empty() {
            backtest.step(Step::Sample(Sample { uptime, values, memory_limit, fds_limit }));
        }
        if let end @ Some(_) = <End as clap::ValueEnum>::from_str(end, true).ok()
            && let Some(run) = backtest.step(Step::Ended { uptime, end })
        {
            runs.push(serde_json::json!({
                "uptime_s": run.uptime.as_secs_f64(),
                "end": run.end,
                "failed": run.end.is_some_and(End::is_failure),
                "restarted_at_s": run.restart.as_ref().map(|it| it.at.as_secs_f64()),
                "reason": run.restart.map(|it| it.reason),
                "decision": backtest.decision().map(|it| &it.reason),
            }));
        }
    }
    let all = all.into_iter().map(|(name, it)| serde_json::json!({"process": name, "runs": it.1}));
    super::print_json(&serde_json::json!({"processes": Vec::from_iter(all)}))
}
