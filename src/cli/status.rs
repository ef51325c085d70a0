use anyhow::Result;

use super::place::{Place, no_daemon, require_known, split_member};
use crate::daemon::overview;
use crate::events;
use crate::os::clock;
use crate::report::{Status, Style, status_table};
use crate::text::BadInput;

#[derive(clap::Args)]
pub struct Args {
    /// Only this process or member, with the reason in full
    #[arg(value_name = "NAME[/MEMBER]")]
    name: Option<String>,
    /// Print JSON
    #[arg(long)]
    json: bool,
}

pub fn run(args: &Args, place: &Place) -> Result<()> {
    let (only, member) = args.name.as_deref().map(split_member).unzip();
    let dir = place.find_state(only)?;
    let (ledger, damage, log_failing) = match overview::ask(&dir) {
        Some((ledger, log_failing)) => (ledger, Vec::new(), log_failing),
        None => events::replay(&dir).map(|replay| (replay.ledger, replay.damage, false))?,
    };
    let daemon_running = events::has_writer(&dir);
    for damage in damage.iter().filter(|damage| !(damage.torn && daemon_running)) {
        note!("{damage}");
    }
    if let Some(name) = only {
        require_known(name, &ledger, &dir)?;
    }
    let now = daemon_running.then(clock::now);
    let mut processes: Vec<Status> = (ledger.processes.iter())
        .filter(|(name, history)| only.map_or(!history.target.is_empty(), |only| only == *name))
        .flat_map(|(name, history)| Status::of(name, history, now))
        .filter(|status| member.flatten().is_none_or(|member| member == status.member))
        .collect();
    if let Some((name, member)) = only.zip(member.flatten()).filter(|_| processes.is_empty()) {
        let remedy = format!("`rejuvd status {name}` lists those that it has");
        return Err(BadInput(format!("{name} has no member `{member}`: {remedy}")).into());
    }
    let mistake = place.config_mistake().map(|mistake| mistake.0);
    if args.json {
        let mut readings = overview::readings(&dir, only);
        for status in processes.iter_mut().filter(|status| status.pid.is_some()) {
            let own = readings.get_mut(&status.process).and_then(|all| all.remove(&status.member));
            status.readings = own.unwrap_or_default();
        }
        return super::print_json(&serde_json::json!({
            "daemon_running": daemon_running,
            "log_failing": log_failing,
            "config_error": mistake,
            "processes": processes,
        }));
    }
    if log_failing {
        note!("the log in {} cannot be written, so planned restarts wait", dir.display());
    }
    match (mistake, daemon_running) {
        (Some(mistake), true) => {
            note!("the daemon goes on as it was, and ignores the file: {mistake}")
        }
        (Some(mistake), false) => {
            note!("no daemon is running, and the file needs mending: {mistake}")
        }
        (None, false) => note!("{}", no_daemon(&dir)),
        (None, true) => {}
    }
    if processes.is_empty() {
        return Ok(say!("nothing is watched yet")?);
    }
    let text = status_table(&processes, args.name.is_some(), Style::of_stdout());
    Ok(say!("{}", text.trim_end())?)
}
