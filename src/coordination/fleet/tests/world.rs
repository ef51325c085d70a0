//! Hosts that each have one member of the process `web`, and claim slots as the policy does.

use std::time::Duration;

use super::store::Store;
use crate::config::{Etcd, Fleet};
use crate::coordination::fleet::host::Host;
use crate::coordination::fleet::link::LEASE_LIFE;
use crate::etcd::Lease;
use crate::events::MemberId;
use crate::policy::{
    Condition, FleetFact, MemberReport, Outlook, Roster, SlotAnswer, SlotClaim, SlotReply,
    SlotStage, SlotTerms,
};
use crate::units::{Mono, parse_duration};

pub struct World {
    pub now: Mono,
    pub store: Store,
    pub nodes: Vec<Node>,
    leases: i64,
}

pub struct Node {
    pub host: Host,
    pub stage: Option<SlotStage>,
    pub answer: Option<SlotAnswer>,
    pub facts: Vec<FleetFact>,
    /// It waits for an idle moment, and so takes no slot.
    pub is_busy: bool,
    pub is_cut_off: bool,
    max_down: usize,
    serial: u32,
    /// The lease that the store has, and when it was last renewed.
    lease: Option<(Lease, Mono)>,
}

fn id() -> MemberId {
    MemberId { process: "web".into(), member: String::new() }
}

impl World {
    /// A fleet that has settled.
    pub fn new(hosts: usize, max_down: usize) -> Self {
        let mut world =
            Self { now: Mono::default(), store: Store::default(), nodes: Vec::new(), leases: 0 };
        for at in 0..hosts {
            world.add(&format!("h{at}"), max_down);
        }
        world.pass("11s");
        world
    }

    pub fn add(&mut self, name: &str, max_down: usize) {
        let etcd = Etcd { endpoints: Vec::new(), ca_file: None, certificate: None, login: None };
        let drop_after = Duration::from_secs(600);
        let fleet = Fleet { name: "test".into(), host: name.into(), drop_after, etcd };
        let host = Host::new(self.now, &fleet, self.nodes.len().to_string());
        let (stage, answer, facts, is_busy, is_cut_off, serial, lease) = Default::default();
        let mut node =
            Node { host, stage, answer, facts, is_busy, is_cut_off, max_down, serial, lease };
        node.report(Condition::Up, None);
        self.nodes.push(node);
        self.connect(self.nodes.len() - 1);
    }

    pub fn connect(&mut self, at: usize) {
        self.leases += 1;
        let (now, node) = (self.now, &mut self.nodes[at]);
        let lease = node.lease.map_or(Lease(self.leases), |(lease, _)| lease);
        (node.lease, node.is_cut_off) = (Some((lease, now)), false);
        node.host.link.on_renewed(lease, now);
        node.host.on_listed(now, self.store.list());
    }

    pub fn cut_off(&mut self, at: usize) {
        self.nodes[at].is_cut_off = true;
        self.nodes[at].host.link.on_lost(self.now, Some("no answer".into()));
    }

    /// Puts another store in this one's place. Every host loses its connection and its lease.
    pub fn replace_store(&mut self, store: Store) {
        self.store = store;
        for at in 0..self.nodes.len() {
            self.cut_off(at);
            self.nodes[at].lease = None;
        }
    }

    pub fn pass(&mut self, span: &str) {
        let until = self.now + parse_duration(span).unwrap();
        while self.now < until {
            self.settle();
            self.tick();
        }
        self.settle();
    }

    pub fn tick(&mut self) {
        self.now = self.now + Duration::from_secs(1);
        for node in &mut self.nodes {
            if let Some((lease, renewed)) = node.lease.as_mut().filter(|_| !node.is_cut_off) {
                *renewed = self.now;
                node.host.link.on_renewed(*lease, self.now);
            }
            let over = node.lease.take_if(|(_, renewed)| self.now - *renewed >= LEASE_LIFE);
            over.into_iter().for_each(|(lease, _)| self.store.expire(lease));
        }
    }

    /// Lets every host do all that it has to.
    pub fn settle(&mut self) {
        for _ in 0..10_000 {
            let round = (0..self.nodes.len()).map(|at| self.catch_up(at) | self.step(at));
            if round.filter(|has_acted| *has_acted).count() == 0 {
                return;
            }
        }
        panic!("the hosts never come to rest");
    }

    pub fn catch_up(&mut self, at: usize) -> bool {
        let node = &mut self.nodes[at];
        let unseen = self.store.changes.iter().skip(node.host.view.revision as usize);
        let unseen = Vec::from_iter(unseen.filter(|_| !node.is_cut_off));
        unseen.iter().for_each(|changes| node.host.on_changes(self.now, changes));
        !unseen.is_empty()
    }

    /// One host hears its news and makes one write, by a view that may be behind.
    pub fn step(&mut self, at: usize) -> bool {
        let has_heard = self.nodes[at].listen(self.now);
        let Some(step) = self.nodes[at].host.next_step(self.now) else { return has_heard };
        let has_succeeded = self.store.commit(step.txn);
        self.catch_up(at);
        if let Some(confirmation) = step.confirms.filter(|_| has_succeeded) {
            self.nodes[at].host.on_confirmed(confirmation);
        }
        true
    }

    pub fn claim(&mut self, at: usize, stage: Option<SlotStage>) {
        self.nodes[at].claim(stage);
        self.settle();
    }

    pub fn want(&mut self, at: usize) {
        self.claim(at, Some(SlotStage::Queue));
    }

    pub fn holders(&self) -> Vec<usize> {
        (0..self.nodes.len()).filter(|at| self.nodes[*at].holds()).collect()
    }
}

impl Node {
    pub fn report(&mut self, condition: Condition, time_left: Option<&str>) {
        let time_left = time_left.map(|text| parse_duration(text).unwrap());
        let members = vec![MemberReport { condition, time_left, ..MemberReport::default() }];
        self.host.report("web".into(), Some(Roster { max_down: self.max_down, members }));
    }

    pub fn claim(&mut self, stage: Option<SlotStage>) {
        (self.stage, self.answer, self.serial) = (stage, None, self.serial + 1);
        let terms = SlotTerms { in_fleet: true, ..SlotTerms::default() };
        let claim = stage.map(|stage| SlotClaim { serial: self.serial, stage, terms });
        self.host.claim(&id(), claim.clone());
        if let Some(claim) = claim {
            self.host.on_local(SlotReply { id: id(), claim, answer: SlotAnswer::Granted });
        }
    }

    pub fn holds(&self) -> bool {
        matches!(self.stage, Some(SlotStage::Hold | SlotStage::Check))
    }

    #[track_caller]
    pub fn assert_held(&self, words: &str) {
        let is_so =
            matches!(&self.answer, Some(SlotAnswer::HeldByFleet(_, why)) if why.contains(words));
        assert!(is_so, "{:?}", self.answer);
    }

    pub fn outlook(&self) -> &Outlook {
        let mut all = self.facts.iter().rev();
        all.find_map(|it| if let FleetFact::Outlook(it) = it { Some(it) } else { None }).unwrap()
    }

    fn listen(&mut self, now: Mono) -> bool {
        let news = self.host.news(now);
        self.facts.extend(news.facts.into_iter().map(|(_, fact)| fact));
        let reply = news.replies.into_iter().next();
        self.answer = reply.clone().map(|it| it.answer).or(self.answer.take());
        match (self.stage, self.answer.as_ref().map(|it| *it == SlotAnswer::Granted)) {
            (Some(SlotStage::Queue), Some(true)) if !self.is_busy => {
                self.claim(Some(SlotStage::Take))
            }
            (Some(SlotStage::Take), Some(true)) => self.claim(Some(SlotStage::Hold)),
            (Some(SlotStage::Take), Some(false)) => self.claim(Some(SlotStage::Queue)),
            _ => return reply.is_some(),
        }
        true
    }
}
