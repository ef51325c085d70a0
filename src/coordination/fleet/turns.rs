//! Who is down across the fleet, and whose turn is next. Every host comes to the same answer.

use super::records::{Member, Members, Waiting};
use super::view::View;
use crate::events::MemberId;
use crate::policy::Condition;

/// A member of one process, somewhere in the fleet.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct Who<'a> {
    pub host: &'a str,
    pub member: &'a str,
}

impl Who<'_> {
    /// "web/2 on web-3".
    pub fn show(&self, process: &str) -> String {
        let id = MemberId { process: process.into(), member: self.member.into() };
        format!("{id} on {}", self.host)
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Blocker<'a> {
    Silent(&'a str),
    Unreadable(&'a str),
    Down(Who<'a>),
    Restarting(Who<'a>),
    /// There is room, but this one is to have it.
    Ahead(Who<'a>),
}

pub struct Turns<'a> {
    /// The least that any live host allows.
    pub max_down: usize,
    /// One for each member that counts as down, the most lasting cause first.
    pub down: Vec<Blocker<'a>>,
    pub waiting: Vec<(Who<'a>, Waiting)>,
}

impl<'a> Turns<'a> {
    /// `own` takes the place of what etcd has of that host.
    pub fn of(view: &'a View, process: &str, own: Option<(&'a str, &'a Members)>) -> Self {
        let mut turns = Self { max_down: usize::MAX, down: Vec::new(), waiting: Vec::new() };
        own.into_iter().for_each(|(host, members)| turns.add(host, members));
        for (host, stored) in &view.pool(process).hosts {
            match stored.good() {
                _ if own.is_some_and(|(own, _)| own == host) => {}
                // Nobody knows how they are, and one may be in mid-restart.
                members if !view.is_live(host) => {
                    let size = members.map_or(1, |it| it.members.len());
                    turns.down.extend(std::iter::repeat_n(Blocker::Silent(host), size));
                }
                None => turns.down.push(Blocker::Unreadable(host)),
                Some(members) => turns.add(host, members),
            }
        }
        turns.down.sort();
        turns
    }

    fn add(&mut self, host: &'a str, members: &'a Members) {
        self.max_down = self.max_down.min(members.max_down);
        for member in &members.members {
            let who = Who { host, member: &member.name };
            self.waiting.extend(member.waits.map(|waiting| (who, waiting)));
            self.down.extend(member.is_down().then(|| down(who, member)));
        }
    }

    /// What keeps a member that has its slot from going on.
    pub fn lack_of_room(&self, who: Who) -> Option<Blocker<'a>> {
        self.others_down(who).next().filter(|_| self.room(who) == 0)
    }

    /// What keeps a member from taking a slot.
    pub fn blocker(&self, who: Who<'a>, waiting: Waiting) -> Option<Blocker<'a>> {
        let others = self.waiting.iter().copied().filter(|(other, _)| *other != who);
        let queue = in_order(others.chain([(who, waiting)]).collect());
        let ahead = queue.iter().take_while(|other| **other != who).count();
        let first = queue.first().filter(|_| ahead >= self.room(who));
        self.lack_of_room(who).or(first.map(|first| Blocker::Ahead(*first)))
    }

    pub fn queue(&self) -> Vec<Who<'a>> {
        in_order(self.waiting.clone())
    }

    fn room(&self, who: Who) -> usize {
        self.max_down.saturating_sub(self.others_down(who).count())
    }

    fn others_down(&self, who: Who) -> impl Iterator<Item = Blocker<'a>> {
        self.down.iter().copied().filter(move |blocker| {
            !matches!(blocker, Blocker::Down(it) | Blocker::Restarting(it) if *it == who)
        })
    }
}

fn down<'a>(who: Who<'a>, member: &Member) -> Blocker<'a> {
    match member.holds_slot && member.condition != Condition::RestartFailed {
        true => Blocker::Restarting(who),
        false => Blocker::Down(who),
    }
}

/// The nearest to its limit goes first, and otherwise the longest wait. But nobody gets a second
/// turn while one member waits, so that urgent ones cannot starve it.
fn in_order(mut waiting: Vec<(Who, Waiting)>) -> Vec<Who> {
    let oldest = waiting.iter().map(|(_, it)| it.ticket).min().unwrap_or_default();
    waiting.sort_by_key(|(who, it)| {
        (it.last_turn > oldest, it.left_s.unwrap_or(u64::MAX), it.ticket, *who)
    });
    waiting.into_iter().map(|(who, _)| who).collect()
}
