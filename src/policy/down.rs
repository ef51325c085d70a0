//! The alarms of a process that is down, or does not stay up.

use std::time::Duration;

use super::context::Context;
use super::operation::retry::Retries;
use crate::config::{MEMBER, Policy};
use crate::events::{AlarmKind, History, Outcome};
use crate::units::show_duration;

/// A run has lasted once it reaches `min_age`, held within these bounds.
const LASTING: (Duration, Duration) = (Duration::from_millis(250), Duration::from_secs(60));

pub fn lasting(policy: &Policy) -> Duration {
    policy.min_age().clamp(LASTING.0, LASTING.1)
}

pub fn raise(cx: &mut Context, why: &str) {
    let remedy = cx.capabilities.remedy_when_down.as_deref();
    let remedy = remedy.unwrap_or("start it, or remove it from the configuration");
    let details = format!(" ({why}): {}", remedy.replace(MEMBER, cx.member));
    cx.alarm_unless_standing(AlarmKind::Down.raised(details));
}

/// Whether an alarm already says that it does not start.
pub fn is_known_to_fail(cx: &Context) -> bool {
    AlarmKind::FAILING.into_iter().any(|kind| cx.has_alarm(kind))
}

/// Whether its last restart failed, or gave it runs that do not last. The next host's might too.
pub fn halts_fleet(history: &History, member: &str, retries: &Retries) -> bool {
    let (logged, stands) = (history.member(member), |kind| history.alarms.find(kind, member));
    let is_ours = logged.ours_died_young || logged.run.as_ref().is_some_and(|run| run.is_ours);
    let has_failed = retries.has_failed()
        || stands(AlarmKind::NotBack).or(stands(AlarmKind::RestartFailed)).is_some()
        || (is_ours && stands(AlarmKind::CrashLoop).is_some());
    has_failed && logged.retired.is_none()
}

/// Ends the alarm of a crash loop once a run lasts, and raises one if none comes at all.
pub fn follow(cx: &mut Context) {
    let logged = cx.logged();
    let ready = logged.run.as_ref().filter(|run| run.ready).map(|run| run.since);
    let failed = logged.down.as_ref().filter(|down| down.outcome == Outcome::Failed);
    let failed = failed.and_then(|down| down.since).filter(|_| logged.retired.is_none());
    let mut own = cx.history.alarms.all().iter().filter(|open| open.member == cx.member);
    let is_quiet = own.all(|open| AlarmKind::OF_FLEET.contains(&open.alarm.kind));
    let patience = cx.policy.restarting.ready_timeout;
    if let Some(since) = ready.filter(|_| cx.has_alarm(AlarmKind::CrashLoop)) {
        if cx.has_come(since + lasting(cx.policy)) {
            cx.end_alarm(AlarmKind::CrashLoop);
        }
    } else if let Some(since) = failed.filter(|_| is_quiet && ready.is_none())
        && cx.has_come(since + patience)
    {
        raise(cx, &format!("no run is ready {} after it failed", show_duration(patience)));
    }
}
