//! Runs the real daemon on a leaking child, and narrates its event log.

use std::os::unix::process::CommandExt;
use std::path::Path;
use std::process::{Child, Command, Stdio};
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::time::{Duration, Instant};

use anyhow::{Result, bail};
use rustix::process::{Pid, Signal, kill_process, set_parent_process_death_signal};
use signal_hook::consts::{SIGINT, SIGTERM};

use super::leak::LIMIT_MIB;
use super::log::FOLLOW_EVERY;
use crate::events::{self, Event, History, Outcome, Tail};
use crate::report::describe;
use crate::text::count;
use crate::units::show_seconds;

const NAME: &str = "leaky";
const ENOUGH_RESTARTS: usize = 6;
const LONGEST: Duration = Duration::from_secs(45);

#[derive(clap::Args)]
pub struct Args {
    /// Print only the summary, as JSON
    #[arg(long)]
    json: bool,
}

/// The daemon, which is stopped however the demo ends.
struct Daemon(Child);

impl Daemon {
    #[allow(unsafe_code)]
    fn start(dir: &Path) -> Result<Self> {
        let program = std::env::current_exe()?;
        let quoted = toml::Value::from(program.to_string_lossy().as_ref());
        let config = format!(
            "state_dir = \".\"\n[process.{NAME}]\ncommand = [{quoted}, \"leak\"]\n\
             min_age = \"200ms\"\nsample_every = \"20ms\"\nfailure_cost = 20\n"
        );
        let path = dir.join("rejuvd.toml");
        std::fs::write(&path, config)?;
        let mut command = Command::new(program);
        command.arg("run").arg("--config").arg(path).stderr(Stdio::null());
        // SAFETY: the closure makes one system call.
        unsafe { command.pre_exec(|| Ok(set_parent_process_death_signal(Some(Signal::TERM))?)) };
        Ok(Self(command.spawn()?))
    }
}

impl Drop for Daemon {
    fn drop(&mut self) {
        if let Ok(None) = self.0.try_wait() {
            let _ = kill_process(Pid::from_child(&self.0), Signal::TERM);
            let _ = self.0.wait();
        }
    }
}

pub fn run(args: &Args) -> Result<()> {
    let dir = tempfile::Builder::new().prefix("rejuvd-demo-").tempdir()?;
    if !args.json {
        say!(
            "A child leaks until it hits a limit of {LIMIT_MIB} MiB, fast in some runs and slowly in"
        )?;
        say!("others, so no timer suits it. The daemon is not told the limit, only that a crash")?;
        say!("costs as much as 20 planned restarts. This is its event log.\n")?;
    }
    watch(Daemon::start(dir.path())?, dir.path(), !args.json)?;
    let history = events::replay(dir.path())?.ledger.processes.remove(NAME).unwrap_or_default();
    summarize(&history, args.json)
}

fn watch(mut daemon: Daemon, dir: &Path, narrate: bool) -> Result<()> {
    let interrupted = Arc::new(AtomicBool::new(false));
    for signal in [SIGINT, SIGTERM] {
        signal_hook::flag::register(signal, interrupted.clone())?;
    }
    let (began, mut tail, mut restarts) = (Instant::now(), Tail::new(dir, true), 0);
    let mut is_news = true;
    while restarts < ENOUGH_RESTARTS
        && began.elapsed() < LONGEST
        && !interrupted.load(Ordering::Relaxed)
    {
        if let Some(status) = daemon.0.try_wait()?.filter(|status| !status.success()) {
            bail!("the daemon ended early ({status})");
        }
        tail.read(|record, _| {
            let label = match record.entry.event {
                Event::Failed { .. } => "CRASH",
                // One decision for each run is enough to follow.
                Event::Decided(_) if std::mem::take(&mut is_news) => "",
                Event::Alarm(_) => "alarm",
                Event::Rejuvenated { .. } => {
                    restarts += 1;
                    "restart"
                }
                _ => return Ok(()),
            };
            is_news = !label.is_empty();
            if narrate {
                say!(
                    "{:5.1}s  {label:<8} {}",
                    began.elapsed().as_secs_f64(),
                    describe(&record.entry.event).1
                )?;
            }
            Ok(())
        })?;
        std::thread::sleep(FOLLOW_EVERY);
    }
    Ok(())
}

fn summarize(history: &History, json: bool) -> Result<()> {
    let runs: Vec<_> = history.runs.iter().filter(|run| run.outcome != Outcome::Stopped).collect();
    let learned =
        runs.iter().position(|run| run.outcome == Outcome::Rejuvenated).unwrap_or(runs.len());
    let (before, after) = runs.split_at(learned);
    let phases = [("Before the first planned restart", before), ("From then on", after)].map(
        |(title, runs)| {
            let crashes = runs.iter().filter(|run| run.outcome == Outcome::Failed).count();
            let seconds: f64 = runs.iter().map(|run| run.uptime.as_secs_f64()).sum();
            (title, crashes, runs.len() - crashes, seconds)
        },
    );
    if json {
        let [before, after] = phases.map(|(_, failed, rejuvenated, uptime_s)| {
            serde_json::json!({ "failed": failed, "rejuvenated": rejuvenated, "uptime_s": uptime_s })
        });
        return super::print_json(
            &serde_json::json!({ "before": before, "after": after, "decision": history.decision }),
        );
    }
    say!("\nSummary, from the log")?;
    for (title, crashes, restarts, seconds) in phases {
        let (crashes, restarts) = (count(crashes, "failure"), count(restarts, "planned restart"));
        say!("  {title}: {crashes} and {restarts} in {}", show_seconds(seconds.abs()))?;
    }
    if let Some(decision) = &history.decision {
        say!("  Now: {}", decision.reason)?;
    }
    Ok(())
}
