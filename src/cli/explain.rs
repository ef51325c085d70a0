use std::path::Path;
use std::sync::Arc;

use anyhow::Result;

use super::place::{Place, require_known};
use crate::config::{Config, Keys, Policy};
use crate::events::{self, History, Tail};
use crate::report::{Explanation, Observed, Style};
use crate::target::clock;
use crate::text::BadInput;

#[derive(clap::Args)]
pub struct Args {
    /// The process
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
    let configured = configured(name, place);
    if configured.is_none() {
        require_known(name, &replay.ledger, &dir)?;
    }
    let history: History = replay.ledger.processes.remove(name).unwrap_or_default();
    let is_assumed = configured.is_none();
    let policy = configured.map_or_else(default_policy, Ok)?;
    let observed = history.observe.then(|| observed(name, &dir, daemon_running)).transpose()?;
    let now = (daemon_running && !history.target.is_empty()).then(clock::now);
    let explanation = Explanation::new(name, &history, (&policy, is_assumed), observed, now);
    if args.json {
        return super::print_json(&explanation);
    }
    Ok(say!("{}", explanation.text(Style::of_stdout()).trim_end())?)
}

/// A mistake in the file must not hide what the log says.
fn configured(name: &str, place: &Place) -> Option<Arc<Policy>> {
    if place.config.is_none() && !place.config_path().exists() {
        return None;
    }
    let config = Config::load(place.config_path()).inspect_err(|mistake| {
        note!("{mistake}");
    });
    config.ok()?.processes.remove(name)
}

/// The target plays no part in a decision.
fn default_policy() -> Result<Arc<Policy>, BadInput> {
    let keys = Keys { unit: Some("any".into()), ..Keys::default() };
    Policy::new(keys, &Keys::default()).map(Arc::new).map_err(|problem| BadInput(problem.message))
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
