//! A short look at every container, for `rejuvd scan`. It changes nothing.

use std::collections::BTreeMap;
use std::time::Duration;

use super::client::Client;
use super::ending::failure_in_hindsight;
use super::error::Error;
use super::owner::Owner;
use super::state::Container;
use super::stats::Statistics;
use super::{census, sight};
use crate::backend::growth::{self, Gauge, Growth};
use crate::config::{ContainerName, Socket};
use crate::events::Labelled;

/// What was seen of one container, or of all the replicas of a Compose service.
#[derive(Debug, Default)]
pub struct Seen {
    pub containers: Vec<ContainerName>,
    /// That of the engine, such as `docker`.
    pub command: &'static str,
    pub is_running: bool,
    /// How often the engine has had to start it again, since somebody last did.
    pub respawns: u64,
    /// Why it is down, if it is known to have failed.
    pub failure: Option<String>,
    /// Why rejuvd would not restart it.
    pub refusal: Option<String>,
    /// It ran, but its memory could not be read.
    pub is_hidden: bool,
    /// Of the replica that will reach a limit soonest.
    pub growth: Vec<Growth>,
}

/// Every service, after watching those that run for `watch`. `None` if no engine is installed.
pub async fn survey(
    engine: Option<&Socket>,
    watch: Duration,
) -> Result<Option<BTreeMap<Labelled, Seen>>, Error> {
    let client = match Client::connect(engine).await {
        Err(Error::NoSocket) => return Ok(None),
        client => client?,
    };
    let (mut all, mut gauges) = (BTreeMap::<Labelled, Seen>::new(), Vec::new());
    for listed in client.list(None).await? {
        let Some(container) = client.inspect(&listed.id).await? else { continue };
        let service = census::service_of(&listed);
        if container.is_alive() {
            gauges.push((service.clone(), gauge(&container, &client)));
        }
        let seen = all.entry(service).or_default();
        seen.command = client.brand.command();
        seen.is_running |= listed.is_up;
        seen.respawns = seen.respawns.saturating_add(container.respawns);
        seen.failure = failure_in_hindsight(&container).map(|it| it.text).or(seen.failure.take());
        seen.refusal = Owner::of(&container).await.map(|owner| owner.refusal(&container.name));
        seen.containers.push(listed.name);
    }
    for (service, trends) in growth::watch(gauges, watch).await {
        let (seen, growth) = (all.entry(service).or_default(), trends.growth());
        seen.is_hidden |= !trends.has_memory();
        if seen.growth.is_empty() || growth::time_left(&growth) < growth::time_left(&seen.growth) {
            seen.growth = growth;
        }
    }
    Ok(Some(all))
}

fn gauge(container: &Container, client: &Client) -> Gauge {
    match sight::service(container) {
        Some(service) => Gauge::of(service),
        None => Gauge::relying_on(Statistics::new(client, container)),
    }
}
