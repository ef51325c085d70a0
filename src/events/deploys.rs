//! Which version a process and its members are of, and where a deploy falls among the runs.

use super::{Entry, History, MemberState, Version};

impl History {
    /// Whether an open run is the first of a new version, so that all of `runs` came before it.
    pub fn deploy_is_pending(&self) -> bool {
        self.members.values().filter_map(|state| state.run.as_ref()).any(|run| run.deployed)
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
        let before = self.member_state(entry).version.take();
        if deployed {
            for state in self.members.values_mut() {
                state.owes_deploy = differ(state.version.as_ref(), before.as_ref());
            }
        }
        // A member that lags behind does not take the pool back to its version.
        if deployed || !differ(self.version.as_ref(), Some(version)) {
            self.version = merged(self.version.take());
        }
        let state = self.member_state(entry);
        state.owes_deploy &= !differ(before.as_ref(), Some(version));
        state.version = merged(before);
        if let Some(run) = &mut state.run {
            (run.has_version, run.deployed) = (true, run.deployed || deployed);
        }
    }

    /// In a pool, the mark of a deploy goes to the first run of the new version that ends.
    pub(super) fn hand_over_deploy(&mut self, member: &str) {
        let is_current = |state: &MemberState| {
            let versions = state.version.as_ref().zip(self.version.as_ref());
            state.run.as_ref().is_some_and(|run| run.has_version)
                && versions.is_some_and(|(own, current)| !own.differs_from(current))
        };
        if self.deploy_is_pending() && self.members.get(member).is_some_and(is_current) {
            for (name, state) in self.members.iter_mut() {
                if let Some(run) = &mut state.run {
                    run.deployed = name == member;
                }
            }
        }
    }
}
