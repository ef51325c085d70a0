//! Why a unit is down: somebody's stop, or a crash or a start that failed.
//!
//! systemd does not say what kind of job has ended, and a start that a condition skipped is as
//! `done` as a stop. So a stop is a job that leaves the unit down and attempted no start.

use std::time::Duration;

use super::state::State;
use crate::policy::{Ending, Fact};
use crate::units::Mono;

/// What a job came to.
#[derive(Debug, PartialEq)]
pub enum JobEnd {
    Stop,
    FailedStart(String),
    Other,
}

/// What is to be told once the unit has come to rest.
#[derive(Default, PartialEq)]
enum Verdict {
    /// We did not see how it came to this.
    #[default]
    Unseen,
    Stopped,
    Finished(String),
    Failed(String),
}

#[derive(Default)]
pub struct Rest {
    verdict: Verdict,
    was_killed: bool,
    /// The state in which the verdict was told.
    told: Option<String>,
    /// The latest start that systemd attempted, and whether that was since the last job ended.
    attempted: Mono,
    has_attempted: bool,
    /// The latest job that the unit showed as its own. A `try-restart` of a unit that is down is
    /// never shown, and neither is any job of a unit that was loaded just for it.
    shown_job: Option<String>,
    is_unloaded: bool,
}

impl Rest {
    pub fn observe(&mut self, state: &State) {
        if state.attempted > self.attempted {
            // One that is over and done with belongs to no job that we will see end.
            (self.attempted, self.has_attempted) = (state.attempted, state.job.is_some());
            self.note(Verdict::Unseen);
        }
        if state.job.is_some() {
            (self.shown_job, self.is_unloaded) = (state.job.clone(), false);
        }
    }

    pub fn note_unloaded(&mut self, is_unloaded: bool) {
        self.is_unloaded = is_unloaded;
    }

    pub fn note_end(&mut self, ending: &Ending, uptime: Duration, state: &State) {
        self.note(match ending.clone() {
            Ending::Stopped(_) => Verdict::Stopped,
            Ending::Finished(why) if uptime >= Ending::AT_ONCE || state.settings.is_triggered => {
                Verdict::Finished(why.text)
            }
            Ending::Finished(why) | Ending::Failed(why) => Verdict::Failed(why.text),
            Ending::Restarted => Verdict::Failed("it was not started again".into()),
        });
        self.was_killed = *ending != Ending::Restarted && state.was_killed();
    }

    pub fn note_failure(&mut self, why: String) {
        self.note(Verdict::Failed(why));
    }

    fn note(&mut self, verdict: Verdict) {
        (self.verdict, self.told, self.was_killed) = (verdict, None, false);
    }

    /// `state` is that in which the job ended.
    pub fn note_job(&mut self, path: &str, result: &str, state: &State) -> JobEnd {
        let has_attempted = std::mem::take(&mut self.has_attempted);
        let is_real = self.shown_job.as_deref() == Some(path) || self.is_unloaded;
        let why = match result {
            "done" if state.is_down() && !has_attempted && is_real => return JobEnd::Stop,
            "done" if !(state.is_down() && has_attempted) => return JobEnd::Other,
            "done" if state.result == "exec-condition" => "its ExecCondition= fails",
            "done" if state.woke < state.attempted => "one of its conditions does not hold",
            "done" => "it exited at once",
            "assert" => "one of its assertions does not hold",
            "dependency" => "a unit that it requires did not start",
            "timeout" => "its start timed out",
            "failed" | "unsupported" | "once" => "its start failed",
            _ => return JobEnd::Other,
        };
        JobEnd::FailedStart(why.into())
    }

    /// Somebody has stopped it, and the policy has been told.
    pub fn note_stop(&mut self, state: &State) {
        (self.verdict, self.told) = (Verdict::Stopped, Some(state.active.clone()));
    }

    pub fn tell_again(&mut self) {
        self.told = None;
    }

    /// A run has ended for somebody's job, which is not yet done.
    pub fn is_being_stopped(&self) -> bool {
        self.is_stopped() && self.told.is_none()
    }

    pub fn is_stopped(&self) -> bool {
        self.verdict == Verdict::Stopped
    }

    pub fn is_untold(&self, state: &State) -> bool {
        state.is_down() && state.job.is_none() && self.told.as_ref() != Some(&state.active)
    }

    /// `state` has to be a snapshot, since signals pass through `failed` on the way to a restart.
    pub fn tell(&mut self, state: &State, is_member: bool, now: Mono) -> Option<Fact> {
        if !self.is_untold(state) {
            return None;
        }
        // `reset-failed` is no stop, but it is how a failed member is taken out of its pool.
        if self.told.replace(state.active.clone()).is_some_and(|before| before == "failed") {
            return is_member.then_some(Fact::Retired);
        }
        let may_finish = state.active != "failed" && (is_member || state.settings.is_triggered);
        let down = |since, why| Some(Fact::Down { since, why, was_killed: self.was_killed });
        match &self.verdict {
            Verdict::Stopped => Some(Fact::Overruled),
            Verdict::Finished(_) if may_finish => Some(Fact::Retired),
            Verdict::Finished(why) | Verdict::Failed(why) => down(now, why.clone()),
            Verdict::Unseen => match state.ending_in_hindsight() {
                Some(Ending::Failed(why)) => down(state.changed, why.text),
                Some(Ending::Finished(why)) if state.active == "failed" => {
                    down(state.changed, why.text)
                }
                Some(_) => Some(Fact::Retired),
                None => Some(Fact::Inactive),
            },
        }
    }
}
