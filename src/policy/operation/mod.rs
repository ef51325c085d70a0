//! One operation on one member: a planned restart or a level's action, from the intent to `after`.

pub mod hooks;
pub mod retry;
pub mod state;

use std::time::Duration;

use hooks::Hooks;
use retry::Retries;
use state::State::*;
use state::{FollowUp, Holds, Input, Job, Plan, State, Step};

use super::context::{Context, Presence};
use super::fact::{Action, ActionCall, Ending, Hook, Order, RestartResult, SideTask};
use super::levels::judge::settle;
use super::slot::SlotStage;
use crate::config::Remedy;
use crate::events::{ActionKind, AlarmKind, Effect, Event, RunId};
use crate::units::{Mono, show_duration};

/// A deadline that is noticed this late begins again.
const HELD_UP: Duration = Duration::from_secs(2);

#[derive(Default)]
pub struct Operation {
    state: State,
    holds: Holds,
    /// Intents that are on their way to the disk. Only the latest may be acted on.
    unstored: u32,
    hooks: Hooks,
    retries: Retries,
    /// What the next run is waiting for, in its supervisor's words.
    awaited: Option<String>,
}

impl Operation {
    /// The one transition function. Each input names all the states, those that ignore it last.
    #[deny(clippy::wildcard_enum_match_arm)]
    pub fn apply(&mut self, cx: &mut Context, member: &Presence, input: Input) -> Option<FollowUp> {
        use RestartResult::{CalledOff, Done, Failed, Vetoed};
        let (state, now) = (self.state.clone(), cx.now.mono);
        match input {
            Input::Stored => {
                self.unstored = self.unstored.saturating_sub(1);
                match state {
                    Preparing(job, Step::Storing) if self.unstored == 0 => {
                        self.state = Preparing(job, Step::FirstGates)
                    }
                    Idle | Preparing(..) | Checking | Stopping(_) | Interrupted(_) => {}
                    Starting(_) | Closing { .. } | Acting { .. } | Settling { .. } => {}
                }
            }
            Input::Gates(hold) => match (state, hold) {
                (Preparing(_, Step::FirstGates | Step::LastGates), Some(why)) => {
                    self.close(cx, CalledOff, format!("called off: {why}"));
                }
                (Preparing(job, Step::FirstGates), None) => {
                    (self.state, self.holds) =
                        (Preparing(job.clone(), Step::Hook), Holds::SlotAndDrain);
                    if !self.call(cx, Hook::Before) {
                        return self.look_again(cx, job);
                    }
                }
                (Preparing(job, Step::LastGates), None) => self.carry_out(cx, member, job),
                (Idle | Preparing(..) | Checking | Stopping(_) | Interrupted(_), _) => {}
                (Starting(_) | Closing { .. } | Acting { .. } | Settling { .. }, _) => {}
            },
            Input::BeforeDone(outcome) => match (state, outcome) {
                (Preparing(job, Step::Hook), Ok(())) => return self.look_again(cx, job),
                (Preparing(job, Step::Hook), Err(why)) => {
                    let (lead, what) = if job == Job::Restart {
                        ("", "the restart")
                    } else {
                        ("called off: ", "it")
                    };
                    let reason = format!("the `before` hook vetoed {what}: {why}");
                    self.retries.after_veto(cx, &reason);
                    self.close(cx, Vetoed, format!("{lead}{reason}"));
                }
                (Idle | Preparing(..) | Checking | Stopping(_) | Interrupted(_), _) => {}
                (Starting(_) | Closing { .. } | Acting { .. } | Settling { .. }, _) => {}
            },
            Input::StartChecked(hold) => match (state, hold) {
                (Checking, Some(reason)) => self.close(cx, CalledOff, reason),
                (Checking, None) => self.state = Preparing(Job::Restart, Step::LastGates),
                (Idle | Preparing(..) | Stopping(_) | Interrupted(_), _) => {}
                (Starting(_) | Closing { .. } | Acting { .. } | Settling { .. }, _) => {}
            },
            Input::AfterDone => match state {
                Closing { ok, reason } => self.end(cx, Event::RestartEnded { ok, reason }),
                Idle | Preparing(..) | Checking | Stopping(_) | Interrupted(_) => {}
                Starting(_) | Acting { .. } | Settling { .. } => {}
            },
            Input::RunEnded(run, ending) => match state {
                Interrupted(_) => return self.resume(cx, member),
                Preparing(Job::Restart, _) | Checking | Stopping(_) | Starting(_) => {
                    return self.lose_run(cx, member, run, ending);
                }
                // The order outlasted its restart.
                Idle | Preparing(..) | Closing { .. } | Acting { .. } | Settling { .. } => {
                    return (*ending == Ending::Restarted).then_some(FollowUp::Replace);
                }
            },
            Input::RunStarted(since) => {
                self.retries.on_new_run();
                self.hooks.rearm();
                match state {
                    Starting(_) => self.state = Starting(Some(since + ready_timeout(cx, member))),
                    Idle | Preparing(..) | Checking | Stopping(_) | Interrupted(_) => {}
                    Closing { .. } | Acting { .. } | Settling { .. } => {}
                }
            }
            Input::RunReady => match state {
                Starting(_) => self.close(cx, Done, "the new run is ready".into()),
                Idle | Preparing(..) | Checking | Stopping(_) | Interrupted(_) => {}
                Closing { .. } | Acting { .. } | Settling { .. } => {}
            },
            Input::Acted(run, outcome) => match (state, outcome) {
                _ if cx.logged().attempt.as_ref().is_none_or(|attempt| attempt.run != *run) => {}
                (Acting { level, since }, Ok(())) if level.is_last_resort => {
                    self.state = Settling { takes: now - since, until: now + level.settle };
                }
                (Acting { since, .. }, Ok(())) => self.finish_action(cx, Some(now - since), Done),
                (Acting { since, .. }, Err(why)) => {
                    self.finish_action(cx, Some(now - since), Failed);
                    settle(cx, Effect::Failed, None, format!("it failed: {why}"));
                }
                (Idle | Preparing(..) | Checking | Stopping(_) | Interrupted(_), _) => {}
                (Starting(_) | Closing { .. } | Settling { .. }, _) => {}
            },
            Input::OrderFailed(why) => match state {
                Stopping(_) if member.pending => {
                    self.close(cx, CalledOff, format!("called off: {why}"))
                }
                Stopping(_) => {
                    self.retries.after_failure(cx);
                    self.close(cx, Failed, why.into());
                    cx.alarm(AlarmKind::RestartFailed.raised(why));
                }
                Starting(_) => {
                    self.miss_new_run(cx, why);
                    return Some(FollowUp::StartAgain(why.into()));
                }
                Idle
                | Preparing(..)
                | Checking
                | Interrupted(_)
                | Closing { .. }
                | Acting { .. }
                | Settling { .. } => {
                    return Some(FollowUp::NotOurOrder(why.into()));
                }
            },
            Input::PutOff(why) => match state {
                Stopping(_) => self.close(cx, CalledOff, format!("called off: {why}")),
                Idle
                | Preparing(..)
                | Checking
                | Interrupted(_)
                | Starting(_)
                | Closing { .. }
                | Acting { .. }
                | Settling { .. } => return Some(FollowUp::OrderAgain),
            },
            Input::Overruled => match state {
                Stopping(_) | Starting(_) => {
                    self.close(cx, CalledOff, "called off: somebody else took over".into())
                }
                Idle | Preparing(..) | Checking | Interrupted(_) => {}
                Closing { .. } | Acting { .. } | Settling { .. } => {}
            },
            Input::InView => match state {
                Idle
                | Preparing(Job::Restart, _)
                | Checking
                | Stopping(_)
                | Interrupted(_)
                | Starting(_) => {
                    return self.resume(cx, member);
                }
                Preparing(..) | Closing { .. } | Acting { .. } | Settling { .. } => {}
            },
            Input::NoLongerPending => match state {
                Interrupted(_) => self.call_off_interrupted(cx),
                Idle | Preparing(..) | Checking | Stopping(_) | Starting(_) => {}
                Closing { .. } | Acting { .. } | Settling { .. } => {}
            },
            Input::Deadline { check_is_doubtful } => match state {
                // Nothing can be said of a run that is out of view. The restart stays open until
                // it is back, but no longer holds up the rest of the host.
                Stopping(_) | Interrupted(_) | Starting(_)
                    if !member.in_view && cx.run().is_some() =>
                {
                    self.give_back(cx, Failed);
                    self.state = Starting(None);
                }
                Interrupted(_) => self.call_off_interrupted(cx),
                Stopping(_) => {
                    let why = self.awaited.as_deref().unwrap_or("the old run does not end");
                    return Some(FollowUp::OrderIsLate(why.into()));
                }
                // The daemon itself was held up, and has not yet seen what happened meanwhile.
                Starting(Some(deadline)) if now - deadline > HELD_UP => {
                    self.state = Starting(Some(now + ready_timeout(cx, member)));
                }
                Starting(_) => return self.give_up_waiting(cx, member, check_is_doubtful),
                Settling { takes, .. } => self.finish_action(cx, Some(takes), Done),
                Idle | Preparing(..) | Checking | Closing { .. } | Acting { .. } => {}
            },
            // What has begun stays open in the log, for whoever takes the member up again.
            Input::LetGo => match state {
                Preparing(Job::Action(_), _) => {
                    self.close(cx, CalledOff, "called off: rejuvd let the process go".into())
                }
                Acting { .. } | Settling { .. } => {
                    self.give_back(cx, Done);
                    self.state = Idle;
                }
                Idle
                | Preparing(..)
                | Checking
                | Stopping(_)
                | Interrupted(_)
                | Starting(_)
                | Closing { .. } => {
                    self.inherit(cx);
                    self.give_back(cx, CalledOff);
                }
            },
        }
        None
    }

    /// Logs the intent, and waits for it to be on disk.
    pub fn begin(&mut self, cx: &mut Context, plan: Plan) {
        let (job, intent) = match plan {
            Plan::Restart(reason) => (Job::Restart, Event::Restarting { reason }),
            Plan::Action(level, record) if level.remedy == Remedy::Restart => {
                cx.record(Event::ActionStarted(record.clone()));
                (Job::Restart, Event::Restarting { reason: record.grounds() })
            }
            Plan::Action(level, record) => (Job::Action(level), Event::ActionStarted(record)),
        };
        cx.record(intent);
        (self.state, self.holds) = (Preparing(job, Step::Storing), Holds::Slot);
        self.unstored += 1;
        cx.outbox.actions.push(Action::ConfirmStored(cx.id()));
    }

    /// Closes an action that is over, also one that an earlier daemon began. None is taken again.
    pub fn follow_action(&mut self, cx: &mut Context) {
        let open = cx.logged().attempt.clone().filter(|attempt| attempt.done.is_none());
        let Some(attempt) = open.filter(|_| self.state == Idle) else { return };
        if attempt.record.action != ActionKind::Restart {
            self.holds = Holds::SlotAndDrain;
            self.finish_action(cx, None, RestartResult::Done);
        } else if cx.run().is_some_and(|run| run.id == attempt.run) {
            settle(cx, Effect::CalledOff, None, "no restart was made".into());
        } else {
            let takes = attempt.since.map(|since| cx.now.mono - since);
            cx.record(Event::ActionDone { level: attempt.record.level, takes });
        }
    }

    pub fn state(&self) -> &State {
        &self.state
    }

    /// `None` unless it holds a slot.
    pub fn slot_stage(&self, cx: &Context) -> Option<SlotStage> {
        let checks = cx.policy.fleet && self.state.at_gates().is_some();
        let stage = if checks { SlotStage::Check } else { SlotStage::Hold };
        (self.holds != Holds::Nothing).then_some(stage)
    }

    pub fn is_busy(&self) -> bool {
        self.state != Idle || self.hooks.are_running()
    }

    /// From `before` until `after` has ended, except for a new run that has yet to get ready.
    pub fn may_be_silent(&self) -> bool {
        match &self.state {
            Preparing(Job::Restart, Step::Hook | Step::LastGates) | Checking | Stopping(_) => true,
            Interrupted(_) | Settling { .. } => true,
            Preparing(Job::Action(level), Step::Hook | Step::LastGates) | Acting { level, .. } => {
                level.is_last_resort || self.hooks.are_running()
            }
            Starting(_) => false,
            Idle | Preparing(..) | Closing { .. } => self.hooks.are_running(),
        }
    }

    pub fn set_awaited(&mut self, what: Option<String>) {
        self.awaited = what;
    }

    pub fn hooks(&mut self) -> &mut Hooks {
        &mut self.hooks
    }

    pub fn retries(&self) -> &Retries {
        &self.retries
    }

    pub fn retries_mut(&mut self) -> &mut Retries {
        &mut self.retries
    }

    /// The wait for idle or the hook may have taken long, or the hook may have broken something.
    fn look_again(&mut self, cx: &Context, job: Job) -> Option<FollowUp> {
        if job != Job::Restart {
            self.state = Preparing(job, Step::LastGates);
            return None;
        }
        let run = cx.logged().intent.as_ref()?.run.clone();
        self.state = Checking;
        Some(FollowUp::CheckStart(run))
    }

    fn carry_out(&mut self, cx: &mut Context, member: &Presence, job: Job) {
        match (job, cx.logged().intent.clone(), cx.logged().attempt.clone()) {
            (Job::Restart, intent, _) => {
                self.state = Stopping(deadline(cx, member));
                intent.into_iter().for_each(|intent| cx.order(Order::Restart(intent.run)));
            }
            (Job::Action(level), _, attempt) => {
                let (remedy, (pid, seen)) = (level.remedy.clone(), member.main_process);
                self.state = Acting { level, since: cx.now.mono };
                let Some(attempt) = attempt else { return };
                let call =
                    ActionCall { remedy, record: attempt.record, run: attempt.run, pid, seen };
                cx.begin(SideTask::Act(Box::new(call)));
            }
        }
    }

    /// A run has ended during a restart.
    fn lose_run(
        &mut self,
        cx: &mut Context,
        member: &Presence,
        run: &RunId,
        ending: &Ending,
    ) -> Option<FollowUp> {
        let is_old = cx.logged().intent.as_ref().is_some_and(|intent| intent.run == *run);
        let is_new = matches!(self.state, Starting(_)) && !is_old;
        match ending {
            Ending::Restarted => self.state = Starting(Some(deadline(cx, member))),
            // If we stopped it, the intent stays for whoever comes next. If a person did, the
            // backend tells next whether it is to stay stopped.
            Ending::Stopped(_)
                if is_new && (member.released || !cx.capabilities.is_ours_to_start) => {}
            Ending::Failed(cause) | Ending::Stopped(cause) | Ending::Finished(cause) if is_new => {
                self.miss_new_run(cx, &format!("the new run was lost ({})", cause.text));
                return Some(FollowUp::NewRunLost(cause.text.clone()));
            }
            _ => self.close(cx, RestartResult::CalledOff, "called off: the run ended first".into()),
        }
        None
    }

    fn give_up_waiting(
        &mut self,
        cx: &mut Context,
        member: &Presence,
        check_is_doubtful: bool,
    ) -> Option<FollowUp> {
        let awaited = self.awaited.as_ref().map_or(String::new(), |what| format!(": {what}"));
        let why = format!("not ready after {}{awaited}", show_duration(ready_timeout(cx, member)));
        self.state = Starting(Some(deadline(cx, member)));
        match cx.run().filter(|_| !cx.capabilities.heals_itself) {
            None => Some(FollowUp::OrderIsLate(why)),
            Some(run) if !check_is_doubtful => Some(FollowUp::Hung(run.id.clone(), why)),
            Some(_) => {
                let reason = format!("the new run is {why}, but the health check may be at fault");
                self.close(cx, RestartResult::Failed, reason);
                None
            }
        }
    }

    /// The restart stays open while we keep trying, but no longer holds up the rest of the host.
    fn miss_new_run(&mut self, cx: &mut Context, why: &str) {
        self.retries.count_failure();
        self.give_back(cx, RestartResult::Failed);
        let stop = if cx.pool_size > 1 { ", and no other member is restarted" } else { "" };
        cx.alarm_unless_standing(AlarmKind::NotBack.raised(format!("{why}; still trying{stop}")));
    }

    /// Finishes a restart that a killed daemon, or a lost connection, left open.
    fn resume(&mut self, cx: &mut Context, member: &Presence) -> Option<FollowUp> {
        let old_run = cx.logged().intent.as_ref()?.run.clone();
        self.inherit(cx);
        let is_old = cx.run().map(|run| run.id == old_run);
        match is_old {
            _ if cx.logged().retired.is_some() => self.call_off_interrupted(cx),
            Some(true) if member.pending => self.state = Interrupted(deadline(cx, member)),
            Some(true) if cx.capabilities.has_unseen_orders => {
                self.state = Interrupted(cx.now.mono + cx.policy.stop_timeout);
            }
            Some(true) => self.call_off_interrupted(cx),
            Some(false) | None => {
                self.state = Starting(Some(deadline(cx, member)));
                return is_old.is_none().then_some(FollowUp::ResumeStart);
            }
        }
        None
    }

    /// Nothing tells how far an earlier daemon got, so `after` is taken to be due.
    fn inherit(&mut self, cx: &Context) {
        if self.state == Idle && cx.logged().intent.is_some() {
            (self.state, self.holds) = (Starting(None), Holds::SlotAndDrain);
        }
    }

    fn call_off_interrupted(&mut self, cx: &mut Context) {
        self.close(cx, RestartResult::CalledOff, "called off: it was interrupted".into());
    }

    /// Ends a restart, or an action that has not been carried out.
    fn close(&mut self, cx: &mut Context, result: RestartResult, reason: String) {
        let ok = result == RestartResult::Done;
        if !self.state.is_restart() {
            self.give_back(cx, result);
            self.state = Idle;
            settle(cx, Effect::CalledOff, None, reason);
        } else if self.give_back(cx, result) {
            (self.state, self.holds) = (Closing { ok, reason }, Holds::Slot);
        } else {
            self.end(cx, Event::RestartEnded { ok, reason });
        }
    }

    fn finish_action(&mut self, cx: &mut Context, takes: Option<Duration>, result: RestartResult) {
        self.give_back(cx, result);
        self.state = Idle;
        if let Some(attempt) = &cx.logged().attempt {
            cx.record(Event::ActionDone { level: attempt.record.level.clone(), takes });
        }
    }

    fn end(&mut self, cx: &mut Context, event: Event) {
        (self.state, self.holds) = (Idle, Holds::Nothing);
        cx.record(event);
    }

    /// Runs `after` once for each operation that got as far as `before`. Returns whether it now runs.
    fn give_back(&mut self, cx: &mut Context, result: RestartResult) -> bool {
        std::mem::take(&mut self.holds) == Holds::SlotAndDrain && self.call(cx, Hook::After(result))
    }

    /// Hooks surround a restart and a last resort. Returns whether one now runs.
    fn call(&mut self, cx: &mut Context, hook: Hook) -> bool {
        let last_resort = cx.logged().attempt.as_ref().filter(|it| it.record.last_resort);
        let subject = match self.state.is_restart() {
            true => cx.logged().intent.as_ref().map(|intent| (intent.pid, intent.reason.clone())),
            false => last_resort.map(|attempt| (attempt.pid, attempt.record.grounds())),
        };
        subject.is_some_and(|(pid, reason)| self.hooks.call(cx, hook, pid, reason))
    }
}

/// For a stop and a start that begin now.
fn deadline(cx: &Context, member: &Presence) -> Mono {
    cx.now.mono + cx.policy.stop_timeout + ready_timeout(cx, member) + member.patience
}

fn ready_timeout(cx: &Context, member: &Presence) -> Duration {
    cx.policy.restarting.ready_timeout.max(member.warm_up)
}
