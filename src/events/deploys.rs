//! Which version a process and its members are of, and where a deploy falls among the runs.

use super::{Entry, History, MemberState, Version};

impl History {
    /// Whether an open run is the first of a new version, so that all of `runs` came before it.
    pub fn deploy_is_pending(&self) -> bool {
        self.seats.values().filter_map(|seat| seat.run.as_ref()).any(|run| run.deployed)
    }

    pub(super) fn note_version(&mut self, entry: &Entry, version: &Version, deployed: bool) {
        let merged = |old: Option<Version>| {
            let same = old.filter(|old| old.begins_as(version));
            let launched = version.launched.clone().or(same.and_then(|old| old.launched));
            Some(Version { launched, ..version.clone() })
        };
        let differ = |a: Option<&Version>, b: Option<&Version>| {
            a.zip(b).is_some_and(|(a, b)| a.differs_from(b))
        };
        let before = self.seat(entry).version.take();
        if deployed {
            for seat in self.seats.values_mut() {
                seat.owes_deploy = differ(seat.version.as_ref(), before.as_ref());
            }
        }
        // A member that lags behind does not take the pool back to its version.
        if deployed || !differ(self.version.as_ref(), Some(version)) {
            self.version = merged(self.version.take());
        }
        let seat = self.seat(entry);
        seat.owes_deploy &= !differ(before.as_ref(), Some(version));
        seat.version = merged(before);
        if let Some(run) = &mut seat.run {
            (run.has_version, run.deployed) = (true, run.deployed || deployed);
        }
    }

    /// In a pool, the mark of a deploy goes to the first run of the new version that ends.
    pub(super) fn hand_over_deploy(&mut self, member: &str) {
        let is_current = |seat: &MemberState| {
            let versions = seat.version.as_ref().zip(self.version.as_ref());
            seat.run.as_ref().is_some_and(|run| run.has_version)
                && versions.is_some_and(|(own, current)| !own.differs_from(current))
        };
        if self.deploy_is_pending() && self.seats.get(member).is_some_and(|seat| is_current(seat)) {
            for (name, seat) in &mut self.seats {
                if let Some(run) = &mut seat.run {
                    run.deployed = name == member;
                }
            }
        }
    }
}
