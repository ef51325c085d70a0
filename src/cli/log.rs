use std::io::{BufWriter, Write};
use std::time::Duration;

use anyhow::Result;
use jiff::tz::TimeZone;

use super::place::{Place, require_known};
use crate::events::{self, Event, Tail};
use crate::report::log_line;

pub const FOLLOW_EVERY: Duration = Duration::from_millis(100);

#[derive(clap::Args)]
pub struct Args {
    /// Only this process
    name: Option<String>,
    /// Keep printing events as they happen
    #[arg(long, short)]
    follow: bool,
    /// Print the stored objects, one a line
    #[arg(long)]
    json: bool,
}

pub fn run(args: &Args, place: &Place) -> Result<()> {
    let dir = place.find_state(args.name.as_deref())?;
    if let Some(name) = args.name.as_ref().filter(|_| !args.follow) {
        require_known(name, &events::replay(&dir)?.ledger, &dir)?;
    }
    let zone = TimeZone::system();
    let mut out = BufWriter::new(std::io::stdout().lock());
    let mut tail = Tail::new(&dir, args.follow || events::has_writer(&dir));
    let mut is_empty = true;
    loop {
        let damage = tail.read(|record, json| {
            is_empty = false;
            if args.name.as_ref().is_some_and(|name| *name != record.entry.process) {
                return Ok(());
            }
            match record.entry.event {
                _ if args.json => out.write_all(&[json, b"\n"].concat())?,
                Event::Checkpoint { .. } => {}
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
