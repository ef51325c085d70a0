//! One member of a workload's pool: the pod that it has at present, and that pod's runs.

use std::collections::BTreeMap;
use std::rc::Rc;
use std::time::Duration;

use jiff::Timestamp;

use super::ending::{departure, is_in_doubt, judge};
use super::objects::{Container, Death, Kill, Life, Pod};
use crate::events::{RunId, Version};
use crate::policy::{Ending, Fact, RunStart};
use crate::units::{Mono, Now};

/// How long a kubelet's event is waited for.
const DOUBT: Duration = Duration::from_secs(2);
/// A container that ends this soon after another is part of the same failure.
const AFTERMATH: Duration = Duration::from_secs(10);

#[derive(Default)]
pub struct Place {
    pod: Option<Rc<Pod>>,
    run: Option<Run>,
    /// By container, the latest death that has been accounted for.
    counted: BTreeMap<String, Death>,
    /// When a death last ended a run, by the node's clock.
    last_end: Option<Timestamp>,
    doubt_ends: Option<Mono>,
    /// The policy has heard how things stand.
    is_known: bool,
    /// We have ended a run, and the next is not ready yet.
    is_being_replaced: bool,
}

struct Run {
    life: Life,
    since: Mono,
    told: Told,
    has_version: bool,
    is_ordered: bool,
}

#[derive(PartialEq)]
enum Told {
    /// It is from the log.
    Nothing,
    Running,
    Ready,
}

/// What is known beside the pod.
pub struct Moment<'a> {
    pub now: Now,
    /// The latest time at which all was as the place has it.
    pub seen: Mono,
    pub kills: &'a [Rc<Kill>],
    pub version: Option<&'a str>,
}

impl Place {
    /// With the run that an earlier daemon left open.
    pub fn logged(run: Option<RunId>, now: Now) -> Self {
        let run = run.and_then(Life::of).map(|life| Run::new(life, now));
        Self { run, ..Self::default() }
    }

    pub fn pod(&self) -> Option<&Rc<Pod>> {
        self.pod.as_ref()
    }

    pub fn has(&self, pod: &Pod) -> bool {
        match &self.pod {
            Some(own) => own.uid == pod.uid,
            None => self.run.as_ref().is_some_and(|run| run.life.is_of(pod)),
        }
    }

    pub fn run(&self) -> Option<&RunId> {
        self.run.as_ref().map(|run| &run.life.id)
    }

    pub fn has_been_ready(&self) -> bool {
        self.run.as_ref().is_some_and(|run| run.told == Told::Ready)
    }

    pub fn is_being_replaced(&self) -> bool {
        self.is_being_replaced
    }

    pub fn is_ordered(&self) -> bool {
        self.run.as_ref().is_some_and(|run| run.is_ordered)
    }

    /// Says whether the end of the open run is of our doing.
    pub fn set_ordered(&mut self, is_ordered: bool) {
        self.run.iter_mut().for_each(|run| run.is_ordered = is_ordered);
    }

    pub fn wake(&self) -> Option<Mono> {
        self.doubt_ends
    }

    /// Takes a pod into a place that has none. The deaths of one that `is_old` came before our time.
    pub fn assign(&mut self, pod: &Rc<Pod>, is_old: bool) {
        let dead =
            pod.containers.iter().filter_map(|it| Some((it.name.clone(), it.death.clone()?)));
        (self.pod, self.counted) = (Some(pod.clone()), dead.filter(|_| is_old).collect());
    }

    /// `pod` is its own as it now is, or `None` if that is gone.
    pub fn follow(&mut self, pod: Option<&Rc<Pod>>, moment: &Moment) -> Vec<Fact> {
        let mut facts = Vec::new();
        let last = std::mem::replace(&mut self.pod, pod.cloned());
        if let Some(pod) = pod {
            if self.waits_for_event(pod, moment) {
                return facts;
            }
            facts.extend(self.count_deaths(pod, moment));
        }
        let life = pod.and_then(|pod| pod.life());
        if pod.is_none_or(|pod| pod.is_leaving) {
            let ending = pod.or(last.as_ref()).map(|pod| departure(pod));
            facts.extend(self.lose_run(ending, moment.seen));
            (self.pod, self.doubt_ends) = (None, None);
        } else if let Some(life) = life.as_ref().filter(|life| Some(&life.id) != self.run()) {
            facts.extend(self.make_way(life, moment));
        }
        self.run = self.run.take().or(life.map(|life| Run::new(life, moment.now)));
        facts.extend(self.tell_run(moment));
        if !std::mem::replace(&mut self.is_known, true) && self.run.is_none() {
            facts.push(Fact::Absent);
        }
        facts
    }

    fn waits_for_event(&mut self, pod: &Pod, moment: &Moment) -> bool {
        let is_open = (self.new_deaths(pod).iter())
            .any(|(container, death)| is_in_doubt(pod, container, death, moment.kills));
        let ends = self.doubt_ends.unwrap_or(moment.now.mono + DOUBT);
        self.doubt_ends = (is_open && moment.now.mono < ends).then_some(ends);
        self.doubt_ends.is_some()
    }

    /// Oldest first. One that came before the open run began is no news.
    fn new_deaths<'a>(&self, pod: &'a Pod) -> Vec<(&'a Container, &'a Death)> {
        let times = |death: &Death| (death.ended, death.began);
        let began = self.run.as_ref().map(|run| (run.life.began, Some(run.life.began)));
        let is_same_life = pod.life().is_some_and(|life| Some(&life.id) == self.run());
        let all = pod.containers.iter().filter_map(|it| Some((it, it.death.as_ref()?)));
        let mut new = Vec::from_iter(all.filter(|(container, death)| {
            self.counted.get(&container.name).is_none_or(|old| times(death) > times(old))
                && Some(times(death)) >= began
                && !is_same_life
        }));
        new.sort_by_key(|(_, death)| death.ended);
        new
    }

    /// Of those that were part of the open run, one ends it. Any other was a run that nobody saw.
    fn count_deaths(&mut self, pod: &Pod, moment: &Moment) -> Vec<Fact> {
        let (new, began) = (self.new_deaths(pod), self.run.as_ref().map(|run| run.life.began));
        let judged = new.iter().map(|(it, death)| (*death, judge(pod, it, death, moment.kills)));
        // The containers of a pod that is leaving are stopped, and not always gently.
        let is_ordered = self.is_ordered();
        let judged = judged.filter(|(_, it)| !pod.is_leaving || (is_failure(it) && !is_ordered));
        let (own, unseen): (Vec<_>, Vec<_>) =
            judged.partition(|(death, _)| began.is_some() && death.began <= began);
        let mut facts = Vec::new();
        let first = own.into_iter().min_by_key(|(_, ending)| !is_failure(ending));
        if let Some((death, ending)) = first {
            facts.extend(self.run.take().map(|run| run.ended(death.ended, ending, moment.now)));
            self.last_end = Some(death.ended);
        }
        for (death, ending) in unseen {
            if matches!(ending, Ending::Stopped(_)) || self.went_with_last_run(death) {
                continue;
            }
            let life = pod.life_from(death.began.unwrap_or(death.ended), 0);
            facts.extend(self.make_way(&life, moment));
            let run = Run::new(life, moment.now);
            facts.extend([run.running(), run.ended(death.ended, ending, moment.now)]);
        }
        for container in &pod.containers {
            let later =
                |old: &Death| container.death.as_ref().is_some_and(|it| it.ended >= old.ended);
            if self.counted.get(&container.name).is_none_or(later) {
                self.counted.extend(container.death.clone().map(|it| (container.name.clone(), it)));
            }
        }
        facts
    }

    /// One container often takes another with it.
    fn went_with_last_run(&self, death: &Death) -> bool {
        self.last_end.is_some_and(|end| {
            death.began.is_some_and(|began| began < end)
                && death.ended.duration_since(end).unsigned_abs() <= AFTERMATH
        })
    }

    /// Closes an open run whose end was missed.
    fn make_way(&mut self, next: &Life, moment: &Moment) -> Option<Fact> {
        let ending = Ending::Stopped("a container ended, and nothing says how".into());
        self.lose_run(Some(ending), moment.seen.min(moment.now.mono_at(next.began)))
    }

    /// For an end with no time of its own. The policy closes a run from the log by itself.
    fn lose_run(&mut self, ending: Option<Ending>, seen: Mono) -> Option<Fact> {
        let run = self.run.take().filter(|run| run.told != Told::Nothing)?;
        let is_ours = run.is_ordered && self.pod.as_ref().is_none_or(|pod| pod.is_leaving);
        self.is_being_replaced |= is_ours;
        let ending = if is_ours { Ending::Restarted } else { ending? };
        Some(Fact::Ended { run: run.life.id, at: seen.max(run.since), ending })
    }

    fn tell_run(&mut self, moment: &Moment) -> Vec<Fact> {
        let (Some(run), Some(pod)) = (&mut self.run, &self.pod) else { return Vec::new() };
        let mut facts = Vec::new();
        if run.told == Told::Nothing {
            facts.push(run.running());
            run.told = Told::Running;
        }
        if let Some(version) = moment.version.filter(|_| !run.has_version) {
            facts
                .push(Fact::Version(run.life.id.clone(), Version::new(version.into(), "template")));
            run.has_version = true;
        }
        if run.told == Told::Running && pod.is_ready {
            facts.push(Fact::Ready);
            (run.told, self.is_being_replaced) = (Told::Ready, false);
        }
        facts
    }
}

impl Run {
    fn new(life: Life, now: Now) -> Self {
        let since = now.mono_at(life.began).min(now.mono);
        Self { life, since, told: Told::Nothing, has_version: false, is_ordered: false }
    }

    fn running(&self) -> Fact {
        Fact::Running(RunStart::new(self.life.id.clone(), 0, self.since))
    }

    /// Both ends are by the node's clock, so the length is right even if that is wrong.
    fn ended(self, at: Timestamp, ending: Ending, now: Now) -> Fact {
        let lasted = Duration::try_from(at.duration_since(self.life.began)).unwrap_or_default();
        Fact::Ended { run: self.life.id, at: (self.since + lasted).min(now.mono), ending }
    }
}

fn is_failure(ending: &Ending) -> bool {
    matches!(ending, Ending::Failed(_))
}
