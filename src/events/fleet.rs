//! What the log keeps of a fleet: where runs came from, and its pause. These names are stored.

use std::borrow::Cow;
use std::collections::BTreeMap;
use std::time::Duration;

use jiff::Timestamp;
use serde::{Deserialize, Serialize};

use super::ledger::Pause;
use super::window;
use super::{Entry, History, Outcome, PastRun, Version, WINDOW};
use crate::units::optional_seconds;

/// Only a process with `fleet = true` has it.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(default)]
pub struct InFleet {
    pub pause: Option<Pause>,
    /// Runs that ended before a `forget` are not taken again.
    pub forgot_at: Option<Timestamp>,
}

/// Whose a run is, and of which software.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(default)]
pub struct Origin {
    /// `None` unless the run was taken from the fleet.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub host: Option<String>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub version: Option<Version>,
    /// How long it really lasted, where `uptime` says how long it would have under this host's limit.
    #[serde(rename = "lasted_s", with = "optional_seconds")]
    #[serde(skip_serializing_if = "Option::is_none")]
    pub lasted: Option<Duration>,
}

impl PastRun {
    /// The host that it ran on, if it was taken from the fleet.
    pub fn host(&self) -> Option<&str> {
        self.origin.as_ref()?.host.as_deref()
    }

    pub fn version(&self) -> Option<&Version> {
        self.origin.as_ref()?.version.as_ref()
    }

    /// It is the same on every host, and in whole microseconds, as it is stored.
    pub fn identity(&self) -> (Timestamp, Duration) {
        let lasted = self.origin.as_ref().and_then(|it| it.lasted).unwrap_or(self.uptime);
        (self.ended, Duration::new(lasted.as_secs(), lasted.subsec_micros() * 1000))
    }
}

impl History {
    /// Those that were not taken from the fleet, oldest first.
    pub fn own_runs(&self) -> impl DoubleEndedIterator<Item = &PastRun> {
        self.runs.iter().filter(|run| run.host().is_none())
    }

    /// The latest `count` of those, newest first. This leaves the window packed.
    pub fn recent_runs(&self, count: usize) -> impl Iterator<Item = Cow<'_, PastRun>> {
        self.runs.newest_first().filter(|run| run.host().is_none()).take(count)
    }

    pub fn fleet_pause(&self) -> Option<&Pause> {
        self.fleet.as_ref()?.pause.as_ref()
    }

    /// This host's pause or the fleet's, whichever lasts longer.
    pub fn pause_in_force(&self) -> Option<&Pause> {
        self.pause.iter().chain(self.fleet_pause()).max_by_key(|it| (it.ends.is_none(), it.ends))
    }

    /// The own runs that other hosts can learn from, newest first, each with its version if that is known.
    pub fn runs_to_share(&self) -> impl Iterator<Item = (&PastRun, Option<Version>)> {
        // A run from before the fleet has no origin. It is of this version unless a deploy followed.
        let current = self.version.as_ref().map(Version::across_hosts);
        let mut is_outdated = self.deploy_is_pending();
        self.runs.iter().rev().filter_map(move |run| {
            let was_outdated = is_outdated;
            is_outdated |= run.deployed;
            let version = match &run.origin {
                _ if run.early || run.unordered || run.host().is_some() => return None,
                Some(origin) => origin.version.clone(),
                None if was_outdated => return None,
                None => current.clone(),
            };
            Some((run, version))
        })
    }

    /// Those of the fleet's runs that the window lacks, or has with another outcome.
    pub fn news_among(&self, mut offered: Vec<PastRun>) -> Vec<PastRun> {
        let known = BTreeMap::from_iter(self.runs.iter().map(|run| (run.identity(), run)));
        let forgot_at = self.fleet.as_ref().and_then(|fleet| fleet.forgot_at);
        // A full window would let go of these at once, and they would be news for ever.
        let survivors = self.runs.iter().filter(|run| run.outcome != Outcome::Failed);
        let too_old = survivors.map(|run| run.ended).min().filter(|_| self.runs.len() >= WINDOW);
        offered.retain(|run| match known.get(&run.identity()) {
            Some(old) => old.host().is_some() && run.outage && !old.outage,
            None => Some(run.ended) > forgot_at.max(too_old),
        });
        offered
    }

    pub(super) fn take_from_fleet(&mut self, entry: &Entry, runs: &[PastRun]) {
        for run in runs {
            if let Some(old) = self.runs.iter_mut().rfind(|old| old.identity() == run.identity()) {
                *old = PastRun { deployed: old.deployed, ..run.clone() };
                continue;
            }
            // It is of the current version, so it belongs after the last deploy, whenever it ended.
            let open = self.members.values_mut().filter_map(|state| state.run.as_mut());
            let deployed = open.map(|open| std::mem::take(&mut open.deployed)).max() == Some(true);
            let place = (true, run.ended.min(entry.time));
            let before =
                self.runs.iter().rposition(|old| deployed || old.deployed || old.place() <= place);
            self.runs.insert(before.map_or(0, |at| at + 1), PastRun { deployed, ..run.clone() });
        }
        window::trim(&mut self.runs, &mut self.forgotten);
    }

    /// For a run of this member that ends now.
    pub(super) fn own_origin(&self, member: &str) -> Option<Box<Origin>> {
        self.fleet.as_ref()?;
        let version = self.member(member).version.as_ref().map(Version::across_hosts);
        Some(Origin { version, ..Origin::default() }.into())
    }
}
