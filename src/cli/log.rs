use std::io::{BufWriter, Write};
use std::path::PathBuf;
use std::time::Duration;

use anyhow::Result;
use jiff::tz::TimeZone;

use super::place::{Place, require_known, split_member};
use crate::events::{self, Event, Tail};
use crate::report::log_line;

pub const FOLLOW_EVERY: Duration = Duration::from_millis(100);

#[derive(clap::Args)]
pub struct Args {
    /// Only this process, member or job
    #[arg(value_name = "NAME[/MEMBER]")]
    name: Option<String>,
    /// Keep printing events as they happen
    #[arg(long, short)]
    follow: bool,
    /// Print the stored objects, one a line
    #[arg(long)]
    json: bool,
}

/// A job's log is in a folder of its own. A process of the same name comes first.
fn find_log(name: Option<&str>, place: &Place) -> Result<PathBuf> {
    let daemon = place.find_state(name);
    let Some((name, job)) = name.and_then(|name| Some((name, super::job::find_log(name, place)?)))
    else {
        return Ok(daemon?);
    };
    let has_it = |dir: &PathBuf| {
        events::replay(dir).is_ok_and(|log| log.ledger.processes.contains_key(name))
    };
    Ok(daemon.ok().filter(has_it).unwrap_or(job))
}

pub fn run(args: &Args, place: &Place) -> Result<()> {
    let (only, member) = args.name.as_deref().map(split_member).unzip();
    let dir = find_log(only, place)?;
    if let Some(name) = only.filter(|_| !args.follow) {
        require_known(name, &events::replay(&dir)?.ledger, &dir)?;
    }
    let zone = TimeZone::system();
    let mut out = BufWriter::new(std::io::stdout().lock());
    let mut tail = Tail::new(&dir, args.follow || events::has_writer(&dir));
    let mut is_empty = true;
    loop {
        let damage = tail.read(|record, json| {
            is_empty = false;
            // What concerns the pool as a whole concerns each member.
            let is_others = |member| ![member, ""].contains(&record.entry.member.as_str());
            if only.is_some_and(|name| name != record.entry.process)
                || member.flatten().is_some_and(is_others)
            {
                return Ok(());
            }
            match record.entry.event {
                _ if args.json => out.write_all(&[json, b"\n"].concat())?,
                Event::Checkpoint { .. } | Event::Alive { .. } => {}
                _ => writeln!(out, "{}", log_line(&record.entry, &zone))?,
            }
            Ok(())
        })?;
        out.flush()?;
        damage.iter().for_each(|damage| note!("{damage}"));
        if std::mem::take(&mut is_empty) {
            note!("there are no events in {} yet", dir.display());
        }
        if !args.follow {
            return Ok(());
        }
        std::thread::sleep(FOLLOW_EVERY);
    }
}
