//! A test bench: the engine, a simulated clock, and targets that do as they are told.

use std::collections::BTreeMap;
use std::time::Duration;

use crate::config::{Config, Document};
use crate::coordination::LocalSlots;
use crate::events::{Entry, Event, Ledger, MemberId, Reading, RunId, Version};
use crate::policy::{
    Action, Control, Ending, Engine, Fact, FleetFact, Hook, Measurement, Order, Reason, Refusal,
    Roster, RunStart, SideTask,
};
use crate::report::describe;
use crate::units::{Mono, Now, parse_duration};

pub fn time(text: &str) -> Duration {
    parse_duration(text).unwrap()
}

/// `name`, or `name/member`.
pub fn id(name: &str) -> MemberId {
    let (process, member) = name.split_once('/').unwrap_or((name, ""));
    MemberId { process: process.into(), member: member.into() }
}

pub struct Bench {
    pub engine: Engine,
    pub slots: LocalSlots,
    pub now: Now,
    pub log: Vec<Entry>,
    /// How long a new run takes to get ready.
    pub warm_up: Duration,
    pub disk_is_stuck: bool,
    /// Orders to restart fail, and leave the old run in place.
    pub restarts_fail: bool,
    /// What a look ahead of a restart finds in the way of the start.
    pub obstacle: Option<String>,
    /// Starts fail, for a reason that no look finds.
    pub starts_fail: bool,
    /// What the idle probe reads.
    pub load: Result<f64, Reason>,
    pub before_hook: Result<(), Reason>,
    pub hook_time: Duration,
    /// Each hook that was called, and for whom.
    pub hooks: Vec<(String, Hook)>,
    /// The levels whose signal or command was carried out.
    pub acted: Vec<String>,
    /// What a fleet was told last.
    pub roster: Option<Roster>,
    boot: String,
    config: String,
    runs: BTreeMap<MemberId, RunStart>,
    later: Vec<(Mono, MemberId, Fact)>,
    next_pid: u32,
}

impl Bench {
    pub fn new(config: &str) -> Self {
        let mut bench = Self {
            engine: Engine::new(Ledger::default(), "boot".into()),
            slots: LocalSlots::default(),
            // A Monday.
            now: Now {
                mono: Mono::after_boot(time("100d")),
                wall: "2026-01-05T00:00:00Z".parse().unwrap(),
            },
            log: Vec::new(),
            warm_up: Duration::ZERO,
            disk_is_stuck: false,
            restarts_fail: false,
            obstacle: None,
            starts_fail: false,
            load: Ok(0.0),
            before_hook: Ok(()),
            hook_time: Duration::ZERO,
            hooks: Vec::new(),
            acted: Vec::new(),
            roster: None,
            boot: "boot".into(),
            config: String::new(),
            runs: BTreeMap::new(),
            later: Vec::new(),
            next_pid: 1,
        };
        bench.configure(config);
        bench
    }

    pub fn configure(&mut self, text: &str) {
        self.config = text.into();
        let config = Config::parse(&Document::new("test", text)).unwrap();
        self.engine.set_max_parallel_restarts(self.now, config.max_parallel_restarts);
        for (name, policy) in config.processes {
            let capabilities = crate::backend::of(&policy.target).capabilities();
            self.engine.watch(self.now, &name, policy, capabilities);
        }
        self.perform();
    }

    /// Kills the daemon and starts another, which knows only what the log says.
    pub fn replay(&mut self) {
        self.replay_blind();
        self.show();
    }

    pub fn show(&mut self) {
        for (id, start) in self.runs.clone() {
            self.engine.handle(self.now, &id, Fact::Running(start));
            self.engine.handle(self.now, &id, Fact::Ready);
        }
        self.perform();
    }

    /// A replay, up to where the targets would tell how things stand.
    pub fn replay_blind(&mut self) {
        let mut ledger = Ledger::default();
        for entry in &self.log {
            ledger.apply(&serde_json::from_str(&serde_json::to_string(entry).unwrap()).unwrap());
        }
        self.engine = Engine::new(ledger, self.boot.clone());
        self.slots = LocalSlots::default();
        self.later.retain(|(.., fact)| *fact == Fact::Ready);
        self.configure(&self.config.clone());
    }

    /// Restarts the machine, and with it the daemon and every run.
    pub fn reboot(&mut self) {
        self.boot.push('+');
        self.later.clear();
        let runs = std::mem::take(&mut self.runs);
        self.replay();
        runs.keys().for_each(|id| self.start(id, Duration::ZERO));
        self.pass("0s");
    }

    /// One sample of the open files.
    pub fn measure(&mut self, name: &str, fds: Option<f64>) {
        let values = Vec::from_iter(fds.map(|fds| (Reading::Fds, fds)));
        self.sample(name, &values, &[]);
    }

    pub fn sample(&mut self, name: &str, values: &[(Reading, f64)], limits: &[(Reading, f64)]) {
        let sample =
            Measurement { values: values.into(), limits: limits.into(), ..Measurement::default() };
        self.tell(name, Fact::Measured(self.runs[&id(name)].run.clone(), sample));
    }

    pub fn tell(&mut self, name: &str, fact: Fact) {
        self.engine.handle(self.now, &id(name), fact);
        self.perform();
    }

    pub fn hear(&mut self, process: &str, fact: FleetFact) {
        self.engine.handle_fleet(self.now, process, fact);
        self.pass("0s");
    }

    /// Finds a run that began `age` ago.
    pub fn adopt(&mut self, name: &str, age: &str) {
        self.start(&id(name), time(age));
        self.pass("0s");
    }

    /// Says which version the current run is of.
    pub fn version(&mut self, name: &str, fingerprint: &str) {
        let version = Version::new(fingerprint.into(), "files");
        self.tell(name, Fact::Version(self.runs[&id(name)].run.clone(), version));
    }

    pub fn control(&mut self, name: &str, control: Control) -> Result<String, Refusal> {
        let config = Config::parse(&Document::new("test", &self.config)).unwrap();
        let outcome = self.engine.control(self.now, name, &config.processes[name], control, "me");
        self.pass("0s");
        outcome
    }

    pub fn hang(&mut self, name: &str, ago: &str) {
        let (run, since) = (self.runs[&id(name)].run.clone(), self.now.mono - time(ago));
        self.tell(name, Fact::Hung { run, since, cause: "no answer".into() });
        self.pass("0s");
    }

    /// The verdict of a check that the current run has missed from the first.
    pub fn never_pass(&mut self, name: &str, was_old: bool) {
        let (run, since) = (self.runs[&id(name)].run.clone(), self.now.mono);
        self.tell(name, Fact::NeverPassed { run, since, cause: "404".into(), was_old });
        self.pass("0s");
    }

    pub fn alarm(&self, process: &str) -> Option<&str> {
        self.engine.ledger().processes[process].alarms.latest()
    }

    pub fn crash(&mut self, name: &str) {
        self.end_by(name, Ending::Failed("crash".into()));
    }

    pub fn end_by(&mut self, name: &str, ending: Ending) {
        self.end(&id(name), ending);
        self.pass("0s");
    }

    pub fn stop(&mut self, name: &str) {
        self.end_by(name, Ending::Stopped("stopped".into()));
    }

    /// The run exits with status 0 by itself.
    pub fn finish(&mut self, name: &str) {
        self.end_by(name, Ending::Finished("exited with status 0".into()));
    }

    /// Its supervisor has given up on it.
    pub fn give_up(&mut self, name: &str) {
        self.tell(
            name,
            Fact::Down { since: self.now.mono, why: "its start failed".into(), was_killed: false },
        );
        self.pass("0s");
    }

    pub fn run_of(&self, name: &str) -> RunId {
        self.runs[&id(name)].run.clone()
    }

    pub fn is_running(&self, name: &str) -> bool {
        self.runs.contains_key(&id(name))
    }

    pub fn pass(&mut self, span: &str) {
        let until = self.now.mono + time(span);
        loop {
            self.perform();
            let facts = self.later.iter().map(|(at, ..)| *at);
            let next = facts.chain(self.engine.next_wake()).min().filter(|at| *at <= until);
            // The real clock is read in whole microseconds too.
            let nanos = (next.unwrap_or(until) - self.now.mono).as_nanos();
            let step = Duration::from_micros(nanos.div_ceil(1000) as u64);
            self.now = Now { mono: self.now.mono + step, wall: self.now.wall + step };
            if next.is_none() {
                return;
            }
            for (_, id, fact) in self.later.extract_if(.., |(at, ..)| *at <= self.now.mono) {
                self.engine.handle(self.now, &id, fact);
            }
            self.engine.advance(self.now);
        }
    }

    /// The details of each event of one kind.
    pub fn said(&self, kind: &str) -> Vec<String> {
        let described = self.log.iter().map(|entry| describe(&entry.event));
        described.filter(|(name, _)| *name == kind).map(|(_, detail)| detail).collect()
    }

    /// When each planned restart came, since the bench was made.
    pub fn restart_times(&self) -> Vec<Duration> {
        let restarts =
            self.log.iter().filter(|entry| matches!(entry.event, Event::Rejuvenated { .. }));
        restarts.map(|entry| entry.mono - Mono::after_boot(time("100d"))).collect()
    }

    fn start(&mut self, id: &MemberId, age: Duration) {
        self.next_pid += 1;
        let (pid, since) = (self.next_pid, self.now.mono - age);
        let start = RunStart {
            run: RunId(pid.to_string()),
            pid,
            since,
            start_limited_until: Mono::default(),
        };
        self.runs.insert(id.clone(), start.clone());
        self.engine.handle(self.now, id, Fact::Running(start));
        self.later.push((since + self.warm_up, id.clone(), Fact::Ready));
    }

    fn end(&mut self, id: &MemberId, ending: Ending) {
        let run = self.runs.remove(id).unwrap().run;
        self.later.retain(|(_, other, fact)| other != id || *fact != Fact::Ready);
        self.engine.handle(self.now, id, Fact::Ended { run, at: self.now.mono, ending });
    }

    fn perform(&mut self) {
        while let actions = self.slots.serve(&mut self.engine, self.now)
            && !actions.is_empty()
        {
            for action in actions {
                match action {
                    Action::Record(entry) => self.log.push(entry),
                    Action::ConfirmStored(_) if self.disk_is_stuck => {}
                    Action::ConfirmStored(id) => self.engine.handle(self.now, &id, Fact::Stored),
                    Action::Claim(..) => unreachable!(),
                    Action::Report(_, roster) => self.roster = roster,
                    Action::Order(id, order) => self.obey(&id, order),
                    Action::SideTask(id, task) => self.do_side_task(id, task),
                }
            }
        }
    }

    fn do_side_task(&mut self, id: MemberId, task: SideTask) {
        let (takes, fact) = match task {
            SideTask::CheckStart(run) => {
                let fact = Fact::StartChecked(run, self.obstacle.clone());
                return self.engine.handle(self.now, &id, fact);
            }
            SideTask::ProbeIdle { run, .. } => (time("10ms"), Fact::Idle(run, self.load.clone())),
            SideTask::Act(call) => {
                self.acted.push(call.record.level);
                (time("2s"), Fact::Acted(call.run, Ok(())))
            }
            SideTask::Hook(call) => {
                self.hooks.push((id.to_string(), call.hook));
                let outcome =
                    if call.hook == Hook::Before { self.before_hook.clone() } else { Ok(()) };
                (self.hook_time, Fact::HookDone(call.hook, outcome))
            }
        };
        self.later.push((self.now.mono + takes, id, fact));
    }

    fn obey(&mut self, id: &MemberId, order: Order) {
        if let Order::Restart(run) = order {
            assert_eq!(self.runs[id].run, run, "a schedule fired at another run");
            if self.restarts_fail {
                return self.engine.handle(self.now, id, Fact::OrderFailed("refused".into()));
            }
            self.end(id, Ending::Restarted);
        }
        if self.starts_fail {
            self.engine.handle(self.now, id, Fact::OrderFailed("it does not start".into()));
        } else if !self.runs.contains_key(id) {
            self.start(id, Duration::ZERO);
        }
    }
}
