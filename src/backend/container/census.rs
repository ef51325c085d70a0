//! Which containers are in a pool, and which services have our label. Both follow the engine's list.

use std::collections::{BTreeMap, BTreeSet};

use futures_util::stream::{LocalBoxStream, StreamExt, unfold};

use super::engine::{Engines, Listener, Notice};
use super::listing::Listed;
use crate::backend::{Discovery, Found, Search, World};
use crate::config::{ContainerTarget, LabelSearch, Selector};
use crate::events::{Discovered, Labelled};
use crate::policy::Reason;

pub fn discover(world: &World, target: &ContainerTarget) -> Discovery {
    let selector = target.selector.clone();
    let listener = world.shared::<Engines>().listen(&target.engine, Some(selector.clone()));
    changes(listener, move |all| members(all.values(), &selector))
}

/// One that has crashed is kept in the pool by the policy.
pub fn members<'a>(all: impl IntoIterator<Item = &'a Listed>, pool: &Selector) -> BTreeSet<String> {
    let up = all.into_iter().filter(|listed| listed.is_up);
    up.filter_map(|listed| pool.member_of(&listed.name)).map(String::from).collect()
}

/// Those of the `last` search stay for as long as a container of theirs exists, even a stopped one.
pub fn discover_labelled(
    world: &World,
    search: LabelSearch,
    mut last: BTreeSet<Discovered>,
) -> Search {
    let mut known = last.iter().map(|it| it.service.clone()).collect();
    let changes = changes(world.shared::<Engines>().listen(&search.engine, None), move |all| {
        let found = labelled(all.values(), &search, &known);
        known = found.iter().map(|it| it.service.clone()).collect();
        found
    });
    Box::pin(changes.map(move |found| {
        let trouble = found.map(|services| last = services).err();
        Found { services: last.clone(), trouble }
    }))
}

/// Replicas may differ while they are replaced, and the labels of the newest count.
pub fn labelled<'a>(
    all: impl IntoIterator<Item = &'a Listed>,
    search: &LabelSearch,
    known: &BTreeSet<Labelled>,
) -> BTreeSet<Discovered> {
    let mut services = BTreeMap::<Labelled, Vec<&Listed>>::new();
    all.into_iter().for_each(|it| services.entry(service_of(it)).or_default().push(it));
    let is_taken = |it: &&Listed| search.taken.iter().any(|own| own.selector.matches(&it.name));
    let found = services.into_iter().filter_map(|(service, containers)| {
        let newest = containers.iter().max_by_key(|it| it.created)?;
        let labels = newest.labels.clone()?;
        let is_wanted = containers.iter().any(|it| it.is_up) || known.contains(&service);
        (is_wanted && !containers.iter().any(is_taken)).then_some(Discovered { service, labels })
    });
    found.collect()
}

pub fn service_of(container: &Listed) -> Labelled {
    match &container.name.replica {
        Some((service, _)) => Labelled::Compose(service.to_string()),
        None => Labelled::Container(container.name.name.clone()),
    }
}

fn changes<T: Clone + PartialEq + 'static>(
    listener: Listener,
    read: impl FnMut(&BTreeMap<String, Listed>) -> T + 'static,
) -> LocalBoxStream<'static, Result<T, Reason>> {
    Box::pin(unfold((listener, read, None), async |(mut listener, mut read, last)| {
        loop {
            let found = match listener.notices.recv().await? {
                Notice::OutOfView(why) => Err(Reason::of(why)),
                Notice::InView(_) | Notice::Event(_) => Ok(read(&listener.containers())),
            };
            if last.as_ref() != Some(&found) {
                return Some((found.clone(), (listener, read, Some(found))));
            }
        }
    }))
}
