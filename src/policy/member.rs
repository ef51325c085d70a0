//! One member: passes each fact on to the parts that it concerns, in the order that they need.

use std::time::Duration;

use super::aging::{self, Aging};
use super::context::{Context, Presence};
use super::down;
use super::fact::{EndCause, Ending, Fact, Hook, HookCall, Measurement, RunStart};
use super::fleet::messages::Condition;
use super::gates::Gates;
use super::gates::table::{Pool, Sibling, Situation};
use super::gates::verdict::{Cause, Verdict};
use super::health::CheckTrust;
use super::levels::stay;
use super::memory::Finding;
use super::operation::Operation;
use super::operation::hooks::still_drained;
use super::operation::state::{FollowUp, Input, Job, State};
use super::outage::Failure;
use super::readings::{LiveRun, Readings};
use super::recovery::Recovery;
use super::scheduler::timing::Timing;
use super::slot::SlotReply;
use super::vitals::Vitals;
use crate::events::{
    AlarmKind, EndKind, Event, Exit, History, MemberState, Outcome, Reading, RunId, Summaries,
};
use crate::units::Mono;

/// What is known of a member beyond the log. None of it need outlive the daemon.
#[derive(Default)]
pub struct Member {
    presence: Presence,
    operation: Operation,
    recovery: Recovery,
    gates: Gates,
    aging: Aging,
    vitals: Vitals,
    check: CheckTrust,
    /// Its schedule has been looked at since something from outside last moved it.
    is_settled: bool,
}

impl Member {
    pub fn handle(&mut self, cx: &mut Context, fact: Fact) {
        match fact {
            Fact::Running(start) => self.on_running(cx, start),
            Fact::Renewed(start) => {
                // A run that is still starting has no age to lose, and one being restarted keeps it.
                let is_free = !self.operation.state().is_restart();
                if let Some(run) = cx.run().filter(|it| it.id == start.run && it.ready && is_free) {
                    let at = Ending::of_upgrade(run.since, start.since, cx.now.mono);
                    let ending = Ending::Stopped("it was upgraded in place".into());
                    self.on_ended(cx, &start.run, at, ending);
                }
                self.on_running(cx, start);
            }
            // Only its samples can show that such a run serves again.
            Fact::Ready if cx.logged().is_used_up => {}
            Fact::Ready => self.on_ready(cx),
            Fact::Absent => {
                self.close_lost_run(cx, "it ended while out of view");
                self.recovery.on_absent(cx);
                self.come_into_view(cx);
            }
            Fact::Ended { run, at, ending } => self.on_ended(cx, &run, at, ending),
            Fact::Down { since, why, was_killed } => {
                if was_killed {
                    self.recovery.set_probation(false);
                }
                let is_meant = cx.logged().retired.is_some_and(|retired| since <= retired);
                match self.awaits_new_run(cx) {
                    _ if cx.run().is_some() || is_meant || self.recovery.is_about_to_start() => {}
                    true => self.on_order_failed(cx, &why),
                    false => self.recovery.on_down(cx, &why),
                }
            }
            // Its alarm may be all that is left of a crash.
            Fact::Inactive if cx.member.is_empty() || down::is_known_to_fail(cx) => {}
            Fact::Inactive | Fact::Retired if self.awaits_new_run(cx) || cx.run().is_some() => {}
            Fact::Inactive | Fact::Retired => match self.vitals.take_false_finish() {
                Some(why) => self.recovery.on_down(cx, &why),
                None => self.retire(cx),
            },
            Fact::Overruled => self.on_overruled(cx),
            Fact::Declined(why) => {
                self.on_overruled(cx);
                down::raise(cx, &why);
            }
            Fact::OrderFailed(why) => self.on_order_failed(cx, &why),
            Fact::PutOff(why) => self.apply(cx, Input::PutOff(&why)),
            Fact::Awaiting(what) => self.operation.set_awaited(what),
            Fact::Pending(pending) => {
                if std::mem::replace(&mut self.presence.pending, pending) && !pending {
                    self.apply(cx, Input::NoLongerPending);
                }
            }
            Fact::Frozen(is_frozen) => self.presence.is_frozen = is_frozen,
            Fact::WarmUp(time) => self.presence.warm_up = time,
            Fact::Patience(patience) => self.presence.patience = patience,
            Fact::Stranded(Some(name)) => {
                let details = format!("{name}, is not back: still trying");
                cx.alarm_unless_standing(AlarmKind::DependentDown.raised(details));
            }
            Fact::Stranded(None) => cx.end_alarm(AlarmKind::DependentDown),
            Fact::InView => note_in_view(cx),
            Fact::Trouble(why) => {
                self.presence.in_view = false;
                cx.alarm(AlarmKind::OutOfView.raised(why));
            }
            Fact::Hung { run, since, cause } => self.on_hung(cx, &run, since, hang(cause)),
            Fact::NeverPassed { run, since, cause, was_old } => {
                if self.check.believes(cx, &cause, was_old) {
                    self.on_hung(cx, &run, since, hang(cause));
                }
            }
            // Workers go in a stop, a restart or a reload, and not always gently.
            Fact::WorkersLost { .. }
                if cx.run().is_none() || self.presence.pending || self.is_being_stopped() => {}
            Fact::WorkersLost { cause, count, pid } => {
                self.vitals.on_workers_lost(cx, cause, count, pid)
            }
            Fact::Passed(check) => self.check.on_passed(cx, check),
            Fact::Unproven(why) => {
                self.check.doubt(cx, format!("has never passed, so the run is left alone: {why}"))
            }
            Fact::Unchecked(why) => self.check.doubt(cx, format!("cannot be made: {why}")),
            // Shutting down can take memory, which would pass for a level that the run survived.
            Fact::Measured(..) if self.is_being_stopped() => self.vitals.skip_sample(cx.now.mono),
            Fact::Measured(run, sample) => self.on_measured(cx, &run, sample),
            Fact::OomKill(run, look) => self.vitals.on_oom_kill(cx, &run, look),
            Fact::Idle(run, answer) => self.gates.on_idle(cx, &run, answer),
            Fact::StartChecked(run, obstacle) => self.on_start_checked(cx, &run, obstacle),
            Fact::BeforeIsMissing(why) => self.operation.hooks().on_missing(cx, &why),
            Fact::HookDone(hook, outcome) => {
                self.operation.hooks().on_done();
                if hook == Hook::Before {
                    return self.apply(cx, Input::BeforeDone(outcome));
                }
                self.apply(cx, Input::AfterDone);
                outcome.unwrap_or_else(|why| cx.alarm(still_drained(&cx.id(), &why)));
            }
            Fact::Acted(run, outcome) => self.apply(cx, Input::Acted(&run, outcome)),
            Fact::Stored => self.apply(cx, Input::Stored),
            Fact::Left => {
                if !self.presence.in_view {
                    self.close_lost_run(cx, "it ended while out of view");
                }
                if let Some(run) = cx.run().map(|run| run.id.clone()) {
                    let ending = Ending::Stopped("it left the pool".into());
                    self.on_ended(cx, &run, cx.now.mono, ending);
                }
                self.release(cx);
            }
            // These are for the whole process.
            Fact::Members(_) | Fact::PoolTrouble(_) | Fact::PoolInView | Fact::Version(..) => {}
            Fact::Held(_) | Fact::Unmeasured(_) | Fact::Samples(_) => {}
        }
    }

    /// Does what is due, short of beginning an operation.
    pub fn advance(&mut self, cx: &mut Context) {
        while self.operation.state().deadline().is_some_and(|at| cx.has_come(at))
            && (self.operation.state().is_restart() || self.presence.is_watched())
        {
            self.apply(cx, Input::Deadline { check_is_doubtful: self.check.is_doubtful(cx) });
        }
        self.vitals.advance(cx);
        if cx.learner.waits_until(cx.member).is_some_and(|at| cx.has_come(at)) {
            cx.decide();
        }
        if !self.presence.pending && !self.presence.is_frozen {
            self.recovery.advance(cx, self.operation.state().is_restart());
        }
        if self.presence.is_watched() {
            aging::note_alive(cx);
            down::follow(cx);
            self.gates.start_check().follow_obstacle(cx);
            self.operation.follow_action(cx);
            self.aging.judge_action(cx, self.presence.main_process.1);
        }
    }

    pub fn is_at_gates(&self) -> bool {
        self.operation.state().at_gates().is_some() && !self.presence.released
    }

    /// Lets an operation go on if its reasons still hold.
    pub fn pass_gates_again(&mut self, cx: &mut Context, pool: Pool) {
        while let Some(job) = self.operation.state().at_gates() {
            let run = cx.run().filter(|_| self.presence.in_view).map(|run| &run.id);
            let situation = situation(cx, &self.operation, &self.check, &self.presence, pool);
            let verdict = match job {
                Job::Restart if cx.run().is_some_and(|run| run.requested) => {
                    self.gates.pass_again(cx, Cause::Request, situation)
                }
                Job::Restart => self.gates.pass_again(cx, Cause::DueAge, situation),
                Job::Action(_)
                    if run.is_none() || run != cx.logged().attempt.as_ref().map(|it| &it.run) =>
                {
                    Verdict::Hold("the run ended first, or is out of view".into())
                }
                Job::Action(level) if !cx.policy.ladders.iter().any(|all| all.contains(level)) => {
                    Verdict::Hold("the level has changed".into())
                }
                Job::Action(_) => self.gates.pass_again(cx, Cause::MildAction, situation),
            };
            match verdict {
                Verdict::Pass => self.apply(cx, Input::Gates(None)),
                Verdict::Hold(why) => self.apply(cx, Input::Gates(Some(why))),
                Verdict::Asking => return,
            }
        }
    }

    /// Begins the operation that is due, if the gates let it. It ends each step.
    pub fn consider(&mut self, cx: &mut Context, pool: Pool, timing: Option<&Timing>) {
        if self.presence.is_watched() && !self.presence.pending && !self.operation.is_busy() {
            let was_rescheduled = !std::mem::replace(&mut self.is_settled, true);
            let situation = situation(cx, &self.operation, &self.check, &self.presence, pool);
            let situation = Situation { timing, was_rescheduled, ..situation };
            if let Some(cleared) = self.aging.next(cx, &mut self.gates, situation) {
                self.operation.begin(cx, cleared);
                self.gates.on_begun(self.operation.state().is_restart());
            }
        }
        self.gates.end_step(cx, self.operation.slot_stage(cx));
    }

    /// `None` if it is meant to be stopped.
    pub fn as_sibling<'a>(&self, history: &History, name: &'a str) -> Option<Sibling<'a>> {
        let (logged, in_view) = (history.member(name), self.presence.in_view);
        let is_retired =
            logged.retired.is_some() && history.alarms.find(AlarmKind::Down, name).is_none();
        (!is_retired).then(|| Sibling {
            name,
            has_failed: logged.down.as_ref().is_some_and(|down| down.outcome == Outcome::Failed),
            restart_has_failed: self.operation.retries().has_failed(),
            is_missing: !in_view || (logged.run.is_none() && !self.operation.state().is_restart()),
            is_down: self.is_down(logged) || self.gates.is_next(),
            is_asking: self.gates.slot().is_asking(),
        })
    }

    /// How a fleet counts it. There a member that was stopped on purpose is down like any other.
    pub fn condition(&self, history: &History, name: &str) -> Condition {
        let is_looping = history.alarms.find(AlarmKind::CrashLoop, name).is_some();
        if down::halts_fleet(history, name, self.operation.retries()) {
            Condition::RestartFailed
        } else if self.is_down(history.member(name)) || self.presence.released || is_looping {
            Condition::Down
        } else {
            Condition::Up
        }
    }

    /// Its run, and whether that is past any crash loop.
    pub fn live_run<'a>(&'a self, cx: &'a Context, name: &str) -> Option<(LiveRun<'a>, bool)> {
        let run = self.aging.readings().of_member(cx, name)?;
        let has_lasted = cx.now.mono - run.open.since >= down::lasting(cx.policy);
        Some((run, has_lasted || !self.recovery.is_in_crash_loop()))
    }

    pub fn readings(&self) -> &Readings {
        self.aging.readings()
    }

    pub fn is_in_view(&self) -> bool {
        self.presence.in_view
    }

    pub fn claims_slot(&self) -> bool {
        self.gates.slot().is_claimed()
    }

    pub fn on_slot(&mut self, reply: SlotReply) {
        self.gates.on_slot(reply);
    }

    /// Something from outside has moved the schedule, which may leave the run overdue.
    pub fn note_rescheduled(&mut self) {
        self.is_settled = false;
    }

    /// Each alarm is raised again if the new policy has not mended it.
    pub fn on_new_policy(&mut self) {
        self.vitals.on_new_policy();
        self.check.on_new_policy();
        self.operation.hooks().rearm();
        self.aging.rearm_alarm();
    }

    pub fn on_resumed(&mut self) {
        self.aging.rearm_alarm();
    }

    /// Returns whether there is a run to restart.
    pub fn request_restart(&mut self, cx: &mut Context, by: &str) -> bool {
        let is_there =
            self.presence.in_view && (self.recovery.has_hung_run() || cx.run().is_some());
        if is_there {
            cx.record(Event::RestartRequested { by: by.into() });
            self.operation.retries_mut().end_wait();
            self.gates.start_check().forget_answer();
            self.recovery.replace_hung_run(cx);
        }
        is_there
    }

    /// An open restart runs its own `after`, once that is over.
    pub fn run_left_over(&mut self, cx: &mut Context, after: HookCall) {
        if cx.logged().intent.is_none() {
            self.operation.hooks().call(cx, after.hook, after.pid, after.reason);
        }
    }

    /// Nothing more is begun, and nothing stays half prepared.
    pub fn release(&mut self, cx: &mut Context) {
        self.apply(cx, Input::LetGo);
        self.vitals.release(cx);
        if cx.is_undecided() {
            cx.decide();
        }
        self.presence.released = true;
        self.gates.end_step(cx, None);
    }

    /// Closes a run whose end nobody saw. All that is known is that it lasted until last seen.
    pub fn close_lost_run(&mut self, cx: &mut Context, cause: &str) {
        let Some(run) = cx.run().cloned() else { return };
        let was_a_try =
            run.is_ours && down::is_known_to_fail(cx) && !cx.capabilities.is_ours_to_start;
        let (uptime, readings) = (run.last_seen - run.since, Summaries::default());
        let early = uptime < cx.policy.min_age();
        stay::leave_all(cx, run.since + uptime, Exit::Stopped);
        self.vitals.lose_run(cx);
        cx.record(Event::Stopped {
            uptime,
            cause: cause.into(),
            kind: EndKind::Unknown,
            early,
            readings,
        });
        cx.decide();
        self.recovery.set_probation(was_a_try);
        self.apply(cx, Input::RunEnded(&run.id, &Ending::Stopped(cause.into())));
    }

    fn apply(&mut self, cx: &mut Context, input: Input) {
        let Some(follow_up) = self.operation.apply(cx, &self.presence, input) else { return };
        match follow_up {
            FollowUp::CheckStart(run) => self.gates.start_check().ask(cx, run),
            FollowUp::Replace => {
                self.recovery
                    .intend_to_replace(cx, "the old run ended after its restart was given up");
            }
            FollowUp::ResumeStart => self.recovery.resume_start(cx),
            // The end of such a run leads to a start anyway.
            FollowUp::NewRunLost(_)
                if cx.capabilities.is_ours_to_start || self.recovery.has_hung_run() => {}
            FollowUp::NewRunLost(why) | FollowUp::StartAgain(why) => {
                self.recovery.start_again(cx, &why)
            }
            FollowUp::Hung(run, why) => self.on_hung(cx, &run, cx.now.mono, hang(why)),
            FollowUp::OrderIsLate(why) => self.on_order_failed(cx, &why),
            FollowUp::OrderAgain => self.recovery.on_put_off(cx),
            FollowUp::NotOurOrder(why) => self.recovery.on_start_failed(cx, &why),
        }
    }

    fn on_running(&mut self, cx: &mut Context, start: RunStart) {
        self.presence.main_process = (start.pid, cx.now.mono);
        self.presence.start_limited_until = start.start_limited_until;
        match cx.run() {
            Some(run) if run.id != start.run => {
                self.close_lost_run(cx, "it ended while out of view")
            }
            Some(run) if run.pid != start.pid => cx.record(Event::HandedOver { pid: start.pid }),
            _ => {}
        }
        if !self.recovery.on_running(cx, &start) && cx.run().is_none() {
            self.open_run(cx, start);
        }
        note_in_view(cx);
        self.come_into_view(cx);
    }

    fn open_run(&mut self, cx: &mut Context, start: RunStart) {
        let uptime = cx.now.mono - start.since;
        cx.record(Event::Started { pid: start.pid, run: start.run, uptime });
        self.aging = self.aging.of_next_run();
        self.vitals.on_new_run();
        self.gates.on_new_run();
        self.check.on_new_run();
        self.recovery.on_new_run();
        self.apply(cx, Input::RunStarted(start.since));
    }

    fn come_into_view(&mut self, cx: &mut Context) {
        if std::mem::replace(&mut self.presence.in_view, true) {
            return;
        }
        self.note_rescheduled();
        // A hung run that is still there is ordered to end again anyway.
        if cx.logged().replacing && !self.recovery.has_hung_run() {
            self.recovery.resume_start(cx);
        }
        self.apply(cx, Input::InView);
        self.recovery.resume_probation(cx, self.awaits_new_run(cx));
    }

    fn on_ready(&mut self, cx: &mut Context) {
        if !self.presence.pending
            && let Some(start) = self.recovery.take_back()
        {
            self.open_run(cx, start);
        }
        let Some(run) = cx.run() else { return };
        if !run.ready {
            // The wait after somebody's stop says nothing of what a failure or a restart takes.
            let down = cx.logged().down.as_ref().filter(|down| down.outcome != Outcome::Stopped);
            let downtime = down.and_then(|down| down.since).map(|since| cx.now.mono - since);
            cx.record(Event::Ready { downtime });
            self.operation.retries_mut().forgive_failures();
            // A replay will know a new downtime, and has to reach the same schedule.
            if cx.is_undecided() {
                cx.decide();
            } else if let Some(decision) =
                downtime.map(|_| cx.learner.assess(cx.history, cx.policy))
                && cx.history.decision.as_ref().is_none_or(|old| old.due != decision.due)
            {
                cx.about("").record(Event::Decided(decision));
            }
        }
        self.apply(cx, Input::RunReady);
    }

    fn on_measured(&mut self, cx: &mut Context, run: &RunId, mut sample: Measurement) {
        let (finding, whose) = self.vitals.follow_memory(cx, run, &mut sample);
        self.aging.note_memory_limit(whose);
        let is_doubtful = self.check.is_doubtful(cx);
        self.is_settled &= !self.aging.on_measured(cx, run, &sample, is_doubtful);
        self.on_finding(cx, run, finding);
        let finding = self.vitals.follow_limits(cx, run, self.aging.readings(), &sample);
        self.on_finding(cx, run, finding);
    }

    fn on_finding(&mut self, cx: &mut Context, run: &RunId, finding: Option<Finding>) {
        match finding {
            Some(Finding::Stalled { since, cause }) => self.on_hung(cx, run, since, cause),
            Some(Finding::ClimbsAgain) => self.aging.start_afresh(Reading::Memory),
            Some(Finding::Recovered) => self.on_ready(cx),
            Some(Finding::WorkersKilled { cause, count }) => {
                self.handle(cx, Fact::WorkersLost { cause, count, pid: None });
            }
            None => {}
        }
    }

    fn on_ended(&mut self, cx: &mut Context, id: &RunId, at: Mono, ending: Ending) {
        // The backend does not know an earlier daemon's order as ours.
        let is_crash = matches!(ending, Ending::Failed(_)) && cx.capabilities.tells_crash_from_stop;
        let is_ours = matches!(self.operation.state(), State::Interrupted(_)) && !is_crash;
        let ending = if is_ours { Ending::Restarted } else { ending };
        self.recovery.on_gone(cx, id, &ending, self.operation.state().is_restart());
        let Some(run) = self.aging.readings().of_run(cx).filter(|run| run.open.id == *id) else {
            return;
        };
        let uptime = at - run.open.since;
        let ending = self.vitals.judge_exit(&run, uptime, ending);
        self.close_run(cx, uptime, &ending, false);
        self.recovery.on_ended(cx, uptime, &ending);
    }

    fn on_hung(&mut self, cx: &mut Context, id: &RunId, since: Mono, cause: EndCause) {
        let Some(run) = cx.run_with_id(id) else { return };
        // A run that we drain or stop is expected to stop answering. So is one that its supervisor
        // reloads or stops, within a time limit of its own.
        let is_held = self.presence.is_frozen || (run.ready && self.presence.pending);
        if self.operation.may_be_silent() || is_held {
            return;
        }
        // One that never served says nothing of age.
        let uptime = if run.ready { since - run.since } else { Duration::ZERO };
        let (pid, since, start_limited_until) =
            (run.pid, run.since, self.presence.start_limited_until);
        self.recovery.note_hung(RunStart { run: id.clone(), pid, since, start_limited_until });
        self.close_run(cx, uptime, &Ending::Failed(cause.clone()), true);
        self.recovery.start_again(cx, &cause.text);
    }

    fn close_run(&mut self, cx: &mut Context, uptime: Duration, ending: &Ending, hung: bool) {
        let Some(live) = self.aging.readings().of_run(cx) else { return };
        let read_for = self.vitals.take_time_read(live.open.since, uptime);
        let (run, readings) = (live.open.clone(), live.summaries(read_for));
        let early = uptime < cx.policy.min_age() || (hung && !run.ready);
        let (exit, event) = match self.vitals.close_run(cx, uptime, (ending, hung), &readings) {
            Ending::Failed(EndCause { kind, text: cause }) => {
                (Exit::Failed, Event::Failed { uptime, cause, kind, early, hung, readings })
            }
            Ending::Restarted => (Exit::Rejuvenated, Event::Rejuvenated { uptime, readings }),
            Ending::Stopped(EndCause { kind, text: cause })
            | Ending::Finished(EndCause { kind, text: cause }) => {
                (Exit::Stopped, Event::Stopped { uptime, cause, kind, early, readings })
            }
        };
        stay::leave_all(cx, run.since + uptime, exit);
        cx.record(event);
        let has_lasted = run.ready && uptime >= down::lasting(cx.policy);
        if has_lasted {
            cx.outbox.failures.extend(Failure::of(cx.id(), &run, cx.history, cx.policy));
        }
        if !cx.learner.waits_after(cx.member, ending, cx.now.mono, cx.policy) {
            cx.decide();
        }
        self.recovery.on_closed(cx, uptime, has_lasted, ending);
        self.apply(cx, Input::RunEnded(&run.id, ending));
    }

    fn on_start_checked(&mut self, cx: &mut Context, id: &RunId, obstacle: Option<String>) {
        let Some(is_requested) = cx.run_with_id(id).map(|run| run.requested) else {
            return;
        };
        match self.gates.start_check().on_answer(cx, obstacle) {
            Verdict::Asking => {}
            Verdict::Pass => self.apply(cx, Input::StartChecked(None)),
            // Whoever asked is waiting, and would not expect the restart hours later.
            Verdict::Hold(reason) if is_requested && !self.operation.state().is_restart() => {
                cx.record(Event::RestartEnded { ok: false, reason });
            }
            Verdict::Hold(reason) => self.apply(cx, Input::StartChecked(Some(reason))),
        }
    }

    fn on_order_failed(&mut self, cx: &mut Context, why: &str) {
        if cx.is_undecided() {
            cx.decide();
        }
        self.apply(cx, Input::OrderFailed(why));
    }

    fn on_overruled(&mut self, cx: &mut Context) {
        if self.is_being_stopped() || self.awaits_new_run(cx) {
            self.recovery.cancel_start();
        }
        self.retire(cx);
        self.apply(cx, Input::Overruled);
    }

    fn retire(&mut self, cx: &mut Context) {
        self.operation.retries_mut().forgive_failures();
        self.recovery.retire(cx);
    }

    fn is_down(&self, logged: &MemberState) -> bool {
        let Presence { in_view, is_frozen, pending, .. } = self.presence;
        let serves = in_view && !is_frozen && logged.run.as_ref().is_some_and(|run| run.ready);
        !serves || pending || self.operation.is_busy()
    }

    fn is_being_stopped(&self) -> bool {
        matches!(self.operation.state(), State::Stopping(_))
    }

    /// We have ended the last run, or have set out to, and the next is ours to bring about.
    fn awaits_new_run(&self, cx: &Context) -> bool {
        matches!(self.operation.state(), State::Starting(_)) || cx.logged().replacing
    }
}

fn situation<'a>(
    cx: &Context,
    operation: &'a Operation,
    check: &CheckTrust,
    presence: &Presence,
    pool: Pool<'a>,
) -> Situation<'a> {
    Situation {
        pool,
        timing: None,
        retries: operation.retries(),
        check_is_doubtful: check.is_doubtful(cx),
        start_limited_until: presence.start_limited_until,
        is_frozen: presence.is_frozen,
        halts_fleet: down::halts_fleet(cx.history, cx.member, operation.retries()),
        was_rescheduled: false,
    }
}

fn hang(cause: String) -> EndCause {
    EndCause::new(EndKind::Crashed, cause)
}

fn note_in_view(cx: &mut Context) {
    if cx.history.has_alarm_about(AlarmKind::OutOfView, cx.member) {
        cx.record(Event::InView);
    }
}
