//! Tells a deploy from a run of a known version. A deploy that rolls over a pool counts once.

use super::context::Context;
use crate::events::{Event, RunId, Version};

/// What to log for a run of this version, if that is news.
pub fn news(cx: &Context, id: &RunId, version: Version) -> Option<Event> {
    let (history, logged) = (&*cx.history, cx.logged());
    let run = cx.run_with_id(id)?;
    let adds_to = |old: &Version| old.begins_as(&version) && old.launched != version.launched;
    let known = logged.version.as_ref().or(history.version.as_ref());
    if run.has_version && !(version.launched.is_some() && known.is_some_and(adds_to)) {
        return None;
    }
    Some(match superseded(cx, &version) {
        Some(previous) => Event::Deployed { version, previous },
        None => Event::Version(version),
    })
}

/// The process's version, if this run shows that a new one has taken its place.
fn superseded(cx: &Context, version: &Version) -> Option<String> {
    let (history, member) = (&*cx.history, cx.member);
    let current = history.version.as_ref().filter(|old| old.differs_from(version))?;
    let logged = history.member(member);
    let has_changed = logged.version.as_ref().is_some_and(|own| own.differs_from(version));
    let siblings = history.members.iter().filter(|(name, _)| *name != member);
    let mut held = siblings.filter_map(|(_, sibling)| sibling.version.as_ref());
    let is_gone = held.all(|held| held.differs_from(current));
    let mut all = history.members.values().filter_map(|it| it.version.as_ref());
    let is_new = cx.capabilities.has_one_version && all.all(|held| held.differs_from(version));
    (is_gone || is_new || (has_changed && !logged.owes_deploy)).then(|| current.to_string())
}
