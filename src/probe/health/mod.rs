//! Health checks, for every kind of target: holds `Ready` back, and reports hangs.

mod tally;
mod times;

use std::pin::pin;
use std::rc::Rc;
use std::time::Duration;

use tally::Tally;
pub use times::CheckTimes;
use tokio::time::sleep;

use super::freezer::is_frozen;
use super::{Report, Subject};
use crate::config::Health;
use crate::os::clock::{self, since_boot};
use crate::os::task::Task;
use crate::policy::{Fact, RunStart};

/// A timer that is this late shows that the daemon, or the machine, stood still.
const STANDSTILL: Duration = Duration::from_secs(1);
/// A new run is found within this time, so one that is younger is new whatever `startup` says.
const LATEST_SIGHTING: Duration = Duration::from_secs(2);

/// Checks this main process, which is not yet ready, until the task is dropped. `None` with no check.
pub fn start(subject: &Rc<Subject>, start: &RunStart) -> Option<Task> {
    let has_check = subject.policy().restarting.health.is_some();
    subject.is_up.set(false);
    subject.check_times.take_mean();
    subject.passes.set(!has_check);
    has_check.then(|| Task::spawn(follow(subject.clone(), start.clone())))
}

/// Runs the check that is in force. If a reload has removed it, the run passes.
pub async fn follow(subject: Rc<Subject>, start: RunStart) {
    match &subject.policy().restarting.health {
        Some(health) => keep_checking(&subject, &start, health).await,
        None => pass(&subject).await,
    }
}

async fn keep_checking(subject: &Subject, start: &RunStart, health: &Health) {
    let RunStart { pid, since, ref run, .. } = *start;
    let query = subject.query(pid);
    let mut previous = clock::monotonic();
    let mut tally = Tally::new(health, since, previous);
    let was_old = previous - since >= health.startup.max(LATEST_SIGHTING);
    let (mut has_passed, mut is_pass_told) = (false, false);
    loop {
        let (asked, was_frozen) = (clock::monotonic(), is_frozen(pid));
        let check = query.check(&health.check, health.timeout);
        let (outcome, stood_still) = attentively(check, health.timeout).await;
        let now = clock::monotonic();
        let lost = now - std::mem::replace(&mut previous, now);
        match outcome {
            Ok(took) => {
                // The first pass may have waited for the start.
                if let Some(took) = took.filter(|_| has_passed && subject.is_ready()) {
                    subject.check_times.add(took);
                }
                tally.pass();
                has_passed = true;
                if !std::mem::replace(&mut is_pass_told, true) {
                    subject.report(Fact::Passed(health.check.fingerprint())).await;
                }
                pass(subject).await;
            }
            Err(why) if !why.is_a_miss() => {
                is_pass_told = false;
                subject.report(Fact::Unchecked(why.to_string())).await;
                tally.excuse(lost);
            }
            Err(_) if stood_still || was_frozen || is_frozen(pid) => tally.excuse(lost),
            Err(why) => {
                if let Some((since, cause)) = tally.miss(asked, &why.to_string()) {
                    subject.passes.set(false);
                    let run = run.clone();
                    let fact = match has_passed {
                        true => Fact::Hung { run, since, cause },
                        false => Fact::NeverPassed { run, since, cause, was_old },
                    };
                    subject.report(fact).await;
                }
            }
        }
        if lateness(tally.pause(now)).await > STANDSTILL {
            let now = clock::monotonic();
            tally.excuse(now - std::mem::replace(&mut previous, now));
        }
    }
}

async fn pass(subject: &Subject) {
    // A reload may cut this short, so the pass is noted only once it can be told.
    if !subject.passes.get()
        && let Ok(slot) = subject.probes.reports.reserve().await
    {
        subject.passes.set(true);
        if subject.is_up.get() {
            slot.send(Report::Fact(subject.id.clone(), Fact::Ready));
        }
    }
}

/// Also says whether we stood still for so much of `timeout` that a miss may be our own fault.
async fn attentively<T>(work: impl Future<Output = T>, timeout: Duration) -> (T, bool) {
    let beat = (timeout / 4).clamp(Duration::from_millis(10), STANDSTILL);
    let (mut work, mut stood_still) = (pin!(work), false);
    loop {
        let began = since_boot();
        let done = tokio::time::timeout(beat, &mut work).await;
        stood_still |= since_boot().saturating_sub(began) > beat * 2;
        if let Ok(outcome) = done {
            return (outcome, stood_still);
        }
    }
}

/// Sleeps, and returns by how much it overslept.
async fn lateness(pause: Duration) -> Duration {
    let due = since_boot() + pause;
    sleep(pause).await;
    since_boot().saturating_sub(due)
}
