use std::num::NonZeroUsize;

use anyhow::Result;
use jiff::Timestamp;
use jiff::tz::TimeZone;

use super::place::{Place, no_daemon, require_known, split_member};
use super::since::parse_since;
use super::status::no_member;
use crate::daemon::overview;
use crate::events::{self, Reading};
use crate::os::clock;
use crate::report::{Sawtooth, Selection, Status, Style, graph_text};

const USUAL_RUNS: usize = 8;

#[derive(clap::Args)]
pub struct Args {
    /// The process, or one member of a pool
    #[arg(value_name = "NAME[/MEMBER]")]
    name: String,
    /// What to draw [default: what its restarts go by, else memory]
    #[arg(long)]
    reading: Option<Reading>,
    /// How many of the latest runs to draw [default: 8, or all of them with --since]
    #[arg(long, short = 'n', value_name = "N")]
    runs: Option<NonZeroUsize>,
    /// Begin at this time: 2h, yesterday, 14:00 or "2026-03-01 14:00"
    #[arg(long, value_name = "TIME", value_parser = parse_since, allow_hyphen_values = true)]
    since: Option<Timestamp>,
    /// Print the points as JSON
    #[arg(long)]
    json: bool,
}

pub fn run(args: &Args, place: &Place) -> Result<()> {
    let (name, member) = split_member(&args.name);
    let dir = place.find_state(Some(name))?;
    let mut ledger = events::replay(&dir)?.ledger;
    require_known(name, &ledger, &dir)?;
    let history = ledger.processes.remove(name).unwrap_or_default();
    let now = events::has_writer(&dir).then(clock::now);
    let mut statuses = Status::of(name, &history, now);
    let mut series = overview::series(&dir, name)?;
    if let Some(member) = member {
        statuses.retain(|status| status.member == member);
        series.retain(|run| run.member == member);
        if statuses.is_empty() && series.is_empty() {
            return Err(no_member(name, member).into());
        }
    }
    let usual = if args.since.is_some() { usize::MAX } else { USUAL_RUNS };
    let runs = args.runs.map_or(usual, usize::from);
    let selection = Selection { reading: args.reading, runs, since: args.since };
    let sawtooth = Sawtooth::new(&args.name, &series, &history, now, selection);
    if args.json {
        return super::print_json(&Sawtooth { process: name.into(), ..sawtooth });
    }
    if now.is_none() {
        note!("{}", no_daemon(&dir));
    }
    let text = graph_text(&sawtooth, &statuses, &TimeZone::system(), Style::of_stdout());
    Ok(say!("{}", text.trim_end())?)
}
