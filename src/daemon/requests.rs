//! What a request does, in the daemon or in its absence.

use std::os::unix::fs::MetadataExt;
use std::time::Duration;

use anyhow::{Context, Result, bail};

use super::Daemon;
use super::control::{Call, Reply, Request, no_such_process};
use crate::config::Config;
use crate::events::{self, Encoder, Store};
use crate::policy::{Action, Engine};
use crate::target::clock;

/// How long a reply waits for its events to reach the disk.
const DISK_PATIENCE: Duration = Duration::from_secs(20);

fn carry_out(request: Request, config: &Config, engine: &mut Engine) -> Reply {
    match request {
        Request::Import { process, runs } => match config.processes.get(&process) {
            Some(policy) => Reply::Imported(engine.import(clock::now(), &process, policy, runs)),
            None => Reply::Refused { reason: no_such_process(&process, config.processes.keys()) },
        },
    }
}

impl Daemon {
    pub(super) fn on_call(&mut self, Call { request, reply }: Call) {
        let answer = carry_out(request, &self.config, &mut self.engine);
        if matches!(answer, Reply::Refused { .. }) {
            return drop(reply.send(answer));
        }
        self.perform();
        let stored = tokio::time::timeout(DISK_PATIENCE, self.scribe.stored());
        tokio::task::spawn_local(async move {
            let reason = "the daemon has done it, but cannot write its log yet: see its own log";
            let _ = reply.send(match stored.await {
                Ok(true) => answer,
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
    let reply = carry_out(request, config, &mut engine);
    let entries = engine.take_actions().into_iter().filter_map(|action| match action {
        Action::Record(entry) => Some(entry),
        _ => None,
    });
    let entries: Vec<_> = entries.collect();
    if !entries.is_empty() {
        let mut chunks = encoder.encode(entries, engine.ledger(), clock::now());
        let written = chunks.iter_mut().try_for_each(|chunk| store.write(chunk));
        written
            .and_then(|()| store.sync())
            .with_context(|| format!("cannot write the event log in {}", dir.display()))?;
    }
    Ok(reply)
}
