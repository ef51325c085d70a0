//! Turns the starts and ends in a journal or a log into runs, for any number of services at once.
//!
//! As in the daemon, the first sign of a run's end decides how it ended: an untidy exit after
//! somebody asked for a stop is no crash.

use std::collections::BTreeMap;

use jiff::Timestamp;

use super::origin::{InputKind, Origin};
use super::{Past, PastRun, Service};
use crate::text::count;
use crate::units::TimeUnit;

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct LogTime {
    /// Since boot, where the log has that. Ages come from this, as the wall clock may have been set.
    pub micros: u64,
    pub wall: Timestamp,
}

impl LogTime {
    pub fn seconds_since(self, earlier: Self) -> f64 {
        self.micros.saturating_sub(earlier.micros) as f64 / 1e6
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Transition {
    Starting,
    Started,
    /// The run is over, and a later entry says how.
    Exited,
    Failed,
    /// The run is over, through no failure of its own.
    Stopped,
}

/// The runs in one lane follow each other.
#[derive(PartialEq, Eq, PartialOrd, Ord)]
pub struct Lane {
    pub boot: String,
    /// The instance or the host, where a service has several.
    pub member: String,
}

#[derive(Default)]
pub struct Timeline {
    events: BTreeMap<Service, BTreeMap<Lane, Vec<UnitEvent>>>,
    /// The latest moment known of each boot.
    last_seen: BTreeMap<String, LogTime>,
}

#[derive(PartialEq, Eq, PartialOrd, Ord)]
struct UnitEvent {
    at: LogTime,
    /// Orders the events of a log whose times are too coarse for that.
    place: usize,
    transition: Transition,
    invocation: String,
}

/// What is known of one run.
#[derive(Default)]
struct Invocation {
    id: String,
    began: Option<LogTime>,
    ready: Option<LogTime>,
    ended: Option<LogTime>,
    failed: Option<bool>,
}

impl Timeline {
    /// Takes an event of the journal, in any order.
    pub fn push(
        &mut self,
        service: Service,
        boot: &str,
        at: LogTime,
        transition: Transition,
        invocation: &str,
    ) {
        let lane = Lane { boot: boot.into(), member: String::new() };
        let events = self.events.entry(service).or_default().entry(lane).or_default();
        events.push(UnitEvent { at, place: 0, transition, invocation: invocation.into() });
    }

    /// Takes an event that came after all those so far.
    pub fn push_next(&mut self, service: Service, lane: Lane, at: LogTime, transition: Transition) {
        let events = self.events.entry(service).or_default().entry(lane).or_default();
        events.push(UnitEvent { at, place: events.len(), transition, invocation: String::new() });
    }

    /// Says that a boot lasted until `at`, and with it the runs that had not ended.
    pub fn still_up(&mut self, boot: &str, at: LogTime) {
        let last = self.last_seen.entry(boot.into()).or_insert(at);
        *last = at.max(*last);
    }

    pub fn into_pasts(mut self) -> BTreeMap<Service, Past> {
        let events = std::mem::take(&mut self.events).into_iter();
        events.map(|(service, lanes)| (service.clone(), self.past(service, lanes))).collect()
    }

    fn past(&self, service: Service, lanes: BTreeMap<Lane, Vec<UnitEvent>>) -> Past {
        let latest = self.last_seen.values().map(|moment| moment.wall).max();
        let (mut runs, mut no_start, mut no_end, mut cut_short) = (Vec::new(), 0, 0, 0);
        for (Lane { boot, .. }, events) in lanes {
            let invocations = invocations(events);
            for (index, run) in invocations.iter().enumerate() {
                let later = &invocations[index + 1..];
                let Some(began) = run.began else {
                    no_start += 1;
                    continue;
                };
                let last_seen = self.last_seen.get(&boot).copied();
                let last_seen = last_seen.filter(|seen| later.is_empty() && *seen > began);
                let Some(ended) = run.ended.or(last_seen) else {
                    no_end += 1;
                    continue;
                };
                let failed = run.failed == Some(true);
                let running = run.ended.is_none() && Some(ended.wall) == latest;
                cut_short += usize::from(run.ended.is_none() && !running);
                // A run that never got ready leaves the service down since the one before.
                let back =
                    (failed && run.ready.is_some()).then(|| later.iter().find_map(|run| run.ready));
                runs.push(PastRun {
                    ended: Some(ended.wall),
                    downtime: back.flatten().map(|ready| ready.seconds_since(ended)),
                    running,
                    ..PastRun::bare(ended.seconds_since(began), failed)
                });
            }
        }
        let notes = [
            (no_start, "left out, as the log does not reach back to the start"),
            (no_end, "left out, as the log shows nothing after the start"),
            (cut_short, "cut short by a reboot, counted as healthy until that boot's last entry"),
        ];
        let notes = notes.into_iter().filter(|(runs, _)| *runs > 0);
        let notes = notes.map(|(runs, what)| format!("{} {what}", count(runs, "run")));
        Past {
            name: service.unit.strip_suffix(".service").map(String::from),
            service: Some(service),
            origin: Some(Origin::new(InputKind::Journal)),
            ..Past::new(runs, TimeUnit::Seconds, notes.collect())
        }
    }
}

/// The runs of one service in one boot, oldest first.
fn invocations(mut events: Vec<UnitEvent>) -> Vec<Invocation> {
    events.sort_unstable();
    events.dedup();
    let mut runs: Vec<Invocation> = Vec::new();
    for event in events {
        if runs.last().is_none_or(|run| !run.owns(&event)) {
            runs.push(Invocation { id: event.invocation.clone(), ..Invocation::default() });
        }
        if let Some(run) = runs.last_mut() {
            run.take(&event);
        }
    }
    runs
}

impl Invocation {
    fn owns(&self, event: &UnitEvent) -> bool {
        match event.transition {
            _ if !self.id.is_empty() && !event.invocation.is_empty() => self.id == event.invocation,
            // Without ids, each start is a new run.
            Transition::Starting => false,
            Transition::Started => self.ready.is_none() && self.ended.is_none(),
            _ => true,
        }
    }

    fn take(&mut self, event: &UnitEvent) {
        match event.transition {
            Transition::Starting | Transition::Started if self.ended.is_some() => {}
            Transition::Starting => self.began = self.began.or(Some(event.at)),
            Transition::Started => {
                self.began = self.began.or(Some(event.at));
                self.ready = self.ready.or(Some(event.at));
            }
            Transition::Exited => self.ended = self.ended.or(Some(event.at)),
            Transition::Failed | Transition::Stopped => {
                self.ended = self.ended.or(Some(event.at));
                self.failed = self.failed.or(Some(event.transition == Transition::Failed));
            }
        }
    }
}
