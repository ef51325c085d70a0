//! Turns the states that a unit passes through into facts. It asks systemd nothing.

use super::rest::{JobEnd, Rest};
use super::start_limit::StartLimit;
use super::state::{Asker, State};
use crate::events::RunId;
use crate::policy::{Ending, Fact, RunStart};
use crate::units::Mono;

pub struct Current {
    pub start: RunStart,
    pub is_ready: bool,
    /// It began to stop with no job, so its exit status has the last word.
    stops_itself: bool,
    /// Its main process ended and the rest went on, so that exit is not what ends the run.
    outlived_main: bool,
}

/// A job that we queued.
pub struct Job {
    pub path: String,
    /// The invocation that was the latest when it was queued.
    pub after: String,
    /// Unlike a `try-restart`, it also acts on a unit that is down.
    pub is_start: bool,
}

/// What is remembered of a unit from one connection to the next.
#[derive(Default)]
pub struct Tracker {
    pub state: State,
    pub current: Option<Current>,
    pub job: Option<Job>,
    pub limit: StartLimit,
    pub rest: Rest,
    /// The latest run that has ended.
    last_ended: Option<RunId>,
    is_pending: bool,
    /// The job of the latest reload. It asks for no stop, although the run may end during it.
    reload: Option<String>,
    facts: Vec<Fact>,
}

impl Tracker {
    pub fn take_facts(&mut self) -> Vec<Fact> {
        std::mem::take(&mut self.facts)
    }

    pub fn has_seen_a_run(&self) -> bool {
        self.current.is_some() || self.last_ended.is_some()
    }

    /// Works out what `state` now means. With `restate`, also what is known already.
    pub fn follow_state(&mut self, restate: bool, now: Mono) {
        if self.state.active == "reloading" {
            self.reload = self.state.job.clone();
        }
        self.rest.observe(&self.state);
        self.follow_end();
        let is_serving = self.current.as_ref().is_some_and(|run| run.is_ready);
        let is_pending = self.current.as_ref().is_some_and(|run| run.stops_itself)
            || (self.asker() == Asker::Other && (restate || self.is_pending || is_serving));
        let was_pending = std::mem::replace(&mut self.is_pending, is_pending);
        if is_pending && !was_pending {
            self.facts.push(Fact::Pending(true));
        }
        self.follow_run(restate, now);
        if was_pending && !is_pending {
            self.facts.push(Fact::Pending(false));
        }
    }

    fn asker(&self) -> Asker {
        match (&self.state.job, &self.job) {
            (None, _) => Asker::Nobody,
            (Some(queued), Some(ours)) if *queued == ours.path => Asker::Us,
            (Some(_), _) => Asker::Other,
        }
    }

    fn follow_end(&mut self) {
        let (asker, state) = (self.asker(), &self.state);
        let Some(run) = &mut self.current else { return };
        let is_latest = run.start.run.0 == state.invocation;
        if is_latest && state.run().is_some() {
            run.outlived_main =
                state.exit_code != 0 && (run.outlived_main || state.active == "active");
            return;
        }
        if is_latest && state.is_winding_down() && (run.stops_itself || asker == Asker::Nobody) {
            run.stops_itself = true;
            return;
        }
        let Some(old) = self.current.take() else { return };
        // Under a later invocation the result is not this run's, and its end stays unknown.
        if is_latest {
            let (run, at, ending) =
                (old.start.run.clone(), state.end_of(old.start.since), self.ending(&old));
            self.rest.note_end(&ending, at - old.start.since, state);
            self.facts.push(Fact::Ended { run, at, ending });
        } else if state.run().is_none() {
            self.facts.push(Fact::Absent);
        }
        self.last_ended = Some(old.start.run);
    }

    fn ending(&self, run: &Current) -> Ending {
        let is_old_run = self.job.as_ref().is_some_and(|job| job.after == run.start.run.0);
        let asker = match self.asker() {
            Asker::Us if !is_old_run => Asker::Nobody,
            _ if self.state.job == self.reload => Asker::Nobody,
            asker => asker,
        };
        if run.stops_itself {
            self.state.ending_of_own_stop()
        } else if run.outlived_main && asker != Asker::Nobody {
            State { exit_code: 0, result: "success".into(), ..self.state.clone() }
                .ending(asker, true)
        } else {
            self.state.ending(asker, run.is_ready)
        }
    }

    fn follow_run(&mut self, restate: bool, now: Mono) {
        let state = &self.state;
        let is_new = self.current.is_none();
        if let Some(run) = state.run().filter(|run| is_new && Some(run) != self.last_ended.as_ref())
        {
            let since = state.since().min(now);
            self.limit.note_start(since);
            let start = RunStart::new(run, state.pid, since);
            self.current =
                Some(Current { start, is_ready: false, stops_itself: false, outlived_main: false });
        }
        let Some(run) = &mut self.current else {
            return self.facts.extend(restate.then_some(Fact::Absent));
        };
        // A main process that has ended is no handover, unless systemd goes on without one.
        let pid = if state.pid == 0 && !run.outlived_main { run.start.pid } else { state.pid };
        let is_news = is_new || restate || run.start.pid != pid;
        if is_news {
            (run.start.pid, run.start.start_limited_until) = (pid, self.limit.free_at());
            self.facts.push(Fact::Running(run.start.clone()));
        }
        if state.is_ready() && (!std::mem::replace(&mut run.is_ready, true) || is_news) {
            self.facts.push(Fact::Ready);
        }
    }

    /// Returns what the job came to, and the job if it was ours.
    pub fn follow_job(&mut self, path: &str, result: &str) -> (JobEnd, Option<Job>) {
        let ours = self.job.take_if(|job| job.path == path);
        let end = match (self.rest.note_job(path, result, &self.state), &ours) {
            _ if self.reload.as_deref() == Some(path) => JobEnd::Other,
            // Only a stop replaces a job of ours.
            (_, Some(_)) if result == "canceled" => JobEnd::Stop,
            // Our `try-restart` found it down already, and how that came about has been noted.
            (JobEnd::Stop, Some(_)) => JobEnd::Other,
            (JobEnd::Other, Some(_)) if result != "done" => {
                JobEnd::FailedStart(format!("systemd's job ended as `{result}`"))
            }
            (JobEnd::FailedStart(_), None) if self.current.is_some() => JobEnd::Other,
            (end, _) => end,
        };
        self.state.job.take_if(|job| job == path);
        (end, ours)
    }

    /// Whether the latest invocation got as far as a run, whose end says more than its job does.
    pub fn latest_has_run(&self) -> bool {
        self.last_ended.as_ref().is_some_and(|run| run.0 == self.state.invocation)
            && self.state.attempted <= self.state.woke
    }
}
