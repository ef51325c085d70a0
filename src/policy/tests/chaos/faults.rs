//! What may befall the services, the daemon and the host.

use std::time::Duration;

use super::Rule;
use super::settings::Settings;
use super::world::{Defect, Step, World};
use crate::events::{Entry, Ledger, MemberId, Version};
use crate::policy::tests::bench::time;
use crate::policy::{Control, Ending, Engine, Fact};
use crate::units::Mono;

const FAULTS: usize = 40;

impl World {
    /// A few hours of faults, then calm. With `lie`, the engine is misled into breaking that rule.
    pub fn play(seed: u64, lie: Option<Rule>) -> Self {
        let mut world = Self::new(seed, lie);
        for _ in 0..FAULTS {
            // Most faults matter only in the midst of something.
            let (span, stops_when_busy) =
                (world.span(&["0s", "1s", "20s", "3m", "25m"]), world.rng.one_in(2));
            world.pass(span, stops_when_busy);
            world.fault();
            if world.referee.breach.is_some() {
                return world;
            }
        }
        world.calm_down();
        world
    }

    fn fault(&mut self) {
        let id = self.rng.pick(&Vec::from_iter(self.services.keys().cloned()));
        let run = self.services[&id].run.clone().map(|start| start.run);
        let is_unit = self.settings[&id.process].shape.is_unit;
        match (self.rng.below(19), run) {
            (0 | 1, Some(_)) => {
                self.end_run(&id, Ending::Failed("crash".into()));
                if is_unit && self.rng.one_in(4) {
                    self.give_up(&id);
                } else if is_unit {
                    self.after(time("1s"), &id, Step::Spawn);
                }
            }
            (2, _) if is_unit => self.stop(&id),
            (3, Some(_)) => self.service(&id).hangs ^= true,
            (4 | 5, _) => self.service(&id).leak = self.rng.pick(&[0.0, 5.0, 40.0]),
            (6, _) => self.service(&id).baseline = self.rng.pick(&[10.0, 150.0, 450.0, 450.0]),
            (7, Some(run)) => {
                let fingerprint = self.rng.pick(&["a", "b"]).into();
                let version = Version::new(fingerprint, "files");
                self.tell(&id, Fact::Version(run, version));
            }
            (8, _) => {
                let length = self.rng.pick(&[None, Some(time("5m")), Some(time("1h"))]);
                self.control(&id.process, Control::Pause { length });
            }
            (9, _) => {
                self.settings.clone().keys().for_each(|name| self.control(name, Control::Resume))
            }
            (10, _) => self.control(&id.process, Control::Restart { member: None }),
            (11, _) => {
                let shape = self.settings[&id.process].shape.clone();
                self.settings.insert(id.process, Settings::draw(shape, &mut self.rng));
                self.host_limit = self.rng.pick(&[1, 2, 3]);
                self.configure();
            }
            (12, _) => {
                let trouble = self.rng.one_in(3).then(|| "the disk is full".into());
                self.engine.set_log_trouble(self.now, trouble);
            }
            (13, _) => {
                let step = self.span(&["1s", "1h", "23h"]);
                let wall = self.now.wall;
                self.now.wall = if self.rng.one_in(2) { wall + step } else { wall - step };
            }
            (14, _) => self.replay(),
            (15, _) => self.lose_sight_of(&id),
            (16 | 17, _) => {
                let defects = [Defect::Obstacle, Defect::Hidden, Defect::DiesYoung];
                self.service(&id).defect = Some(self.rng.pick(&defects));
            }
            (18, _) => self.services.values_mut().for_each(|service| service.defect = None),
            _ => {}
        }
        self.perform();
    }

    /// A person's stop, which also replaces any job that is queued.
    fn stop(&mut self, id: &MemberId) {
        self.end_run(id, Ending::Stopped("stopped".into()));
        (self.service(id).is_stopped, self.service(id).is_owed) = (true, false);
        self.referee.under_way.remove(id);
        self.agenda
            .retain(|(_, other, what)| other != id || !matches!(what, Step::Spawn | Step::Refuse));
        if self.lie != Some(Rule::StaysStopped) {
            self.tell(id, Fact::Overruled);
        }
        self.after(time("10m"), id, Step::Rescue);
    }

    fn control(&mut self, name: &str, control: Control) {
        match &control {
            Control::Pause { length } => {
                self.referee
                    .pauses
                    .insert(name.into(), self.now.mono + length.unwrap_or(Duration::MAX));
                if self.lie == Some(Rule::Pause) {
                    return;
                }
            }
            Control::Resume => drop(self.referee.pauses.remove(name)),
            _ => {
                let members = self.services.iter().filter(|(id, _)| id.process == name);
                let runs = members.filter_map(|(_, service)| Some(service.run.clone()?.run));
                self.referee.requested.extend(runs);
            }
        }
        let policy = self.config().processes[name].clone();
        let _ = self.engine.control(self.now, name, &policy, control, "me");
        self.perform();
    }

    /// As when the bus is restarted.
    fn lose_sight_of(&mut self, id: &MemberId) {
        if self.settings[&id.process].shape.is_unit {
            self.tell(id, Fact::Trouble("the bus is gone".into()));
            self.show(id);
        }
    }

    fn replayed_ledger(&mut self) -> Ledger {
        let mut ledger = Ledger::default();
        for entry in self.log.iter().skip(usize::from(self.lie == Some(Rule::Replay))) {
            let stored: Entry =
                serde_json::from_str(&serde_json::to_string(entry).unwrap()).unwrap();
            ledger.apply(&stored);
        }
        // The log keeps whole microseconds.
        let [live, replayed] = [self.engine.ledger(), &ledger]
            .map(|ledger| serde_json::to_string_pretty(&ledger.processes).unwrap());
        let difference = live.lines().zip(replayed.lines()).find(|(a, b)| a != b);
        self.require(Rule::Replay, live == replayed, &format!("{difference:?}"));
        ledger
    }

    /// Kills the daemon and starts another. The services go on, and its questions go unanswered.
    fn replay(&mut self) {
        self.engine = Engine::new(self.replayed_ledger(), "boot".into());
        self.slots = Default::default();
        self.agenda
            .retain(|(.., happening)| !matches!(happening, Step::Answer(_) | Step::Slots(_)));
        self.services.values_mut().for_each(|service| service.hooks_end = Mono::default());
        self.start_daemon();
    }

    fn calm_down(&mut self) {
        self.is_calm = true;
        self.services
            .values_mut()
            .for_each(|service| (service.hangs, service.defect) = (false, None));
        if self.lie != Some(Rule::Recovery) {
            self.settings.values_mut().for_each(|settings| *settings = settings.calm());
        }
        self.configure();
        self.engine.set_log_trouble(self.now, None);
        self.settings.clone().keys().for_each(|name| self.control(name, Control::Resume));
        let since = self.now.mono;
        self.pass(time("5h"), false);
        // What is under way gets time to end.
        let pause = Control::Pause { length: None };
        self.settings.clone().keys().for_each(|name| self.control(name, pause.clone()));
        self.pass(time("10m"), false);
        self.judge_recovery(since);
        self.replayed_ledger();
    }
}
