//! Gives each worker a number, which its successor inherits, so that a pool's names stay few.

use std::collections::{BTreeMap, BTreeSet};
use std::time::Duration;

use crate::units::Mono;

/// A place that stays empty this long is one that the master no longer wants.
const KEPT_EMPTY: Duration = Duration::from_secs(5);

#[derive(Clone, Debug, PartialEq)]
pub enum Place<W> {
    Taken(W),
    /// We retired its worker, so it stays until there is another.
    Reserved,
    Empty {
        since: Mono,
    },
}

#[derive(Clone, Debug)]
pub struct Places<W>(BTreeMap<u32, Place<W>>);

impl<W> Default for Places<W> {
    fn default() -> Self {
        Self(BTreeMap::new())
    }
}

impl<W> Places<W> {
    pub fn names(&self) -> BTreeSet<String> {
        self.0.keys().map(u32::to_string).collect()
    }

    pub fn get(&self, number: u32) -> Option<&Place<W>> {
        self.0.get(&number)
    }

    pub fn set(&mut self, number: u32, place: Place<W>) {
        self.0.insert(number, place);
    }

    pub fn workers(&self) -> impl Iterator<Item = &W> {
        self.0.values().filter_map(|it| if let Place::Taken(it) = it { Some(it) } else { None })
    }

    pub fn has_empty_one(&self) -> bool {
        self.0.values().any(|place| matches!(place, Place::Empty { .. }))
    }

    /// A reserved place comes first, then the lowest that is free.
    pub fn admit(&mut self, worker: W) {
        let reserved = self.0.iter().find(|(_, place)| matches!(place, Place::Reserved));
        let is_free = |number: &u32| !matches!(self.0.get(number), Some(Place::Taken(_)));
        let empty = self.0.keys().copied().find(is_free);
        if let Some(number) = reserved.map(|it| *it.0).or(empty).or_else(|| (1..).find(is_free)) {
            self.set(number, Place::Taken(worker));
        }
    }

    /// For when their master has gone.
    pub fn empty_all(&mut self, now: Mono) {
        let others = self.0.values_mut().filter(|place| !matches!(place, Place::Empty { .. }));
        others.for_each(|place| *place = Place::Empty { since: now });
    }

    pub fn drop_unwanted(&mut self, now: Mono) {
        self.0.retain(|_, it| !matches!(it, Place::Empty { since } if now - *since >= KEPT_EMPTY));
    }
}

#[test]
fn numbers_are_reused_and_only_a_reserved_place_outlasts_its_worker() {
    let (mut places, now) = (Places::default(), Mono::default());
    "abcd".chars().for_each(|worker| places.admit(worker));
    places.set(1, Place::Empty { since: now });
    places.set(3, Place::Reserved);
    places.admit('e');
    assert_eq!(places.get(3), Some(&Place::Taken('e')));
    places.set(4, Place::Reserved);
    places.drop_unwanted(now + KEPT_EMPTY);
    assert_eq!(Vec::from_iter(places.names()), ["2", "3", "4"]);
    "fg".chars().for_each(|worker| places.admit(worker));
    assert_eq!(String::from_iter(places.workers()), "gbef");
    places.empty_all(now);
    places.drop_unwanted(now + KEPT_EMPTY);
    assert!(places.names().is_empty());
}
