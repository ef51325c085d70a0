//! Keeps a health check and a sampler at work on a member's current run.

use std::cell::RefCell;
use std::rc::Rc;

use super::readings::{Reporter, Sampling, Service};
use super::{Subject, health};
use crate::config::Policy;
use crate::os::task::Task;
use crate::policy::{Ending, Fact, RunStart};

/// Dropping it ends them.
#[derive(Default)]
pub struct Monitor(RefCell<Option<Run>>);

struct Run {
    start: RunStart,
    check: Option<Task>,
    sampling: Sampling,
}

impl Monitor {
    /// Follows what a backend tells. Returns whether the policy should hear it now.
    pub fn admit(&self, subject: &Rc<Subject>, fact: &Fact) -> bool {
        let mut current = self.0.borrow_mut();
        if let Fact::Running(start) | Fact::Renewed(start) = fact {
            subject.main.follow(start.pid);
        }
        match (fact, current.as_mut()) {
            (Fact::Running(start), Some(run))
                if (&run.start.run, run.start.pid) == (&start.run, start.pid) => {}
            (Fact::Running(start), Some(run)) if run.start.run == start.run => {
                (run.check, run.start) = (health::start(subject, start), start.clone());
                run.sampling.follow(start.pid);
            }
            (Fact::Running(start) | Fact::Renewed(start), _) => {
                let (check, sampling) =
                    (health::start(subject, start), Sampling::start(subject, start));
                *current = Some(Run { start: start.clone(), check, sampling });
            }
            (Fact::Ready, Some(_)) => {
                subject.is_up.set(true);
                return subject.passes.get();
            }
            (Fact::Ended { run: ended, .. }, Some(run)) if *ended != run.start.run => {}
            (Fact::Ended { .. } | Fact::Absent | Fact::Trouble(_), _) => {
                subject.is_up.set(false);
                *current = None;
            }
            _ => {}
        }
        true
    }

    /// Takes in a reload, before which the subject's policy was `old`.
    pub fn follow_policy(&self, subject: &Rc<Subject>, old: &Policy) {
        let (Some(run), new) = (&mut *self.0.borrow_mut(), subject.policy()) else { return };
        run.sampling.follow_policy(old, &new);
        if old.restarting.health != new.restarting.health {
            run.check = Some(Task::spawn(health::follow(subject.clone(), run.start.clone())));
        }
    }

    /// What the policy should hear first, if `fact` is of a run that the kernel may have killed.
    pub fn last_look(&self, fact: &Fact) -> Option<Fact> {
        let Fact::Ended { run: ended, ending: Ending::Failed(_), .. } = fact else { return None };
        let current = self.0.borrow();
        let run = current.as_ref().filter(|run| run.start.run == *ended)?;
        Some(Fact::OomKill(ended.clone(), run.sampling.last_look()?))
    }

    /// Whether the kernel has killed any process since the current run's last samples.
    pub fn has_met_oom_kill(&self) -> bool {
        self.0.borrow().as_ref().is_some_and(|run| run.sampling.last_look().is_some())
    }

    /// Says which cgroup the current run has, without waiting for the answer.
    pub fn locate(&self, service: impl Future<Output = Service> + 'static) {
        if let Some(run) = &*self.0.borrow() {
            run.sampling.locate(service);
        }
    }

    /// In place of `locate`, for a run whose cgroup cannot be seen.
    pub fn rely_on(&self, reporter: impl Reporter + 'static) {
        if let Some(run) = &mut *self.0.borrow_mut() {
            run.sampling.rely_on(Box::new(reporter));
        }
    }
}
