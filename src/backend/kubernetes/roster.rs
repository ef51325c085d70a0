//! Gives each pod of a workload a place in the pool. Pods come and go, and a restart is over only
//! when the same place has a new one.
//!
//! A place is a StatefulSet's ordinal, a DaemonSet's node, or a number for a Deployment.

use std::collections::{BTreeMap, BTreeSet};
use std::rc::Rc;

use super::objects::{Kill, Method, Pod};
use super::place::{Moment, Place};
use super::store::Sight;
use super::table::Table;
use crate::config::WorkloadKind;
use crate::events::RunId;
use crate::policy::Fact;
use crate::units::{Mono, Now};

#[derive(Default)]
pub struct Roster {
    places: BTreeMap<String, Place>,
    /// What each place was last said to wait for.
    awaited: BTreeMap<String, String>,
    has_looked: bool,
}

impl Roster {
    /// With the members and the open runs of the log.
    pub fn new(logged: Vec<(String, Option<RunId>)>, now: Now) -> Self {
        let places = logged.into_iter().filter(|(member, _)| !member.is_empty());
        let places = places.map(|(member, run)| (member, Place::logged(run, now))).collect();
        Self { places, ..Self::default() }
    }

    pub fn places(&self) -> &BTreeMap<String, Place> {
        &self.places
    }

    pub fn place_mut(&mut self, member: &str) -> Option<&mut Place> {
        self.places.get_mut(member)
    }

    /// `sight` is `None` if there is no such workload. Until `seen`, all was as the roster has it.
    pub fn follow(
        &mut self,
        sight: Option<&Sight>,
        kills: &Table<Kill>,
        (now, seen): (Now, Mono),
    ) -> Vec<(String, Fact)> {
        let mut facts = Vec::new();
        let mut follow = |member: &str, place: &mut Place, pod: Option<&Rc<Pod>>| {
            let kills = pod.map_or(&[][..], |pod| kills.under(&pod.uid));
            let version = sight.zip(pod).and_then(|(sight, pod)| sight.version(pod));
            let new = place.follow(pod, &Moment { now, seen, kills, version });
            facts.extend(new.into_iter().map(|fact| (member.to_string(), fact)));
        };
        let pods = sight.iter().flat_map(|sight| &sight.pods);
        let mut unassigned = BTreeMap::from_iter(pods.map(|pod| (pod.name.as_str(), pod)));
        for (member, place) in &mut self.places {
            let name =
                place.pod().map(|pod| pod.name.as_str()).or(place.run().and_then(RunId::pod));
            let own =
                name.and_then(|name| unassigned.get(name)).copied().filter(|it| place.has(it));
            own.inspect(|pod| _ = unassigned.remove(pod.name.as_str()));
            follow(member, place, own);
        }
        let mut waiting = Vec::new();
        for pod in unassigned.into_values().filter(|pod| !pod.is_leaving) {
            let Some(member) = sight.and_then(|sight| self.free_place(sight, pod)) else {
                waiting.push(pod);
                continue;
            };
            let place = self.places.entry(member.clone()).or_default();
            place.assign(pod, !self.has_looked);
            follow(&member, place, Some(pod));
        }
        self.has_looked = true;
        facts.extend(self.drop_surplus(sight.map_or(0, |sight| sight.workload.desired)));
        facts.extend(self.tell_waits(waiting.first().map(|pod| &***pod)));
        facts
    }

    /// When [`Self::follow`] has more to say, even if nothing changes.
    pub fn wake(&self) -> Option<Mono> {
        self.places.values().filter_map(Place::wake).min()
    }

    pub fn members(&self) -> BTreeSet<String> {
        self.places.keys().cloned().collect()
    }

    /// How many pods are missing because we have restarted them.
    pub fn being_replaced(&self) -> usize {
        self.places.values().filter(|place| place.is_being_replaced()).count()
    }

    /// The same, with those that are about to go.
    pub fn restarting_beside(&self, member: &str) -> usize {
        let others = self.places.iter().filter(|(name, _)| *name != member);
        others.filter(|(_, place)| place.is_being_replaced() || place.is_ordered()).count()
    }

    fn free_place(&self, sight: &Sight, pod: &Pod) -> Option<String> {
        let is_free = |member: &String| self.places.get(member).is_none_or(|it| it.pod().is_none());
        match sight.workload.id.kind {
            WorkloadKind::StatefulSet => Some(pod.name.rsplit('-').next()?.into()).filter(is_free),
            WorkloadKind::DaemonSet => pod.node.clone().filter(is_free),
            WorkloadKind::Deployment => {
                let vacant = self.vacant().into_iter().next();
                // A surge starts the new pod first, which waits for the old one's place.
                let is_early = sight.workload.method == Method::Surge
                    && self.places.values().any(Place::is_ordered);
                let mut numbers = (1..).map(|number: u32| number.to_string());
                vacant.or_else(|| numbers.find(is_free).filter(|_| !is_early))
            }
        }
    }

    /// Those whose pod we are replacing come first, and then the lowest numbers.
    fn vacant(&self) -> Vec<String> {
        let mut all = Vec::from_iter(self.places.iter().filter(|(_, it)| it.pod().is_none()));
        all.sort_by_key(|(member, place)| (!place.is_being_replaced(), member.parse::<u32>().ok()));
        all.into_iter().map(|(member, _)| member.clone()).collect()
    }

    fn drop_surplus(&mut self, desired: usize) -> Vec<(String, Fact)> {
        let vacant = self.vacant();
        let wanted = desired.saturating_sub(self.places.len() - vacant.len());
        let dropped = vacant.into_iter().skip(wanted).filter_map(|member| {
            self.awaited.remove(&member);
            self.places.remove(&member)?.is_being_replaced().then_some((member, Fact::Overruled))
        });
        dropped.collect()
    }

    /// `unassigned` is a pod that has no place yet.
    fn tell_waits(&mut self, unassigned: Option<&Pod>) -> Vec<(String, Fact)> {
        let news = self.places.iter().filter_map(|(member, place)| {
            let awaited = match place.pod() {
                _ if place.is_ordered() => unassigned.map(awaits),
                _ if place.has_been_ready() => None,
                Some(pod) => Some(awaits(pod)),
                None => Some(unassigned.map_or("no new pod has been made".into(), awaits)),
            };
            let old = match &awaited {
                Some(awaited) => self.awaited.insert(member.clone(), awaited.clone()),
                None => self.awaited.remove(member),
            };
            (old != awaited).then(|| (member.clone(), Fact::Awaiting(awaited)))
        });
        news.collect()
    }
}

fn awaits(pod: &Pod) -> String {
    let state = if pod.life().is_some() { "is not ready" } else { "is pending" };
    let why = pod.trouble.as_ref().map_or(String::new(), |why| format!(" ({why})"));
    format!("the new pod {} {state}{why}", pod.name)
}
