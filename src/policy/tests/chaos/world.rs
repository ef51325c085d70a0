//! Services that are slow and unreliable, an engine that looks after them, and a clock.

use std::collections::BTreeMap;
use std::time::Duration;

use super::referee::{Referee, Rule};
use super::settings::{Settings, Shape};
use crate::config::{Config, Document};
use crate::coordination::LocalSlots;
use crate::events::{Entry, Ledger, MemberId, Reading, RunId};
use crate::policy::tests::bench::time;
use crate::policy::{Ending, Engine, Fact, Measurement, Order, RunStart, SlotReply};
use crate::rng::SeededRng;
use crate::units::{Mono, Now};

const SAMPLE_EVERY: Duration = Duration::from_secs(120);

#[derive(Clone, Default)]
pub struct Service {
    pub run: Option<RunStart>,
    pub is_ready: bool,
    pub hangs: bool,
    /// Its open files, and how many more each minute.
    pub baseline: f64,
    pub leak: f64,
    /// `before` has been called, and `after` has not.
    pub is_drained: bool,
    pub hooks_end: Mono,
    /// The log says that the run has failed, so it is replaced and not restarted.
    pub has_failed: bool,
    pub is_stopping: bool,
    pub defect: Option<Defect>,
    /// The latest look ahead of a restart found an obstacle.
    pub was_blocked: bool,
    /// A person has stopped it, and has not started it again.
    pub is_stopped: bool,
    /// We ended a run, and none has lasted since.
    pub is_owed: bool,
    /// When its last run ended, and when we last ordered a start.
    pub ended: Mono,
    pub tried: Mono,
}

/// Why no new run lasts, until it is mended.
#[derive(Clone, Copy, PartialEq)]
pub enum Defect {
    /// A look ahead of the restart finds it.
    Obstacle,
    /// The start fails.
    Hidden,
    /// The new run is ready at once, and then dies. Nothing else starts it again.
    DiesYoung,
}

impl Service {
    /// A hang is not known before a check finds it.
    pub fn is_known_down(&self, now: Mono) -> bool {
        !self.is_ready
            || self.has_failed
            || self.is_stopping
            || self.is_drained
            || self.hooks_end > now
    }
}

pub enum Step {
    Answer(Fact),
    Slots(Vec<SlotReply>),
    Spawn,
    /// A person starts what is down, unless it is ours to start.
    Rescue,
    Die(RunId),
    GetReady(RunId),
    Exit(RunId),
    Refuse,
    Sample(RunId),
}

pub struct World {
    pub engine: Engine,
    pub slots: LocalSlots,
    /// How long their replies take, as from a provider on another host.
    pub slot_delay: Option<Duration>,
    pub referee: Referee,
    pub rng: SeededRng,
    pub lie: Option<Rule>,
    pub now: Now,
    pub log: Vec<Entry>,
    pub settings: BTreeMap<String, Settings>,
    pub host_limit: usize,
    pub services: BTreeMap<MemberId, Service>,
    pub agenda: Vec<(Mono, MemberId, Step)>,
    pub is_calm: bool,
    next_pid: u32,
}

impl World {
    pub fn new(seed: u64, lie: Option<Rule>) -> Self {
        let mut rng = SeededRng::new(seed);
        let (mut settings, mut services) = (BTreeMap::new(), BTreeMap::new());
        for name in &["a", "b"][..1 + rng.below(2)] {
            let shape = Shape::draw(name, &mut rng);
            for member in shape.member_names() {
                let (baseline, ended) =
                    (rng.pick(&[10.0, 10.0, 450.0]), Mono::after_boot(time("100d")));
                let service = Service { baseline, ended, ..Service::default() };
                services.insert(MemberId { process: name.to_string(), member }, service);
            }
            settings.insert(name.to_string(), Settings::draw(shape, &mut rng));
        }
        let mut world = Self {
            engine: Engine::new(Ledger::default(), "boot".into()),
            slots: LocalSlots::default(),
            slot_delay: (seed % 4 == 3).then(|| time("2s")),
            referee: Referee::default(),
            host_limit: rng.pick(&[1, 2, 3]),
            rng,
            lie,
            now: Now {
                mono: Mono::after_boot(time("100d")),
                wall: "2026-01-05T00:00:00Z".parse().unwrap(),
            },
            log: Vec::new(),
            settings,
            services,
            agenda: Vec::new(),
            is_calm: false,
            next_pid: 1,
        };
        world.start_daemon();
        for id in world.services.clone().keys() {
            world.after(Duration::ZERO, id, Step::Spawn);
        }
        world
    }

    pub fn toml(&self) -> String {
        let limit = if self.lie == Some(Rule::HostLimit) { 9 } else { self.host_limit };
        let tables = self.settings.values().map(|settings| settings.toml(self.lie));
        format!("max_parallel_restarts = {limit}\n{}", String::from_iter(tables))
    }

    pub fn config(&self) -> Config {
        Config::parse(&Document::new("test", self.toml())).unwrap()
    }

    pub fn configure(&mut self) {
        let config = self.config();
        for (name, policy) in config.processes {
            let capabilities = crate::backend::of(&policy.target).capabilities();
            self.engine.watch(self.now, &name, policy, capabilities);
        }
        self.engine.set_max_parallel_restarts(self.now, config.max_parallel_restarts);
        self.perform();
    }

    pub fn start_daemon(&mut self) {
        self.configure();
        for (process, settings) in self.settings.clone() {
            let members = Fact::Members(settings.shape.member_names().into_iter().collect());
            self.tell(&MemberId { process, member: String::new() }, members);
        }
        self.services.clone().keys().for_each(|id| self.show(id));
    }

    /// Tells how things stand, as a target does when it connects.
    pub fn show(&mut self, id: &MemberId) {
        let Service { run, is_ready, hangs, is_stopping, .. } = self.services[id].clone();
        if is_stopping {
            self.tell(id, Fact::Pending(true));
        }
        self.tell(id, run.map_or(Fact::Absent, Fact::Running));
        if is_ready && !hangs {
            self.tell(id, Fact::Ready);
        }
    }

    pub fn service(&mut self, id: &MemberId) -> &mut Service {
        self.services.get_mut(id).unwrap()
    }

    /// One of `spans`, or the first once it is calm.
    pub fn span(&mut self, spans: &[&str]) -> Duration {
        time(if self.is_calm { spans[0] } else { self.rng.pick(spans) })
    }

    pub fn after(&mut self, wait: Duration, id: &MemberId, happening: Step) {
        self.agenda.push((self.now.mono + wait, id.clone(), happening));
    }

    pub fn tell(&mut self, id: &MemberId, fact: Fact) {
        self.engine.handle(self.now, id, fact);
        self.perform();
    }

    pub fn end_run(&mut self, id: &MemberId, ending: Ending) {
        let (now, service) = (self.now.mono, self.service(id));
        let Some(RunStart { run, since, .. }) = service.run.take() else { return };
        let is_young = now - since < time("1m") && matches!(ending, Ending::Failed(_));
        service.is_owed = ending == Ending::Restarted || (service.is_owed && is_young);
        service.ended = now;
        (service.is_ready, service.hangs, service.is_stopping) = (false, false, false);
        if ending != Ending::Restarted {
            self.referee.under_way.remove(id);
        }
        self.tell(id, Fact::Ended { run, at: self.now.mono, ending });
        self.tell(id, Fact::Pending(false));
    }

    pub fn pass(&mut self, span: Duration, stops_when_busy: bool) {
        let until = self.now.mono + span;
        while self.referee.breach.is_none() {
            let first = (0..self.agenda.len()).min_by_key(|index| self.agenda[*index].0);
            let times = first.map(|index| self.agenda[index].0).into_iter();
            let next = times.chain(self.engine.next_wake()).min().filter(|at| *at <= until);
            let nanos = (next.unwrap_or(until) - self.now.mono).as_nanos();
            let step = Duration::from_micros(nanos.div_ceil(1000) as u64);
            self.now = Now { mono: self.now.mono + step, wall: self.now.wall + step };
            if self.lie != Some(Rule::NoSpin) {
                self.engine.advance(self.now);
            }
            let is_asleep = self.engine.next_wake().is_none_or(|at| at > self.now.mono);
            self.require(Rule::NoSpin, is_asleep, &"a wake");
            self.perform();
            self.judge_absences();
            if let Some(index) = first.filter(|index| self.agenda[*index].0 <= self.now.mono) {
                let (_, id, happening) = self.agenda.remove(index);
                self.happen(&id, happening);
            }
            let is_busy = self
                .agenda
                .iter()
                .any(|(.., what)| !matches!(what, Step::Sample(_) | Step::Rescue));
            if next.is_none() || (stops_when_busy && is_busy && self.rng.one_in(3)) {
                return;
            }
        }
    }

    fn happen(&mut self, id: &MemberId, happening: Step) {
        let current = self.services[id].run.clone();
        let is_current = |run: &RunId| current.as_ref().is_some_and(|start| start.run == *run);
        match happening {
            Step::Slots(replies) => {
                self.engine.handle_slots(self.now, replies);
                self.perform();
            }
            Step::Answer(fact) => self.tell(id, fact),
            Step::Spawn if current.is_none() && !self.services[id].is_stopped => self.spawn(id),
            Step::Rescue if current.is_none() && !self.services[id].is_owed => {
                (self.service(id).is_stopped, self.service(id).defect) = (false, None);
                self.spawn(id);
            }
            Step::Die(run) if is_current(&run) => {
                self.end_run(id, Ending::Failed("crash".into()));
                self.give_up(id);
            }
            Step::GetReady(run) if is_current(&run) => {
                self.service(id).is_ready = true;
                self.referee.under_way.remove(id);
                self.tell(id, Fact::Ready);
            }
            Step::Exit(run) if is_current(&run) => {
                self.end_run(id, Ending::Restarted);
                self.obey(id, Order::Start);
            }
            Step::Refuse => {
                self.referee.under_way.remove(id);
                self.tell(id, Fact::OrderFailed("refused".into()));
            }
            Step::Sample(run) if is_current(&run) => self.sample(id, run),
            _ => {}
        }
    }

    /// A unit's supervisor starts it no more.
    pub fn give_up(&mut self, id: &MemberId) {
        if self.settings[&id.process].shape.is_unit {
            self.after(time("1h"), id, Step::Rescue);
            if self.lie != Some(Rule::DownIsTold) {
                self.tell(
                    id,
                    Fact::Down {
                        since: self.now.mono,
                        why: "its start failed".into(),
                        was_killed: false,
                    },
                );
            }
        }
    }

    fn spawn(&mut self, id: &MemberId) {
        let defect = self.services[id].defect;
        if matches!(defect, Some(Defect::Obstacle | Defect::Hidden)) {
            self.referee.under_way.remove(id);
            // What the lie says is how a unit that was left inactive may be misread.
            if self.lie == Some(Rule::NeverLeftDown) {
                self.tell(id, Fact::Overruled);
                return self.tell(id, Fact::Trouble("it is told all the same".into()));
            }
            self.tell(id, Fact::OrderFailed("its start failed".into()));
            return self.give_up(id);
        }
        self.next_pid += 1;
        let (pid, run) = (self.next_pid, RunId(self.next_pid.to_string()));
        let start = RunStart {
            run: run.clone(),
            pid,
            since: self.now.mono,
            start_limited_until: Mono::default(),
        };
        self.service(id).run = Some(start.clone());
        let warm_up = self.span(&["1s", "1s", "0s", "30s", "30s", "4m", "15m"]);
        let warm_up = if defect.is_some() { Duration::ZERO } else { warm_up };
        self.after(warm_up, id, Step::GetReady(run.clone()));
        if defect.is_some() {
            self.after(time("200ms"), id, Step::Die(run.clone()));
        }
        self.after(SAMPLE_EVERY, id, Step::Sample(run));
        self.tell(id, Fact::Running(start));
    }

    /// A health check and a reading. A service that is being drained does not answer the check.
    fn sample(&mut self, id: &MemberId, run: RunId) {
        let service = self.services[id].clone();
        self.after(SAMPLE_EVERY, id, Step::Sample(run.clone()));
        let is_deaf = service.is_ready && (service.is_drained || service.hooks_end > self.now.mono);
        if service.hangs || is_deaf || self.lie == Some(Rule::NoInventedFailure) {
            let cause = if service.hangs { "it hangs" } else { "it is drained" }.into();
            self.tell(id, Fact::Hung { run: run.clone(), since: self.now.mono, cause });
        } else if service.is_ready && service.has_failed {
            self.tell(id, Fact::Ready);
        }
        if !self.is_calm {
            let minutes = (self.now.mono - service.run.unwrap().since).as_secs_f64() / 60.0;
            let fds = service.baseline + service.leak * minutes + self.rng.below(10) as f64;
            let values = Vec::from_iter((!self.rng.one_in(20)).then_some((Reading::Fds, fds)));
            self.tell(id, Fact::Measured(run, Measurement { values, ..Measurement::default() }));
        }
    }
}
