//! Health checks, for every kind of target: holds `Ready` back, and reports hangs.

mod tally;

use std::cell::{Cell, RefCell};
use std::collections::BTreeMap;
use std::pin::pin;
use std::rc::Rc;
use std::sync::Arc;
use std::time::Duration;

use tally::Tally;
use tokio::sync::watch;
use tokio::time::sleep;

use crate::backend::{Link, Report, World};
use crate::config::{Health, Policy};
use crate::events::MemberId;
use crate::os::clock;
use crate::os::clock::since_boot;
use crate::os::task::Task;
use crate::policy::{Fact, RunStart};
use crate::probe::{Miss, Subject, is_frozen};

/// A timer that is this late shows that the daemon, or the machine, stood still.
const STANDSTILL: Duration = Duration::from_secs(1);
/// A new run is found within this time, so one that is younger is new whatever `startup` says.
const LATEST_SIGHTING: Duration = Duration::from_secs(2);

/// The checker of each member's current run.
#[derive(Default)]
pub struct Checkers(RefCell<BTreeMap<MemberId, Running>>);

struct Running {
    checker: Rc<Checker>,
    _task: Task,
}

/// A run is ready when its target says so and its check, if it has one, passes.
struct Checker {
    id: MemberId,
    start: RunStart,
    target_is_ready: Cell<bool>,
    passes: Cell<bool>,
}

impl Checkers {
    pub fn forget(&self, id: &MemberId) {
        self.0.borrow_mut().remove(id);
    }

    pub fn is_ready(&self, id: &MemberId) -> bool {
        let is_ready = |checker: &Checker| checker.target_is_ready.get() && checker.passes.get();
        self.0.borrow().get(id).is_some_and(|running| is_ready(&running.checker))
    }

    /// Follows what a target tells. Returns whether the policy should hear it now.
    pub fn admit(&self, link: &Link, fact: &Fact) -> bool {
        let mut all = self.0.borrow_mut();
        let current = all.get(&link.id).map(|running| running.checker.clone());
        match (fact, current) {
            (Fact::Running(start), Some(checker))
                if (&checker.start.run, checker.start.pid) == (&start.run, start.pid) => {}
            (Fact::Running(start) | Fact::Renewed(start), _) => {
                let checker = Rc::new(Checker {
                    id: link.id.clone(),
                    start: start.clone(),
                    target_is_ready: Cell::new(false),
                    passes: Cell::new(link.policy().restarting.health.is_none()),
                });
                let follow = checker.clone().follow(link.world.clone(), link.policy.clone());
                let _task = Task::spawn(follow);
                all.insert(link.id.clone(), Running { checker, _task });
            }
            (Fact::Ready, Some(checker)) => {
                checker.target_is_ready.set(true);
                return checker.passes.get();
            }
            (Fact::Ended { run, .. }, Some(checker)) if *run != checker.start.run => {}
            (Fact::Ended { .. } | Fact::Absent | Fact::Trouble(_), _) => {
                all.remove(&link.id);
            }
            _ => {}
        }
        true
    }
}

impl Checker {
    /// Runs the check that is in force, until the process is let go.
    async fn follow(self: Rc<Self>, world: Rc<World>, mut policies: watch::Receiver<Arc<Policy>>) {
        loop {
            let policy = policies.borrow().clone();
            let health = &policy.restarting.health;
            let work = async {
                match health {
                    // Boxed, so that a process with no check pays for none.
                    Some(health) => Box::pin(self.keep_checking(&world, health)).await,
                    None => self.pass(&world).await,
                }
                std::future::pending().await
            };
            let changed = async {
                policies.wait_for(|policy| policy.restarting.health != *health).await.is_ok()
            };
            let goes_on = tokio::select! {
                biased;
                changed = changed => changed,
                never = work => never,
            };
            if !goes_on {
                return;
            }
        }
    }

    async fn keep_checking(&self, world: &World, health: &Health) {
        let RunStart { pid, since, ref run, .. } = self.start;
        let subject = Subject { world, id: &self.id, pid };
        let mut previous = clock::monotonic();
        let mut tally = Tally::new(health, since, previous);
        let was_old = previous - since >= health.startup.max(LATEST_SIGHTING);
        let (mut has_passed, mut is_pass_told) = (false, false);
        loop {
            let (asked, was_frozen) = (clock::monotonic(), is_frozen(pid));
            let check = subject.check(&health.check, health.timeout);
            let (outcome, stood_still) = attentively(check, health.timeout).await;
            let now = clock::monotonic();
            let lost = now - std::mem::replace(&mut previous, now);
            match outcome {
                Ok(()) => {
                    tally.pass();
                    has_passed = true;
                    if !std::mem::replace(&mut is_pass_told, true) {
                        self.tell(world, Fact::Passed(health.check.fingerprint())).await;
                    }
                    self.pass(world).await;
                }
                Err(Miss::Untried(why)) => {
                    is_pass_told = false;
                    self.tell(world, Fact::Unchecked(why)).await;
                    tally.excuse(lost);
                }
                Err(_) if stood_still || was_frozen || is_frozen(pid) => tally.excuse(lost),
                Err(Miss::Failed(why)) => {
                    if let Some((since, cause)) = tally.miss(asked, &why) {
                        self.passes.set(false);
                        let run = run.clone();
                        let fact = match has_passed {
                            true => Fact::Hung { run, since, cause },
                            false => Fact::NeverPassed { run, since, cause, was_old },
                        };
                        self.tell(world, fact).await;
                    }
                }
            }
            if lateness(tally.pause(now)).await > STANDSTILL {
                let now = clock::monotonic();
                tally.excuse(now - std::mem::replace(&mut previous, now));
            }
        }
    }

    async fn pass(&self, world: &World) {
        // A reload may cut this short, so the pass is noted only once it can be told.
        if !self.passes.get()
            && let Ok(slot) = world.reports.reserve().await
        {
            self.passes.set(true);
            if self.target_is_ready.get() {
                slot.send(Report::Fact(self.id.clone(), Fact::Ready));
            }
        }
    }

    async fn tell(&self, world: &World, fact: Fact) {
        world.report(self.id.clone(), fact).await;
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
