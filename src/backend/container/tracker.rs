//! Turns a member's events and inspections into runs. It asks the engine nothing.
//!
//! An inspection is newer than the events that are still on their way. So only an event ends a run,
//! unless none can be expected, and each event is matched to its run by time.

use std::collections::VecDeque;
use std::time::Duration;

use libc::{SIGINT, SIGKILL, SIGTERM};

use super::client::Brand;
use super::ending::{self, OomSign, Sequel};
use super::event::{Action, Event};
use super::rest::Rest;
use super::state::{Container, Phase};
use crate::events::RunId;
use crate::policy::{EndCause, Ending, Fact, RunStart};
use crate::units::{Mono, Now};

/// How long an event may lag behind the one that it explains, or behind an inspection.
const LAG: Duration = Duration::from_secs(2);
/// A stop signal explains a death for this long after the container's stop timeout.
const STOP_SLACK: Duration = Duration::from_secs(5);
const MOST_UNMATCHED: usize = 32;

pub struct Run {
    pub start: RunStart,
    /// As last seen in this run.
    pub container: Container,
    /// We have asked the engine to restart it.
    pub is_ordered: bool,
    life: Life,
    /// When the kernel last killed one of its processes, until that has been accounted for.
    oom: Option<(OomSign, Mono)>,
}

#[derive(Clone, Copy)]
enum Life {
    Serving,
    /// Somebody has sent it a signal to stop, which explains a death until then.
    AskedToStop {
        until: Mono,
    },
    /// An inspection shows that it is over. It waits for the event that says how.
    Missing {
        until: Mono,
    },
    /// Nobody was seen to ask for that. It waits for the events that follow.
    Dead {
        code: i32,
        at: Mono,
        until: Mono,
    },
}

#[derive(Default)]
pub struct Tracker {
    pub run: Option<Run>,
    pub rest: Rest,
    last_ended: Option<RunId>,
    /// They may be of a run that has yet to be seen.
    unmatched: VecDeque<Event>,
    facts: Vec<Fact>,
}

impl Run {
    /// Whether it is on its way out, and not by our order.
    pub fn is_leaving(&self) -> bool {
        !self.is_ordered && self.is_ending()
    }

    pub fn is_ending(&self) -> bool {
        !matches!(self.life, Life::Serving)
    }

    pub fn is_serving(&self) -> bool {
        matches!(self.life, Life::Serving) && self.container.phase == Phase::Running
    }

    fn deadline(&self) -> Option<Mono> {
        match self.life {
            Life::Serving => self.oom.map(|(_, at)| at + LAG),
            Life::AskedToStop { until } | Life::Missing { until } | Life::Dead { until, .. } => {
                Some(until)
            }
        }
    }

    fn ask_to_stop(&mut self, now: Mono) {
        self.life = Life::AskedToStop { until: now + self.container.stop_timeout() + STOP_SLACK };
    }

    fn asked_ending(&self) -> Ending {
        if self.is_ordered { Ending::Restarted } else { ending::stopped() }
    }

    fn judge(&self, code: i32, sequel: Sequel) -> Ending {
        ending::judge(&self.container, code, self.oom.unwrap_or_default().0, sequel)
    }

    /// If the run is now over, says when and how it ended.
    fn follow(&mut self, event: &Event, now: Now) -> Option<(Mono, Ending)> {
        use Action::*;
        let stop_signals = [Some(SIGTERM), Some(SIGINT), Some(SIGKILL), self.container.stop_signal];
        match (self.life, event.action) {
            (_, Oom) => self.oom = Some((OomSign::Inside, now.mono)),
            (Life::Dead { at, .. }, Stopped) => return Some((at, self.asked_ending())),
            (Life::Dead { code, at, .. }, Started | Restarting) => {
                return Some((at, self.judge(code, Sequel::Respawn)));
            }
            (Life::Dead { code, at, .. }, Removed) => {
                return Some((at, self.judge(code, Sequel::Removal)));
            }
            (Life::Dead { .. }, _) => {}
            (life, Died(code)) => {
                let at = now.mono_at(event.at).max(self.start.since).min(now.mono);
                if matches!(life, Life::AskedToStop { .. }) {
                    return Some((at, self.asked_ending()));
                }
                self.life = Life::Dead { code, at, until: now.mono + LAG };
            }
            (_, Signalled(None) | Restarting | Stopped) => self.ask_to_stop(now.mono),
            (_, Signalled(signal)) if stop_signals.contains(&signal) => self.ask_to_stop(now.mono),
            (_, Signalled(_) | Named | Started | Restarted | Removed | Changed) => {}
        }
        None
    }
}

impl Tracker {
    pub fn take_facts(&mut self) -> Vec<Fact> {
        std::mem::take(&mut self.facts)
    }

    /// When the container should be inspected, if no event comes first.
    pub fn wake(&self, now: Mono) -> Option<Mono> {
        self.run.as_ref().map_or(self.rest.wake(now), Run::deadline)
    }

    /// `is_ours` says that a restart of ours accounts for it.
    pub fn on_event(&mut self, event: Event, is_ours: bool, now: Now) {
        let is_meant = |run: &&mut Run| {
            run.container.id == event.id && Some(event.at) >= run.container.started
        };
        if let Some(run) = self.run.as_mut().filter(is_meant) {
            let Some((at, ending)) = run.follow(&event, now) else { return };
            self.close(at, ending, now.mono);
        } else if self.run.is_none() && event.action == Action::Stopped && !is_ours {
            // It was waiting for its restart policy.
            self.rest.note_stop(now.mono);
        }
        self.unmatched.drain(..self.unmatched.len().saturating_sub(MOST_UNMATCHED));
        self.unmatched.push_back(event);
    }

    /// The kernel has just killed something on this host, and the run has died.
    pub fn suspect_oom(&mut self, now: Mono) {
        if let Some(run) = &mut self.run {
            run.oom.get_or_insert((OomSign::OnHost, now));
        }
    }

    /// Events may have been missed, so none is waited for.
    pub fn note_gap(&mut self, now: Mono) {
        self.unmatched.clear();
        self.rest.tell_again();
        // Any other death just before the gap may have been the engine's own doing.
        let is_explained = |run: &Run| {
            matches!((run.life, run.oom), (Life::Dead { .. }, Some((OomSign::Inside, _))))
        };
        if let Some(run) = self.run.as_mut().filter(|run| !is_explained(run)) {
            (run.life, run.oom) = (Life::Missing { until: now }, None);
        }
    }

    /// The container lives on under a name that is not this member's.
    pub fn note_renamed(&mut self, now: Mono) {
        self.close(now, Ending::Stopped("the container was renamed".into()), now);
        self.last_ended = None;
    }

    /// Takes in an inspection of the run's container, and ends the run if its time is up.
    pub fn check_run(&mut self, container: Option<&Container>, now: Now) {
        let Some(run) = &mut self.run else { return };
        let same = container.filter(|it| it.run().as_ref() == Some(&run.start.run));
        let is_due = run.deadline().is_some_and(|at| at <= now.mono);
        match (run.life, same.filter(|it| it.is_alive())) {
            (Life::Dead { code, at, .. }, _) => {
                // Podman has only this flag, which may also stand for an earlier kill.
                let is_news = code == ending::KILLED && !run.container.was_oom_killed;
                if is_news && same.is_some_and(|it| it.was_oom_killed && it.brand == Brand::Podman)
                {
                    run.oom = Some((OomSign::Inside, now.mono));
                }
                if is_due {
                    let ending = run.judge(code, Sequel::Nothing);
                    self.close(at, ending, now.mono);
                }
            }
            (life, Some(alive)) => {
                run.container = alive.clone();
                if alive.phase == Phase::Stopping {
                    run.ask_to_stop(now.mono);
                } else if is_due || matches!(life, Life::Missing { .. }) {
                    run.life = Life::Serving;
                    // Where its cgroup can be seen, the readings count these.
                    if matches!(run.oom.take(), Some((OomSign::Inside, _))) && run.start.pid == 0 {
                        let cause = EndCause::oom();
                        self.facts.push(Fact::WorkersLost { cause, count: 1, pid: None });
                    }
                }
            }
            (Life::Serving, None) => run.life = Life::Missing { until: now.mono + LAG },
            (Life::Missing { .. } | Life::AskedToStop { .. }, None) if is_due => {
                self.lose(same, now)
            }
            (Life::Missing { .. } | Life::AskedToStop { .. }, None) => {}
        }
    }

    /// For a member with no run. `main` is the main process and its birth, if those can be seen.
    pub fn open_run(&mut self, container: &Container, main: Option<(u32, Mono)>, now: Now) {
        let run = container.run().filter(|run| Some(run) != self.last_ended.as_ref());
        let Some((run, started)) = run.zip(container.started) else { return };
        let is_its = |event: &Event| event.id == container.id && event.at >= started;
        // One that died before it could be inspected counts too, if its start was seen.
        let was_seen = self.unmatched.iter().any(|it| is_its(it) && it.action == Action::Started);
        if !container.is_alive() && !was_seen {
            return;
        }
        let (pid, since) = main.unwrap_or((0, now.mono_at(started).min(now.mono)));
        let start = RunStart::new(run, pid, since);
        self.facts.push(Fact::Running(start.clone()));
        let (container, life) = (container.clone(), Life::Serving);
        self.run =
            Some(Run { start, container: container.clone(), is_ordered: false, life, oom: None });
        for event in std::mem::take(&mut self.unmatched) {
            self.on_event(event, true, now);
        }
        self.check_run(Some(&container), now);
    }

    /// Tells again what holds, for a policy that has lost sight of the member.
    pub fn restate(&mut self, container: Option<&Container>, now: Now) {
        match &self.run {
            Some(run) if self.facts.contains(&Fact::Running(run.start.clone())) => {}
            Some(run) => self.facts.push(Fact::Running(run.start.clone())),
            None => {
                // It may be the log's open run, which ended while no daemon ran.
                self.facts.extend(container.and_then(|it| {
                    let ending = Ending::Failed(ending::failure_in_hindsight(it)?);
                    Some(Fact::Ended {
                        run: it.run()?,
                        at: now.mono_at(it.finished?).min(now.mono),
                        ending,
                    })
                }));
                self.facts.extend([Fact::InView, Fact::Absent]);
                self.rest.tell_again();
            }
        }
    }

    /// For a run whose end was not seen.
    fn lose(&mut self, container: Option<&Container>, now: Now) {
        let Some(run) = &self.run else { return };
        let at = container.and_then(|it| it.finished).map_or(now.mono, |at| now.mono_at(at));
        let at = at.max(run.start.since).min(now.mono);
        match container.and_then(ending::failure_in_hindsight) {
            _ if run.is_ordered => self.close(at, Ending::Restarted, now.mono),
            Some(cause) => self.close(at, Ending::Failed(cause), now.mono),
            None => {
                self.rest = Rest::after_unseen_end(&run.container, now.mono);
                self.last_ended = self.run.take().map(|it| it.start.run);
                self.facts.push(Fact::Absent);
            }
        }
    }

    fn close(&mut self, at: Mono, ending: Ending, now: Mono) {
        let Some(Run { start, container, .. }) = self.run.take() else { return };
        self.rest = Rest::after(&ending, at - start.since, &container, now);
        self.facts.push(Fact::Ended { run: start.run.clone(), at, ending });
        self.last_ended = Some(start.run);
    }
}
