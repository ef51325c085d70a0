//! This host in its fleet. It does no I/O: it hears from etcd and from the policy, and says what
//! to write and what to tell.
//!
//! It compares what etcd should hold with what etcd is seen to hold, and writes the difference. So
//! the same steps serve for a first start, a lost answer, a new daemon and an etcd that was wiped.

use std::collections::BTreeMap;

use super::keys::{Key, Prefix};
use super::link::Link;
use super::membership::{Membership, delete, put};
use super::overview::{self, FleetStatus};
use super::pool::{Scene, Standing};
use super::process::Process;
use super::records::Record;
use super::view::{Stored, View};
use crate::config;
use crate::etcd::{Change, Guard, Lease, Listing, Txn};
use crate::events::{History, MemberId};
use crate::policy::{FleetFact, FleetPause, Roster, SlotClaim, SlotReply};
use crate::units::Mono;

const IS_SETTLING: &str =
    "the fleet is new in etcd, so it waits a few seconds for every host to report";

pub struct Host {
    name: String,
    pub link: Link,
    pub view: View,
    pub membership: Membership,
    pub processes: BTreeMap<String, Process>,
}

/// A transaction, and the claim that it confirms if it succeeds.
pub struct Step {
    pub txn: Txn,
    pub confirms: Option<Confirmation>,
}

pub struct Confirmation {
    id: MemberId,
    serial: u32,
    sent: Mono,
    lease: Lease,
}

/// What the policy is to hear, the facts first.
#[derive(Default)]
pub struct News {
    pub facts: Vec<(String, FleetFact)>,
    pub replies: Vec<SlotReply>,
    /// When there may be more, if nothing else happens.
    pub wake: Option<Mono>,
}

impl Host {
    /// `daemon` is the same for each daemon that runs on one state folder in one boot.
    pub fn new(now: Mono, fleet: &config::Fleet, daemon: String) -> Self {
        Self {
            name: fleet.name.clone(),
            link: Link::new(now),
            view: View::new(Prefix::of(&fleet.name), 0, Default::default()),
            membership: Membership::new(fleet.host.clone(), fleet.drop_after, daemon),
            processes: BTreeMap::new(),
        }
    }

    pub fn report(&mut self, process: String, roster: Option<Roster>) {
        match roster {
            Some(roster) => self.processes.entry(process).or_default().pool.roster = roster,
            None => drop(self.processes.remove(&process)),
        }
    }

    pub fn claim(&mut self, id: &MemberId, claim: Option<SlotClaim>) {
        // A hold that a new daemon inherits comes with no terms.
        let claim = claim.filter(|it| it.terms.in_fleet || it.terms == Default::default());
        if let Some(process) = self.processes.get_mut(&id.process) {
            process.pool.set_claim(&id.member, claim);
        }
    }

    /// Takes in what this host's own limits say. Returns the reply, unless the claim is the fleet's.
    pub fn on_local(&mut self, reply: SlotReply) -> Option<SlotReply> {
        match self.processes.get_mut(&reply.id.process) {
            Some(process) => process.pool.on_local(reply),
            None => Some(reply),
        }
    }

    /// Takes in what the log now says of a process.
    pub fn share(&mut self, name: &str, history: &History, is_new_policy: bool) {
        let Some(process) = self.processes.get_mut(name) else { return };
        if is_new_policy {
            process.tell_again();
        }
        process.archive.follow(&self.membership.host, history);
        let by = || "somebody, before etcd lost its data".into();
        process.pause = history.fleet_pause().map(|it| FleetPause { until: it.until, by: by() });
    }

    pub fn on_listed(&mut self, now: Mono, Listing { revision, pairs }: Listing) {
        let followed = self.processes.keys().cloned().collect();
        let mut view = View::new(self.view.prefix.clone(), revision, followed);
        pairs.into_iter().for_each(|pair| view.apply(&Change::Put(pair)));
        if self.membership.follow_listing(&self.view, &view) {
            self.start_over();
        }
        self.view = view;
        self.membership.follow(now, &self.view);
        self.link.on_watching();
    }

    pub fn on_changes(&mut self, now: Mono, changes: &[Change]) {
        // Somebody who deletes the fleet's keys leaves it as a wiped etcd would.
        let charter = self.view.prefix.path(&Key::Charter);
        if changes
            .iter()
            .any(|it| matches!(it, Change::Deleted(key, _) if key == charter.as_bytes()))
        {
            self.membership.keep_records(&self.view);
            self.start_over();
        }
        changes.iter().for_each(|change| self.view.apply(change));
        self.membership.follow(now, &self.view);
    }

    /// A process has come whose runs were passed over.
    pub fn needs_listing(&self) -> bool {
        self.processes.keys().any(|name| !self.view.followed.contains(name))
    }

    /// When there will be something to write, if nothing else happens.
    pub fn next_upkeep(&self, now: Mono) -> Option<Mono> {
        self.joined_lease(now)
            .filter(|_| self.trouble(now).is_none())
            .and(self.membership.next_upkeep())
    }

    /// What to write next, the most pressing first.
    pub fn next_step(&mut self, now: Mono) -> Option<Step> {
        let lease = self.link.lease(now).filter(|_| self.membership.bar(&self.view).is_none())?;
        let plain = |txn| Step { txn, confirms: None };
        if let Some(txn) = self.membership.write_to_found(now, &self.view, lease) {
            return Some(plain(txn));
        }
        // Its records go first, or the others would go by those of an earlier daemon.
        if !self.membership.is_present(&self.view, lease) || self.link.write_has_failed {
            let presence = || self.membership.write_presence(&self.view, lease);
            return Some(plain(self.records_write().unwrap_or_else(presence)));
        }
        let own = self.confirmation(now, lease);
        let Some(mut step) =
            own.or_else(|| self.records_write().or_else(|| self.runs_write()).map(plain))
        else {
            let upkeep = self.membership.write_for_upkeep(now, &self.view);
            if upkeep.is_none() {
                self.link.on_all_written();
            }
            return upkeep.map(plain);
        };
        step.txn.guards.push(self.view.unchanged(&Key::Host(self.membership.host.clone())));
        Some(step)
    }

    /// The view has to hold what the step wrote.
    pub fn on_confirmed(&mut self, Confirmation { id, serial, sent, lease }: Confirmation) {
        if let Some(process) = self.processes.get_mut(&id.process) {
            process.pool.confirm((&id.member, serial), sent, lease, self.view.revision);
        }
    }

    pub fn news(&mut self, now: Mono) -> News {
        let (trouble, lease) = (self.trouble(now), self.joined_lease(now));
        let standing = standing(trouble.as_deref(), lease, &self.membership);
        let (host, drop_after) = (self.membership.host.as_str(), self.membership.drop_after);
        let mut news =
            News { wake: self.link.grace_ends().filter(|at| *at > now), ..News::default() };
        for (name, process) in &mut self.processes {
            let facts = match (&trouble, lease) {
                (Some(why), _) => Vec::from_iter(process.tell(FleetFact::OutOfReach(why.clone()))),
                (None, Some(_)) => process.news(&self.view, name, host),
                (None, None) => Vec::new(),
            };
            news.facts.extend(facts.into_iter().map(|fact| (name.clone(), fact)));
            let scene = Scene { now, process: name, host, drop_after, view: &self.view, standing };
            let wake = process.pool.answer(scene, &mut news.replies);
            news.wake = news.wake.into_iter().chain(wake).min();
        }
        news
    }

    /// Why this host can do nothing in the fleet, once that is sure.
    pub fn trouble(&self, now: Mono) -> Option<String> {
        let bar = self.membership.bar(&self.view).filter(|_| self.link.lease(now).is_some());
        bar.map(|bar| bar.to_string()).or(self.link.outage(now).map(String::from))
    }

    /// The lease, if the view is up to date and shows this host.
    pub fn joined_lease(&self, now: Mono) -> Option<Lease> {
        self.link.lease(now).filter(|lease| {
            self.membership.write_to_found(now, &self.view, *lease).is_none()
                && self.membership.is_present(&self.view, *lease)
        })
    }

    pub fn status(&self, now: Mono) -> FleetStatus {
        let unsure = self.joined_lease(now).is_none().then(|| "it is connecting to etcd".into());
        let settling = self.membership.is_settling().then(|| IS_SETTLING.into());
        FleetStatus {
            fleet: self.name.clone(),
            host: self.membership.host.clone(),
            error: self.trouble(now).or(unsure).or(settling),
            processes: overview::pools(now, &self.view, &self.membership),
        }
    }

    fn start_over(&mut self) {
        for (name, process) in &mut self.processes {
            process.start_over();
            let seen = self.view.pool(name).pause.as_ref().and_then(Stored::good);
            if let Some(pause) = seen.or(process.pause.as_ref()) {
                self.membership.keep_pause(name, pause);
            }
        }
    }

    /// It succeeds only if nothing that it went by has changed, so two hosts cannot take one slot.
    fn confirmation(&self, now: Mono, lease: Lease) -> Option<Step> {
        let (view, Membership { host, drop_after, .. }) = (&self.view, &self.membership);
        let standing = standing(None, Some(lease), &self.membership);
        self.processes.iter().find_map(|(name, Process { pool, .. })| {
            let scene = Scene { now, process: name, host, drop_after: *drop_after, view, standing };
            let (member, serial) = pool.next_to_confirm(scene)?;
            let mut txn = self.record_write(name, Some(member)).unwrap_or_default();
            txn.guards.push(Guard::NoneAfter(view.prefix.state_of(name), view.revision));
            txn.guards.push(view.unchanged(&Key::Charter));
            let id = MemberId { process: name.clone(), member: member.into() };
            Some(Step { txn, confirms: Some(Confirmation { id, serial, sent: now, lease }) })
        })
    }

    fn records_write(&self) -> Option<Txn> {
        let (view, own) = (&self.view, &self.membership.host);
        self.processes.keys().find_map(|name| self.record_write(name, None)).or_else(|| {
            let mut stored = view.pools.iter().filter(|(_, pool)| pool.hosts.contains_key(own));
            let (gone, _) = stored.find(|(name, _)| !self.processes.contains_key(*name))?;
            Some(delete(view, &Key::Members(gone.clone(), own.clone())))
        })
    }

    fn runs_write(&mut self) -> Option<Txn> {
        let view = &self.view;
        let mut followed =
            self.processes.iter_mut().filter(|(name, _)| view.followed.contains(*name));
        followed.find_map(|(name, it)| it.archive.next_write(view, name))
    }

    /// `None` if etcd has the record already.
    fn record_write(&self, process: &str, taker: Option<&str>) -> Option<Txn> {
        let (view, host) = (&self.view, &self.membership.host);
        let record = self.processes.get(process)?.pool.record(view.revision, taker);
        let stored = view.pool(process).hosts.get(host).map(|it| &it.record);
        let value = Some(record.encode()).filter(|_| stored != Some(&Ok(record)))?;
        Some(put(view, &Key::Members(process.into(), host.clone()), value, None))
    }
}

fn standing<'a>(
    trouble: Option<&'a str>,
    lease: Option<Lease>,
    membership: &Membership,
) -> Standing<'a> {
    match (trouble, lease) {
        (Some(why), _) => Standing::Barred(why),
        (None, None) => Standing::Unsure,
        (None, Some(_)) if membership.is_settling() => Standing::Barred(IS_SETTLING),
        (None, Some(lease)) => Standing::Member(lease),
    }
}
