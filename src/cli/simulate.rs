use std::path::{Path, PathBuf};

use anyhow::Result;
use clap::ArgGroup;
use clap::builder::RangedU64ValueParser;
use indicatif::{ProgressBar, ProgressFinish, ProgressStyle};
use serde_json::json;

use super::past::Source;
use crate::config::{Document, Estimator, LawKeys, RuleKeys, Time};
use crate::model::{Family, KaplanMeier, Sample};
use crate::report::{comparison_text, schedules_text};
use crate::simulation::{Scenario, Trials, compare, cores, read_lifetimes, replay, schedules};
use crate::text::{BadInput, count};

#[derive(clap::Args)]
#[command(group = ArgGroup::new("lifetimes").args(["law", "scenarios", "replay"]))]
pub struct Args {
    /// The true lifetimes, such as weibull:shape=2,mean=24h. Repeat it, with weight=, for a mixture
    #[arg(long, value_name = "NAME:KEY=VALUE,...")]
    law: Vec<LawKeys>,
    /// Add failures that ignore age, this far apart on average
    #[arg(long, value_name = "TIME")]
    background_mean: Option<Time>,
    /// Simulate each [[scenario]] of this TOML file
    #[arg(long, value_name = "FILE")]
    scenarios: Option<PathBuf>,
    /// Print, as JSON, the due ages that one estimator gives these lifetimes, one a line
    #[arg(long, value_name = "FILE", conflicts_with_all = ["trials", "seed"])]
    replay: Option<PathBuf>,
    /// Learn from complete lifetimes, and show the age that each estimator gives the next run
    #[arg(long, conflicts_with_all = ["scenarios", "replay"])]
    open_loop: bool,
    /// Runs in a trial
    #[arg(long, value_name = "COUNT", default_value = "200", value_parser = up_to_a_million())]
    runs: usize,
    /// Trials, each of which starts from no knowledge
    #[arg(long, value_name = "COUNT", default_value = "100", value_parser = up_to_a_million())]
    trials: usize,
    /// The same seed gives the same result
    #[arg(long, default_value = "1")]
    seed: u64,
    /// Print JSON
    #[arg(long)]
    json: bool,
    #[command(flatten, next_help_heading = "Past runs to resample")]
    past: Source,
    #[command(flatten)]
    rules: RuleKeys,
}

fn up_to_a_million() -> RangedU64ValueParser<usize> {
    (1..=1_000_000).into()
}

pub fn run(args: &Args) -> Result<()> {
    args.check()?;
    args.past.note_rates(&args.rules);
    if let Some(file) = &args.replay {
        return run_replay(args, file);
    }
    let (scenarios, only) = (args.scenarios()?, args.rules.estimator);
    let total = scenarios.len() * args.trials;
    let text = match &scenarios[..] {
        [scenario] if args.open_loop => {
            let result = args.with_progress(total, |trials| schedules(scenario, only, trials));
            if args.json {
                return super::print_json(&result);
            }
            schedules_text(&result)
        }
        _ => {
            let result = args.with_progress(total, |trials| compare(&scenarios, only, trials));
            if args.json {
                return super::print_json(&result);
            }
            comparison_text(&result)
        }
    };
    Ok(say!("{}", text.trim_end())?)
}

impl Args {
    fn check(&self) -> Result<(), BadInput> {
        let has_past = self.past.file.is_some() || self.past.unit.is_some();
        let has_other = !self.law.is_empty() || self.scenarios.is_some() || self.replay.is_some();
        let problem = if has_past == has_other {
            "give one source of lifetimes: --law weibull:shape=2,mean=24h, a file of past runs, \
             --unit, --scenarios or --replay"
        } else if self.background_mean.is_some() && self.law.is_empty() {
            "--background-mean adds to a law: give --law too, or leave it out"
        } else if self.open_loop && self.rules.estimator == Some(Estimator::Fixed) {
            "the `fixed` estimator learns nothing from lifetimes: choose another for --open-loop"
        } else {
            return Ok(());
        };
        Err(BadInput(problem.into()))
    }

    fn scenarios(&self) -> Result<Vec<Scenario>> {
        let (keys, bare_unit) = (&self.rules, self.past.time_unit);
        if let Some(file) = &self.scenarios {
            return Ok(Scenario::all_in(&Document::read(file)?, keys, bare_unit)?);
        }
        if self.law.is_empty() {
            return Ok(vec![self.resampled()?]);
        }
        let scenario =
            Scenario::of_law("This law", &self.law, self.background_mean, keys, bare_unit);
        Ok(vec![scenario.map_err(BadInput::new)?])
    }

    fn resampled(&self) -> Result<Scenario> {
        let past = self.past.read()?;
        let rules = self.past.rules(&self.rules, &past)?;
        let sample = Sample::new(past.lifetimes());
        let curve = KaplanMeier::of(&sample).ok_or_else(|| {
            let problem = "these runs show no lifetime, which takes a failure and some uptime";
            BadInput(format!("{problem}: describe the service with --law"))
        })?;
        if curve.unseen_share() > 0.0 {
            note!(
                "about {:.0}% of runs would outlast the longest one seen; \
                 they are taken not to age after it",
                100.0 * curve.unseen_share()
            );
        }
        let name = format!("{} resampled", count(sample.runs(), "past run"));
        Ok(Scenario::new(&name, Family::Observed(curve).into(), rules).map_err(BadInput::new)?)
    }

    /// The bar is drawn only when standard error is a terminal, and is gone before any result.
    fn with_progress<T>(&self, total: usize, work: impl FnOnce(Trials) -> T) -> T {
        let style = ProgressStyle::with_template("{wide_bar} {pos}/{len} trials, {eta} left");
        let bar = ProgressBar::new(total as u64)
            .with_style(style.unwrap_or_else(|_| ProgressStyle::default_bar()))
            .with_finish(ProgressFinish::AndClear);
        work(Trials {
            count: self.trials,
            runs: self.runs,
            seed: self.seed,
            threads: cores(),
            tick: &|| bar.inc(1),
        })
    }
}

fn run_replay(args: &Args, file: &Path) -> Result<()> {
    let (lifetimes, unit) = read_lifetimes(file, args.past.time_unit)?;
    let rules = args.rules.for_analysis(unit, args.past.time_unit).map_err(BadInput::from)?;
    rules.check_restart_is_not_free(0.0).map_err(BadInput::from)?;
    if let left @ 1.. = lifetimes.len() % args.runs {
        note!("the last trial has only {left} of {}", count(args.runs, "run"));
    }
    let blocks: Vec<&[f64]> = lifetimes.chunks(args.runs).collect();
    let due = args
        .with_progress(blocks.len(), |trials| trials.map(&blocks, |block| replay(block, &rules)));
    super::print_json(&json!({ "due": due }))
}
