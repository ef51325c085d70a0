//! Reads the heap, the latency and the count of requests from each pod's own metrics port.

use std::collections::BTreeMap;
use std::net::SocketAddr;

use futures_util::future::join_all;
use tokio::sync::Semaphore;

use super::Subject;
use crate::backend::kubernetes::objects::Pod;
use crate::config::{Endpoint, Monitoring, PodPage, Url};
use crate::events::RunId;
use crate::policy::{Measurement, Reason};
use crate::probe::page::{Page, Scraper};
use crate::probe::readings::{MISSES_TO_WARN, Sources};

/// Each request has a thread.
static TURNS: Semaphore = Semaphore::const_new(16);
/// Of them, one workload whose pods do not answer may take so many.
const OWN_TURNS: usize = 4;

/// For one workload.
#[derive(Default)]
pub struct Pages {
    runs: BTreeMap<String, Followed>,
    misses: u8,
}

struct Followed {
    run: RunId,
    scraper: Scraper,
    sources: Sources,
}

impl Pages {
    pub async fn read(
        &mut self,
        subjects: Vec<Subject>,
        monitoring: &Monitoring,
    ) -> Vec<(String, RunId, Measurement)> {
        let Some(at) = &monitoring.pod_page else { return Vec::new() };
        let (own_turns, mut known) = (&Semaphore::new(OWN_TURNS), std::mem::take(&mut self.runs));
        let asked = subjects.into_iter().map(|subject| {
            let known = known.remove(&subject.member).filter(|it| it.run == subject.run);
            let mut followed = known.unwrap_or_else(|| Followed::new(&subject.run, at));
            async move {
                // A page may be large, so it is dropped within its turn.
                let _turns = (own_turns.acquire().await, TURNS.acquire().await);
                let sample = followed.sample(&subject.pod, at, monitoring).await;
                (subject, followed, sample)
            }
        });
        let mut samples = Vec::new();
        for (Subject { member, run, pod }, followed, sample) in join_all(asked).await {
            match sample {
                Ok(sample) if sample.values.is_empty() => {}
                Ok(sample) => samples.push((member.clone(), run, sample)),
                Err(why) => {
                    self.misses = self.misses.saturating_add(1);
                    if self.misses == MISSES_TO_WARN {
                        tracing::warn!("the metrics of pod {} cannot be read: {why}", pod.name);
                    }
                }
            }
            self.runs.insert(member, followed);
        }
        samples
    }
}

impl Followed {
    fn new(run: &RunId, at: &PodPage) -> Self {
        let mut sources = Sources::new(true);
        sources.rely_on_page();
        Self { run: run.clone(), scraper: Scraper::new(vec![at.path.clone()]), sources }
    }

    async fn sample(
        &mut self,
        pod: &Pod,
        at: &PodPage,
        monitoring: &Monitoring,
    ) -> Result<Measurement, Reason> {
        let page = Page::fetch(endpoint(pod, at)?).await.map_err(Reason::of)?;
        let scrape = self.scraper.take(&page);
        Ok(self.sources.admit(scrape, &self.scraper, monitoring))
    }
}

pub fn endpoint(pod: &Pod, page: &PodPage) -> Result<Endpoint, Reason> {
    let address = pod.address.ok_or_else(|| Reason::of("it has no address"))?;
    let unnamed = || Reason::of("it has no port of that name: correct `metrics_port`");
    let place = SocketAddr::new(address, pod.port(&page.port).ok_or_else(unnamed)?);
    let url = Url::new(&format!("http://{place}{}", page.path)).map_err(Reason::of)?;
    Ok(Endpoint { url, ca_file: None })
}
