//! What is kept of each process with `fleet = true`, and what its policy is told.

use super::archive::Archive;
use super::overview::bad_records;
use super::pool::Pool;
use super::records::Member;
use super::turns::Who;
use super::view::View;
use crate::etcd::Revision;
use crate::policy::{Condition, FleetFact, FleetPause, Outlook};

#[derive(Default)]
pub struct Process {
    pub pool: Pool,
    pub archive: Archive,
    /// As the log has it, for an etcd that has lost it.
    pub pause: Option<FleetPause>,
    told: Option<FleetFact>,
    runs_told: Option<Revision>,
}

impl Process {
    /// What the policy has yet to hear.
    pub fn news(&mut self, view: &View, name: &str, host: &str) -> Vec<FleetFact> {
        let mut news = Vec::from_iter(self.tell(FleetFact::Outlook(outlook(view, name, host))));
        let revision = view.pool(name).runs_revision;
        if view.followed.contains(name) && self.runs_told.replace(revision) != Some(revision) {
            news.push(FleetFact::Runs(self.archive.runs(view.pool(name))));
        }
        news
    }

    /// The fact, unless it is the one that was told last.
    pub fn tell(&mut self, fact: FleetFact) -> Option<FleetFact> {
        (self.told.as_ref() != Some(&fact)).then(|| self.told.insert(fact).clone())
    }

    /// For a policy that has been replaced, and knows nothing.
    pub fn tell_again(&mut self) {
        (self.told, self.runs_told) = (None, None);
    }

    /// For an etcd that has nothing of it.
    pub fn start_over(&mut self) {
        self.pool.forget_tickets();
        self.archive.send_again();
        self.tell_again();
    }
}

fn outlook(view: &View, process: &str, own: &str) -> Outlook {
    let pool = view.pool(process);
    let others = pool.hosts.iter().filter(|(host, _)| *host != own);
    let members: Vec<(&str, &Member)> = others
        .filter_map(|(host, stored)| Some((host.as_str(), stored.good()?)))
        .flat_map(|(host, record)| record.members.iter().map(move |member| (host, member)))
        .collect();
    let failed = members.iter().filter(|(_, member)| member.condition == Condition::RestartFailed);
    let live = members.iter().filter(|(host, _)| view.is_live(host));
    let mut began = Vec::from_iter(live.filter_map(|(_, member)| member.began));
    began.sort_by(|a, b| b.cmp(a));
    // Whoever wrote it meant to stop restarts.
    let unreadable = |_| FleetPause { until: None, by: "a record that cannot be read".into() };
    Outlook {
        pause: pool.pause.as_ref().map(|it| it.record.clone().unwrap_or_else(unreadable)),
        failed: failed.map(|(host, it)| Who { host, member: &it.name }.show(process)).collect(),
        began,
        bad_record: bad_records(view, process).next(),
    }
}
