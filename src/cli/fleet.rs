//! `status --fleet` and `drop`. Both go through the daemon, which has the connection to etcd.

use anyhow::{Result, bail};
use serde_json::json;

use super::control::ask_daemon;
use super::place::{Place, no_daemon, split_member};
use crate::backend::Checkup;
use crate::config::Config;
use crate::coordination::fleet::{self, FleetStatus};
use crate::daemon::control::{self, FleetRequest, Reply, Request};
use crate::os::clock;
use crate::text::{BadInput, count, printable};

#[derive(clap::Args)]
pub struct DropArgs {
    /// The host, as `rejuvd status --fleet` names it
    host: String,
    /// Print JSON
    #[arg(long)]
    json: bool,
}

pub fn drop_host(DropArgs { host, json }: &DropArgs, place: &Place) -> Result<()> {
    let request = Request::Fleet { request: FleetRequest::Drop { host: host.clone() } };
    let message = ask_daemon(&place.find_state(None)?, &request)?;
    if *json {
        return super::print_json(&json!({ "host": host, "message": message }));
    }
    Ok(say!("{}: {message}", printable(host))?)
}

/// Of `only` one process or member, if that is named.
pub fn status(only: Option<&str>, place: &Place) -> Result<FleetStatus> {
    let dir = place.find_state(None)?;
    let mut status = match control::ask(&dir, &Request::Fleet { request: FleetRequest::Status })? {
        Some(Reply::Fleet(status)) => status,
        Some(other) => return Err(other.into_error()),
        None => bail!(no_daemon(&dir)),
    };
    if let Some((name, member)) = only.map(split_member) {
        status.processes.retain(|pool| pool.process == name);
        if status.processes.is_empty() && status.error.is_none() {
            let remedy = "`rejuvd status --fleet` lists those that it has";
            return Err(BadInput(format!("the fleet has no process `{name}`: {remedy}")).into());
        }
        for pool in &mut status.processes {
            let Some(member) = member else { continue };
            if !pool.members.iter().any(|it| it.member == member) {
                let remedy = format!("`rejuvd status --fleet {name}` lists those that it has");
                return Err(BadInput(format!("`{name}` has no member `{member}`: {remedy}")).into());
            }
            pool.members.retain(|it| it.member == member);
        }
    }
    let now = clock::now().wall;
    for pool in &mut status.processes {
        pool.pause.take_if(|pause| pause.until.is_some_and(|until| until <= now));
    }
    Ok(status)
}

/// For `rejuvd check`. One endpoint that works is enough.
pub fn check(config: &Config) -> Result<Option<Checkup>> {
    let Some(settings) = &config.fleet else { return Ok(None) };
    let tried = crate::os::block_on(fleet::check(settings))?;
    let failures =
        tried.iter().filter_map(|(url, it)| Some(format!("{url}: {}", it.as_ref().err()?)));
    let mut notes = Vec::from_iter(failures);
    let Some(live) = tried.iter().find_map(|(_, hosts)| hosts.as_ref().ok()) else {
        return Ok(Some(Checkup::failed(notes.join("; "))));
    };
    let others = live.iter().filter(|host| **host != settings.host).count();
    let summary = format!(
        "etcd answers at {} of {}, and `{}` shares the fleet `{}` with {}",
        tried.len() - notes.len(),
        count(tried.len(), "URL"),
        settings.host,
        settings.name,
        count(others, "other host"),
    );
    if settings.etcd.login.is_some() && tried.iter().any(|(url, _)| !url.is_https()) {
        notes.push("the password travels in the clear: use https".into());
    }
    if !config.processes.values().any(|policy| policy.fleet) {
        notes.push("no process has `fleet = true` yet".into());
    }
    Ok(Some(Checkup { ok: true, summary, notes, ..Checkup::default() }))
}
