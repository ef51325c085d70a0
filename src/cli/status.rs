use std::time::Duration;

use anyhow::Result;
use serde::Serialize;

use super::place::{Place, no_daemon, require_known, split_member};
use super::screen::Screen;
use crate::daemon::overview::{self, Troubles};
use crate::events;
use crate::os::clock;
use crate::report::{Status, Style, fleet_table, status_table};
use crate::text::BadInput;
use crate::units::parse_duration;

const SHORTEST_INTERVAL: Duration = Duration::from_millis(100);

#[derive(clap::Args)]
pub struct Args {
    /// Only this process or member, in more detail
    #[arg(value_name = "NAME[/MEMBER]")]
    name: Option<String>,
    /// Show the members on every host of the fleet, and who holds or waits for a slot
    #[arg(long)]
    fleet: bool,
    /// Keep the table up to date, until Ctrl-C
    #[arg(long, short)]
    watch: bool,
    /// How often to update it
    #[arg(long, value_name = "TIME", default_value = "2s", requires = "watch", value_parser = parse_duration)]
    interval: Duration,
    /// Print JSON. With --watch, one line for each update
    #[arg(long)]
    json: bool,
}

/// The fields are the JSON.
#[derive(Serialize)]
struct Snapshot {
    daemon_running: bool,
    log_failing: bool,
    config_error: Option<String>,
    discovery_error: Option<String>,
    processes: Vec<Status>,
    #[serde(skip)]
    warnings: Vec<String>,
}

pub fn run(args: &Args, place: &Place) -> Result<()> {
    let mut screen = Screen::of_stdout();
    loop {
        if args.fleet {
            let status = super::fleet::status(args.name.as_deref(), place)?;
            let warning =
                status.error.iter().map(|why| format!("planned restarts here wait: {why}"));
            let table = |style| fleet_table(&status, clock::now().wall, style);
            show(args, &mut screen, &status, &Vec::from_iter(warning), table)?;
        } else {
            let snapshot = Snapshot::take(args, place)?;
            let table = |style| match snapshot.processes.is_empty() {
                true => "nothing is watched yet: `rejuvd scan` suggests what to add".into(),
                false => status_table(&snapshot.processes, args.name.is_some(), style),
            };
            show(args, &mut screen, &snapshot, &snapshot.warnings, table)?;
        }
        if !args.watch {
            return Ok(());
        }
        std::thread::sleep(args.interval.max(SHORTEST_INTERVAL));
    }
}

fn show(
    args: &Args,
    screen: &mut Screen,
    json: &impl Serialize,
    warnings: &[String],
    table: impl FnOnce(Style) -> String,
) -> Result<()> {
    let style = Style::of_stdout();
    if args.watch && !args.json {
        let warnings = warnings.iter().map(|text| style.wrap(text, "  "));
        return Ok(screen.show(&(warnings.collect::<String>() + &table(style)))?);
    }
    warnings.iter().for_each(|text| note!("{text}"));
    match args.json {
        true => super::print_json(json),
        false => Ok(say!("{}", table(style).trim_end())?),
    }
}

impl Snapshot {
    fn take(args: &Args, place: &Place) -> Result<Self> {
        let (only, member) = args.name.as_deref().map(split_member).unzip();
        let dir = place.find_state(only)?;
        let (ledger, damage, Troubles { log_failing, discovery_error }) = match overview::ask(&dir)
        {
            Some((ledger, troubles)) => (ledger, Vec::new(), troubles),
            None => events::replay(&dir)
                .map(|replay| (replay.ledger, replay.damage, Troubles::default()))?,
        };
        let daemon_running = events::has_writer(&dir);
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
            return Err(no_member(name, member).into());
        }
        let mut readings = overview::readings(&dir, only);
        for status in processes.iter_mut().filter(|status| status.pid.is_some()) {
            let own = readings.get_mut(&status.process).and_then(|all| all.remove(&status.member));
            status.readings = own.unwrap_or_default();
        }
        let config_error = place.config_mistake().map(|mistake| mistake.0);
        let damage = damage.iter().filter(|damage| !(damage.torn && daemon_running));
        let mut warnings = Vec::from_iter(damage.map(ToString::to_string));
        // The JSON has fields for the rest.
        if !args.json {
            warnings.extend(log_failing.then(|| {
                format!("the log in {} cannot be written, so planned restarts wait", dir.display())
            }));
            warnings.extend(discovery_error.clone());
            warnings.extend(match (&config_error, daemon_running) {
                (Some(mistake), true) => {
                    Some(format!("the daemon goes on as it was, and ignores the file: {mistake}"))
                }
                (Some(mistake), false) => {
                    Some(format!("no daemon is running, and the file has a mistake: {mistake}"))
                }
                (None, false) => Some(no_daemon(&dir)),
                (None, true) => None,
            });
        }
        Ok(Self { daemon_running, log_failing, config_error, discovery_error, processes, warnings })
    }
}

pub(super) fn no_member(name: &str, member: &str) -> BadInput {
    let remedy = format!("`rejuvd status {name}` lists those that it has");
    BadInput(format!("{name} has no member `{member}`: {remedy}"))
}
