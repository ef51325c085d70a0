//! The runs of a recording, as a daemon that had only watched them would have kept them.

use anyhow::Result;

use super::{Replay, replay_all};
use crate::config::{Mode, Policy};
use crate::events::{Lots, Outcome, PastRun};
use crate::history::series::Recording;

pub struct Observed {
    pub replays: Vec<Replay>,
    /// Those of all the processes together.
    pub ended: Vec<PastRun>,
    /// As stopped when they were last seen.
    pub running: Vec<PastRun>,
}

pub fn observe(
    recording: &Recording,
    policy: &Policy,
    progress: &(dyn Fn(f64) + Sync),
) -> Result<Observed> {
    let watching = Policy { mode: Mode::Observe, ..policy.clone() };
    let replays = replay_all(recording, &watching, None, progress)?;
    let (mut lots, mut ended, mut running) = (Lots::default(), Vec::new(), Vec::new());
    for Replay { series, runs, .. } in &replays {
        for (index, (recorded, result)) in series.runs.iter().zip(runs).enumerate() {
            let Some(mut run) = result.kept.clone() else { continue };
            if index == 0 && series.begins_mid_run() {
                // Its true age is unknown. All that it shows is that a run can last so long.
                let stopped = PastRun::new(run.ended, recorded.uptime, Outcome::Stopped);
                run = PastRun { early: run.early, readings: run.readings, ..stopped };
            }
            let date = recorded.began.and_then(|began| began.checked_add(recorded.uptime).ok());
            let is_running = recorded.end.is_none() && index + 1 == runs.len();
            let run = PastRun {
                began: None,
                ended: date
                    .unwrap_or_else(|| lots.draw(run.uptime, run.outcome == Outcome::Failed)),
                unordered: date.is_none(),
                deployed: run.deployed && date.is_some(),
                imported: true,
                // The simulated clock skips it.
                downtime: None,
                ..run
            };
            if is_running { &mut running } else { &mut ended }.push(run);
        }
    }
    Ok(Observed { replays, ended, running })
}
