//! The Prometheus endpoint. With no address it holds no socket, task or reading.

mod catalog;
pub mod http;
mod page;

use std::collections::BTreeMap;
use std::net::SocketAddr;
use std::rc::Rc;
use std::time::Duration;

use tokio::sync::{mpsc, oneshot};

use crate::config::Config;
use crate::events::{MemberId, Reading, RunId};
use crate::os::clock;
use crate::os::task::Task;
use crate::policy::{Engine, Fact};
use crate::units::Mono;

/// A page is served again for this long, so that eager clients cannot keep the daemon busy.
const FRESH_FOR: Duration = Duration::from_millis(250);
/// A reading is left out once this many samples have brought no value.
const STALE_AFTER: u32 = 4;

/// Where a client awaits the page.
type Scrape = oneshot::Sender<Rc<str>>;
type Samples = BTreeMap<(MemberId, Reading), Sample>;

struct Sample {
    run: RunId,
    value: f64,
    good_until: Mono,
}

#[derive(Default)]
pub struct Endpoint {
    pub log_is_failing: bool,
    open: Option<Open>,
}

struct Open {
    address: SocketAddr,
    _server: Task,
    scrapes: mpsc::Receiver<Scrape>,
    samples: Samples,
    page: Option<(Mono, Rc<str>)>,
}

impl Endpoint {
    pub fn listen_at(&mut self, address: Option<SocketAddr>) {
        if self.open.as_ref().map(|open| open.address) == address {
            return;
        }
        // The new address may need the old one's port.
        self.open = None;
        self.open = address.map(|address| {
            let (asker, scrapes) = mpsc::channel(1);
            let _server = Task::spawn(http::serve(address, asker));
            Open { address, _server, scrapes, samples: Samples::new(), page: None }
        });
    }

    /// Keeps the latest readings, which the ledger does not hold.
    pub fn observe(&mut self, id: &MemberId, fact: &Fact, config: &Config) {
        let Some(open) = &mut self.open else { return };
        let Some(policy) = config.processes.get(&id.process) else { return };
        let (now, known) = (clock::monotonic(), open.samples.len());
        let good_until = now + policy.monitoring.every * STALE_AFTER;
        for (member, run, measurement) in fact.samples(&id.member) {
            for &(reading, value) in &measurement.values {
                let id = MemberId { process: id.process.clone(), member: member.into() };
                open.samples.insert((id, reading), Sample { run: run.clone(), value, good_until });
            }
        }
        if open.samples.len() > known {
            open.samples.retain(|_, sample| sample.good_until >= now);
        }
    }

    pub async fn next(&mut self) -> Scrape {
        if let Some(open) = &mut self.open
            && let Some(scrape) = open.scrapes.recv().await
        {
            return scrape;
        }
        std::future::pending().await
    }

    pub fn answer(&mut self, scrape: Scrape, engine: &mut Engine) {
        let (Some(open), now) = (&mut self.open, clock::now()) else { return };
        open.page.take_if(|(made, _)| now.mono - *made > FRESH_FOR);
        let (_, page) = open.page.get_or_insert_with(|| {
            // The limits that hold are the policy's own finding.
            let latest = engine.readings(now, None);
            let page =
                page::render(engine.ledger(), &open.samples, &latest, self.log_is_failing, now);
            (clock::monotonic(), page.into())
        });
        let _ = scrape.send(page.clone());
    }
}
