//! How the members on this host stand, as the fleet is told.

use std::collections::{BTreeMap, BTreeSet};

use super::messages::{Condition, MemberReport, Roster};
use crate::policy::context::Context;
use crate::policy::member::Member;
use crate::policy::scheduler::timing::Timing;

/// A member that the backend has yet to tell of is down, for all that is known.
pub fn roster(cx: &Context, seen: BTreeMap<&str, (&Member, Option<&Timing>)>) -> Roster {
    let history = &*cx.history;
    let mut names = BTreeSet::from_iter(history.members.keys().map(String::as_str));
    names.extend(seen.keys());
    // A pool may have no member on this host, but a service with no worker is down.
    if names.is_empty() && (!cx.policy.is_pool() || cx.policy.is_of_workers()) {
        names.insert("");
    }
    let report = |name: &str| {
        let (logged, (member, timing)) = (history.member(name), seen.get(name).copied().unzip());
        let timing = timing.flatten().filter(|_| member.is_some_and(Member::claims_slot));
        MemberReport {
            name: name.into(),
            condition: member.map_or(Condition::Down, |it| it.condition(history, name)),
            began: logged.run.as_ref().and_then(|run| run.began),
            version: logged.version.as_ref().map(|it| it.across_hosts().to_string()),
            time_left: timing.and_then(|it| it.runs_out).map(|at| at - cx.now.mono),
        }
    };
    let members = names.into_iter().map(report).collect();
    Roster { max_down: cx.policy.restarting.max_down, members }
}
