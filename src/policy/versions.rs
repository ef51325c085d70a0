//! Tells a deploy from a run of a known version. A deploy that rolls over a pool counts once.

use super::process::Process;
use crate::events::{Event, RunId, Version};

impl Process<'_> {
    pub(super) fn on_version(&mut self, member: &str, id: &RunId, version: Version) {
        let Some(run) = self.run(member).filter(|run| run.id == *id) else { return };
        let own = self.member_state(member).and_then(|logged| logged.version.as_ref());
        let adds_to = |old: &Version| old.begins_as(&version) && old.launched != version.launched;
        let known = own.or(self.history.version.as_ref());
        if run.has_version && !(version.launched.is_some() && known.is_some_and(adds_to)) {
            return;
        }
        match self.superseded(member, &version).map(Version::to_string) {
            Some(previous) => {
                self.record(member, Event::Deployed { version, previous });
                self.reconsider();
            }
            None => self.record(member, Event::Version(version)),
        }
    }

    /// The process's version, if this run shows that a new one has taken its place.
    fn superseded(&self, member: &str, version: &Version) -> Option<&Version> {
        let current = self.history.version.as_ref().filter(|old| old.differs_from(version))?;
        let logged = self.member_state(member)?;
        let has_changed = logged.version.as_ref().is_some_and(|own| own.differs_from(version));
        let siblings = self.history.members.iter().filter(|(name, _)| *name != member);
        let mut held = siblings.filter_map(|(_, logged)| logged.version.as_ref());
        let is_gone = held.all(|held| held.differs_from(current));
        (is_gone || (has_changed && !logged.owes_deploy)).then_some(current)
    }
}
