//! Takes the readings of a workload's pods. None of their processes can be seen from here.

mod figures;
mod pages;
mod usage;

use std::rc::Rc;
use std::sync::Arc;

pub use figures::Source;
use futures_util::future::join_all;
use pages::Pages;
pub use pages::endpoint;
use tokio::sync::watch;
use tokio::time::Instant;
pub use usage::Usage;

use super::objects::Pod;
use crate::config::Policy;
use crate::events::RunId;
use crate::policy::Fact;
use crate::probe::Probes;

/// A new pod may be missing from so many answers before that is an alarm.
const MISSES_TO_ALARM: u32 = 12;

/// A run that is measured.
pub struct Subject {
    pub member: String,
    pub run: RunId,
    pub pod: Rc<Pod>,
}

/// For one workload.
pub struct Sampler<'a> {
    pub usage: &'a Usage,
    pub probes: &'a Probes,
    pub namespace: &'a str,
    pub policy: watch::Receiver<Arc<Policy>>,
}

impl Sampler<'_> {
    /// A slow page holds up no reading of memory.
    pub async fn run(&self, subjects: impl Fn() -> Vec<Subject>, tell: impl AsyncFn(Fact)) {
        tokio::join!(self.follow_memory(&subjects, &tell), self.follow_pages(&subjects, &tell));
    }

    async fn follow_memory(&self, subjects: impl Fn() -> Vec<Subject>, tell: impl AsyncFn(Fact)) {
        // An earlier daemon may have left the alarm standing.
        let (mut misses, mut may_have_alarm) = (0, true);
        loop {
            let due = self.tick().await;
            let all = subjects();
            let asked = all.iter().map(|it| self.usage.of(self.namespace, &it.pod, due));
            let (answers, mut samples, mut trouble) = (join_all(asked).await, Vec::new(), None);
            for (Subject { member, run, .. }, answer) in all.into_iter().zip(answers) {
                match answer {
                    Ok((sample, _)) => samples.push((member, run, sample)),
                    Err(why) => trouble = Some(why),
                }
            }
            if !samples.is_empty() {
                tell(Fact::Samples(samples)).await;
                if std::mem::take(&mut may_have_alarm) {
                    tell(Fact::Unmeasured(None)).await;
                }
                misses = 0;
            } else if let Some(why) = trouble.filter(|_| misses < MISSES_TO_ALARM) {
                misses += 1;
                if misses == MISSES_TO_ALARM {
                    tell(Fact::Unmeasured(Some(why.to_string()))).await;
                    may_have_alarm = true;
                }
            }
        }
    }

    async fn follow_pages(&self, subjects: impl Fn() -> Vec<Subject>, tell: impl AsyncFn(Fact)) {
        let mut policies = self.policy.clone();
        while policies.wait_for(|it| it.monitoring.pod_page.is_some()).await.is_ok() {
            let (first, mut pages) = (policies.borrow().clone(), Pages::default());
            loop {
                self.tick().await;
                let policy = policies.borrow().clone();
                if policy.monitoring.pod_page != first.monitoring.pod_page {
                    break;
                }
                let samples = pages.read(subjects(), &policy.monitoring).await;
                if !samples.is_empty() {
                    tell(Fact::Samples(samples)).await;
                }
            }
        }
    }

    /// All workloads with the same `sample_every` tick together, and so share each node's answer.
    async fn tick(&self) -> Instant {
        let mut policies = self.policy.clone();
        loop {
            let every = policies.borrow_and_update().monitoring.every;
            tokio::select! {
                due = self.probes.tick(every) => return due,
                Ok(()) = policies.changed() => {}
            }
        }
    }
}
