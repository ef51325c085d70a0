//! `restart`, `pause`, `resume`, `forget` and `reload`.

use std::path::Path;
use std::time::Instant;

use anyhow::{Result, bail, ensure};
use serde_json::json;

use super::log::FOLLOW_EVERY;
use super::place::{Place, no_daemon, split_member, whole_pool};
use super::settings::config_for;
use crate::config::Span;
use crate::daemon::control::{self, FleetRequest, Progress, Reply, Request, Standing};
use crate::events::{self, MemberId, Tail};
use crate::policy::Control;
use crate::text::printable;

#[derive(clap::Args)]
pub struct Format {
    /// Print JSON
    #[arg(long)]
    json: bool,
}

#[derive(clap::Args)]
pub struct Args {
    /// The process, as the configuration names it
    name: String,
    #[command(flatten)]
    format: Format,
}

#[derive(clap::Args)]
pub struct ResumeArgs {
    #[command(flatten)]
    process: Args,
    /// For all the hosts of the fleet
    #[arg(long)]
    fleet: bool,
}

#[derive(clap::Args)]
pub struct PauseArgs {
    #[command(flatten)]
    whom: ResumeArgs,
    /// How long, such as 2h [default: until `rejuvd resume`]
    #[arg(long = "for", value_name = "TIME")]
    length: Option<Span>,
}

#[derive(clap::Args)]
pub struct RestartArgs {
    /// The process, or one member of a pool
    #[arg(value_name = "NAME[/MEMBER]")]
    name: String,
    /// Return once the request is in the log
    #[arg(long)]
    no_wait: bool,
    /// How long to wait for the result. The request stands after that
    #[arg(long, value_name = "TIME", default_value = "15m", conflicts_with = "no_wait")]
    timeout: Span,
    #[command(flatten)]
    format: Format,
}

pub fn pause(args: &PauseArgs, place: &Place) -> Result<()> {
    let (whom, length) = (&args.whom.process, args.length.map(|span| span.0));
    match args.whom.fleet {
        true => tell_fleet(whom, FleetRequest::Pause { process: whom.name.clone(), length }, place),
        false => tell(whom, Control::Pause { length }, place),
    }
}

pub fn resume(ResumeArgs { process: whom, fleet }: &ResumeArgs, place: &Place) -> Result<()> {
    match fleet {
        true => tell_fleet(whom, FleetRequest::Resume { process: whom.name.clone() }, place),
        false => tell(whom, Control::Resume, place),
    }
}

fn tell_fleet(Args { name, format }: &Args, request: FleetRequest, place: &Place) -> Result<()> {
    print(name, &ask_daemon(&place.find_state(None)?, &Request::Fleet { request })?, format)
}

/// For what can be done with no daemon too.
pub fn tell(Args { name, format }: &Args, control: Control, place: &Place) -> Result<()> {
    if let Some((pool, _)) = name.split_once('/') {
        return Err(whole_pool(pool).into());
    }
    let state_dir = place.find_state(Some(name))?;
    let request = Request::Control { process: name.clone(), control };
    let reply = match control::ask(&state_dir, &request)? {
        Some(reply) => reply,
        None => crate::daemon::stand_in(request, &config_for(name, &state_dir, place)?)?,
    };
    print(name, &message_of(reply)?, format)
}

pub fn reload(format: &Format, place: &Place) -> Result<()> {
    let message = ask_daemon(&place.find_state(None)?, &Request::Reload)?;
    if format.json {
        return super::print_json(&json!({ "message": message }));
    }
    Ok(say!("{message}")?)
}

pub fn restart(args: &RestartArgs, place: &Place) -> Result<()> {
    let (name, member) = split_member(&args.name);
    let member = member.map(String::from);
    let dir = place.find_state(Some(name))?;
    let request = Request::Control { process: name.into(), control: Control::Restart { member } };
    if args.no_wait {
        return print(name, &ask_daemon(&dir, &request)?, &args.format);
    }
    let (mut tail, mut progress) = (Tail::new(&dir, true), Progress::of(name));
    tail.read(|record, _| {
        progress.recall(&record.entry);
        Ok(())
    })?;
    ask_daemon(&dir, &request)?;
    let who = |member: &str| MemberId { process: name.into(), member: member.into() };
    let (began, mut said) = (Instant::now(), Vec::new());
    let (members, has_daemon) = loop {
        let has_daemon = events::has_writer(&dir);
        tail.read(|record, _| {
            progress.follow(&record.entry);
            Ok(())
        })?;
        let members = progress.members();
        if progress.is_over() || !has_daemon || began.elapsed() >= args.timeout.0 {
            break (members, has_daemon);
        }
        for one in members.iter().filter(|one| one.result == Standing::Waiting) {
            let line = format!("{}: {}", who(&one.member), one.reason);
            if !said.contains(&line) {
                note!("{line}");
                said.push(line);
            }
        }
        std::thread::sleep(FOLLOW_EVERY);
    };
    let all = |result| members.iter().all(|one| one.result == result);
    let ok = !members.is_empty() && all(Standing::Done);
    let message = match ok {
        true => "the restart is done".into(),
        _ if !has_daemon => "the daemon stopped before the restart was done".into(),
        _ if progress.is_over() => format!("the restart failed: see `rejuvd log {name}`"),
        _ => "the restart is not done yet, and the request stands: see `rejuvd status`".into(),
    };
    if args.format.json {
        let result = json!({ "process": name, "message": message, "ok": ok, "members": members });
        super::print_json(&result)?;
    } else {
        for one in &members {
            let line = format!("{}: {}: {}", who(&one.member), one.result.words(), one.reason);
            say!("{}", printable(&line))?;
        }
    }
    ensure!(ok, message);
    Ok(())
}

pub fn ask_daemon(dir: &Path, request: &Request) -> Result<String> {
    let Some(reply) = control::ask(dir, request)? else { bail!(no_daemon(dir)) };
    message_of(reply)
}

fn message_of(reply: Reply) -> Result<String> {
    match reply {
        Reply::Done { message } => Ok(message),
        other => Err(other.into_error()),
    }
}

fn print(name: &str, message: &str, format: &Format) -> Result<()> {
    if format.json {
        return super::print_json(&json!({ "process": name, "message": message }));
    }
    Ok(say!("{name}: {}", printable(message))?)
}
