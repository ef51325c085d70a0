use anyhow::Result;

use super::place::{Place, require_known};
use crate::daemon::overview;
use crate::events;
use crate::report::{Status, Style, status_table};
use crate::target::clock;

#[derive(clap::Args)]
pub struct Args {
    /// Only this process, with each member and the reason in full
    name: Option<String>,
    /// Print JSON
    #[arg(long)]
    json: bool,
}

pub fn run(args: &Args, place: &Place) -> Result<()> {
    let dir = place.find_state(args.name.as_deref())?;
    let (ledger, damage) = match overview::ask(&dir) {
        Some(ledger) => (ledger, Vec::new()),
        None => events::replay(&dir).map(|replay| (replay.ledger, replay.damage))?,
    };
    let daemon_running = events::has_writer(&dir);
    for damage in damage.iter().filter(|damage| !(damage.torn && daemon_running)) {
        note!("{damage}");
    }
    if let Some(name) = &args.name {
        require_known(name, &ledger, &dir)?;
    }
    let now = daemon_running.then(clock::now);
    let processes: Vec<Status> = (ledger.processes.iter())
        .filter(|(name, history)| {
            args.name.as_ref().map_or(!history.target.is_empty(), |only| only == *name)
        })
        .flat_map(|(name, history)| Status::of(name, history, now))
        .collect();
    if args.json {
        return super::print_json(
            &serde_json::json!({ "daemon_running": daemon_running, "processes": processes }),
        );
    }
    if !daemon_running {
        note!(
            "no daemon is running on {}: start it with `systemctl start rejuvd` or `rejuvd run`",
            dir.display()
        );
    }
    if processes.is_empty() {
        return Ok(say!("nothing is watched yet")?);
    }
    let text = status_table(&processes, args.name.is_some(), Style::of_stdout());
    Ok(say!("{}", text.trim_end())?)
}
