//! What a request does, in the daemon or in its absence.

use std::os::unix::fs::MetadataExt;
use std::time::Duration;

use anyhow::{Context, Result, bail};
use tokio::sync::oneshot;

use super::control::{Call, Reply, Request, admit, no_such_process};
use super::reload::{Cause, Reread};
use super::{Daemon, fleet, overview};
use crate::config::{Config, master_name};
use crate::events::{self, Encoder, Store};
use crate::os::clock;
use crate::policy::{Action, Control, Engine, Refusal};

/// How long a reply waits for its events to reach the disk.
const DISK_PATIENCE: Duration = Duration::from_secs(20);

fn carry_out(request: Request, by: &str, config: &Config, engine: &mut Engine) -> Reply {
    let (Request::Import { process, .. } | Request::Control { process, .. }) = &request else {
        return Reply::Failed { reason: "no daemon is running".into() };
    };
    let Some((name, policy)) = config.processes.get_key_value(process) else {
        return Reply::Refused { reason: no_such_process(process, config.processes.keys()) };
    };
    let outcome = match request {
        Request::Import { runs, .. } => {
            return Reply::Imported(Box::new(engine.import(clock::now(), name, policy, runs)));
        }
        Request::Control { control, .. } => {
            // Whoever pauses a service does not expect its master to be replaced either.
            if policy.is_of_workers()
                && matches!(control, Control::Pause { .. } | Control::Resume)
                && let Some((name, policy)) = config.processes.get_key_value(&master_name(name))
            {
                let _ = engine.control(clock::now(), name, policy, control.clone(), by);
            }
            engine.control(clock::now(), name, policy, control, by)
        }
        Request::Reload
        | Request::Fleet { .. }
        | Request::Overview { .. }
        | Request::Readings { .. }
        | Request::Series { .. } => Err(Refusal::BadRequest("that is for the whole daemon".into())),
    };
    match outcome {
        Ok(message) => Reply::Done { message },
        Err(Refusal::BadRequest(why)) => Reply::Refused { reason: format!("{name}: {why}") },
        Err(Refusal::NotRunning(why)) => Reply::Failed { reason: format!("{name}: {why}") },
    }
}

impl Daemon {
    pub(super) fn on_call(&mut self, call: Call) {
        let known = &self.config.processes;
        let cause = match &call.request {
            Request::Reload => Cause::Request(call),
            // A script adds a process and names it at once, before the change has been noticed.
            Request::Import { process, .. } | Request::Control { process, .. }
                if !known.contains_key(process) =>
            {
                let written = known.iter().filter(|(_, policy)| policy.discovered.is_none());
                let needed = written.map(|(name, _)| name).chain([process]).cloned().collect();
                Cause::NewProcess(call, needed)
            }
            _ => return self.answer(call),
        };
        if let Some(cause) = self.reloader.ask(cause) {
            self.on_reread(Reread { cause, config: None });
        }
    }

    pub(super) fn answer(&mut self, Call { request, by, reply }: Call) {
        let answer = match request {
            // It changes nothing, so it does not wait for the disk.
            Request::Overview { is_wanted } => {
                let (is_behind, trouble) = (self.metrics.log_is_failing, self.discovery.trouble());
                return drop(reply.send(match is_wanted || is_behind || trouble.is_some() {
                    true => overview::of(self.engine.ledger(), is_behind, trouble),
                    false => Reply::Done { message: "read the log".into() },
                }));
            }
            Request::Readings { process } => {
                let processes = self.engine.readings(clock::now(), process.as_deref());
                return drop(reply.send(Reply::Readings { processes }));
            }
            Request::Series { process } => {
                return drop(reply.send(Reply::Series { runs: self.series.open_runs(&process) }));
            }
            Request::Fleet { request } => {
                return fleet::answer(self.slots.fleet(), request, &by, reply);
            }
            request => carry_out(request, &by, &self.config, &mut self.engine),
        };
        self.reply_once_stored(reply, answer);
    }

    pub(super) fn reply_once_stored(&mut self, reply: oneshot::Sender<Reply>, answer: Reply) {
        self.perform();
        let stored = tokio::time::timeout(DISK_PATIENCE, self.log_writer.stored());
        tokio::task::spawn_local(async move {
            let reason = "the daemon has done it, but cannot write its log yet: see its own log";
            let _ = reply.send(match stored.await {
                Ok(true) => answer,
                _ if matches!(answer, Reply::Refused { .. } | Reply::Failed { .. }) => answer,
                _ => Reply::Failed { reason: reason.into() },
            });
        });
    }
}

/// Takes the lock on the state folder, and logs what a daemon would have.
pub fn stand_in(request: Request, config: &Config) -> Result<Reply> {
    let dir = &config.state_dir;
    if let Ok(lock) = dir.join(events::LOCK_FILE).metadata()
        && lock.uid() != rustix::process::geteuid().as_raw()
    {
        // The daemon could not append to a segment that somebody else began.
        bail!("the log in {} belongs to user {}: run this as that user", dir.display(), lock.uid());
    }
    let mut store = Store::open(dir)?;
    let replay = events::replay(dir)?;
    let mut encoder = Encoder::after(&replay);
    let mut engine = Engine::new(replay.ledger, clock::boot_id());
    let by = admit(rustix::process::geteuid().as_raw(), 0, None).unwrap_or_default();
    let reply = carry_out(request, &by, config, &mut engine);
    let entries = engine.take_actions().into_iter().filter_map(|action| match action {
        Action::Record(entry) => Some(entry),
        _ => None,
    });
    let entries: Vec<_> = entries.collect();
    if !entries.is_empty() {
        let chunks = encoder.encode(entries, engine.ledger(), clock::now());
        store
            .commit(&mut chunks.into())
            .with_context(|| format!("cannot write the event log in {}", dir.display()))?;
    }
    Ok(reply)
}
