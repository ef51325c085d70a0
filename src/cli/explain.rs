use std::path::Path;
use std::sync::Arc;

use anyhow::Result;

use super::place::{Place, require_known};
use super::settings::{assumed_policy, config_if_any};
use crate::config::RuleKeys;
use crate::daemon::overview;
use crate::events::{self, History, Tail};
use crate::os::clock;
use crate::report::{Explanation, Observed, Style};

#[derive(clap::Args)]
pub struct Args {
    /// The process, as the configuration names it
    name: String,
    /// Print JSON
    #[arg(long)]
    json: bool,
}

pub fn run(args: &Args, place: &Place) -> Result<()> {
    let name = &args.name;
    let dir = place.find_state(Some(name))?;
    let mut replay = events::replay(&dir)?;
    let daemon_running = events::has_writer(&dir);
    for damage in replay.damage.iter().filter(|damage| !(damage.torn && daemon_running)) {
        note!("{damage}");
    }
    let configured =
        config_if_any(place, &replay.ledger).and_then(|mut config| config.processes.remove(name));
    if configured.is_none() {
        require_known(name, &replay.ledger, &dir)?;
    }
    let history: History = *replay.ledger.processes.remove(name).unwrap_or_default();
    let is_assumed = configured.is_none();
    let policy = match configured {
        Some(policy) => policy,
        None => Arc::new(assumed_policy(&history, &RuleKeys::default())?),
    };
    let observed = history.observe.then(|| observed(name, &dir, daemon_running)).transpose()?;
    let now = (daemon_running && !history.target.is_empty()).then(clock::now);
    let mut explanation = Explanation::new(name, &history, (&policy, is_assumed), observed, now);
    explanation.add_readings(overview::readings(&dir, Some(name)).remove(name).unwrap_or_default());
    if args.json {
        return super::print_json(&explanation);
    }
    Ok(say!("{}", explanation.text(Style::of_stdout()).trim_end())?)
}

fn observed(name: &str, dir: &Path, daemon_running: bool) -> Result<Observed> {
    let mut observed = Observed::default();
    Tail::new(dir, daemon_running).read(|record, _| {
        if record.entry.process == name {
            observed.apply(&record.entry);
        }
        Ok(())
    })?;
    Ok(observed)
}
