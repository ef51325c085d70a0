//! The tokio shell around the policy: timers, signals, reloads and the disk.

pub mod control;
mod discovery;
mod fleet;
pub mod heap;
mod journal_writer;
mod log_writer;
pub mod logging;
pub mod metrics;
mod notify;
pub mod overview;
pub mod pending_hooks;
mod reload;
mod requests;
mod series_recorder;
mod service;
mod side_tasks;
mod signals;
mod stderr_writer;

use std::collections::{BTreeMap, BTreeSet};
use std::future::poll_fn;
use std::rc::Rc;
use std::sync::Arc;
use std::time::Duration;

use anyhow::Result;
use control::Reply;
use discovery::Discovery;
use log_writer::{LogWriter, Progress};
use reload::{Cause, Reloader, Reread};
pub use reload::{Flags, Source};
pub use requests::stand_in;
use series_recorder::{Sampled, SeriesRecorder};
use signals::{Command, Signals};
use tokio::sync::mpsc;

use crate::backend::{self, Handle, Masters, World};
use crate::config::{Config, Policy, master_name};
use crate::coordination::{SlotProvider, Slots};
use crate::events::{self, Encoder, MemberId, Store};
use crate::os::{block_on, clock, identity};
use crate::policy::{Action, Engine, Fact, SideTask, SlotReply};
use crate::probe::Report;
use crate::report::describe;
use crate::text::BadInput;

/// Runs until SIGTERM or SIGINT. `source` is the file that `config` came from, if any.
pub fn run(config: Config, source: Option<Source>) -> Result<()> {
    crate::os::launch::raise_file_limit();
    // With no file the daemon stands in for one command, for which any shelter is meant.
    if source.is_some() {
        crate::os::launch::keep_oom_shelter();
    }
    block_on(async {
        // Caught from the start, so that an early signal is handled and not fatal.
        let signals = Signals::catch()?;
        let store = Store::open(&config.state_dir)?;
        let replay = heap::on_passing_thread(|| events::replay(&config.state_dir))?;
        replay.damage.iter().for_each(|damage| tracing::warn!("{damage}"));
        let (reporter, reports) = mpsc::channel(32);
        let daemon = Daemon {
            world: World::new(&config.state_dir, reporter).await?,
            log_writer: LogWriter::start(store, Encoder::after(&replay), &config.state_dir)?,
            series: SeriesRecorder::start(&config.state_dir, &replay.ledger),
            discovery: Discovery::after(&replay.ledger),
            engine: Engine::new(replay.ledger, clock::boot_id()),
            slots: Slots::new(identity(&config.state_dir)),
            tasks: BTreeMap::new(),
            config,
            reloader: Reloader::start(source),
            stopping: false,
            hooks: side_tasks::HookRunner::default(),
            hooks_under_way: 0,
            notifier: notify::Notifier::default(),
            metrics: metrics::Endpoint::default(),
            tidying: heap::Tidying::default(),
        };
        Box::pin(daemon.serve(signals, reports)).await;
        Ok(())
    })?
}

struct Task {
    policy: Arc<Policy>,
    /// `None` while the task is winding up.
    handle: Option<Handle>,
}

struct Daemon {
    config: Config,
    reloader: Reloader,
    discovery: Discovery,
    engine: Engine,
    slots: Slots,
    log_writer: LogWriter,
    series: SeriesRecorder,
    world: Rc<World>,
    tasks: BTreeMap<String, Task>,
    stopping: bool,
    hooks: side_tasks::HookRunner,
    /// The daemon outlasts them, so that nothing stays drained or locked.
    hooks_under_way: usize,
    notifier: notify::Notifier,
    metrics: metrics::Endpoint,
    tidying: heap::Tidying,
}

impl Daemon {
    async fn serve(mut self, mut signals: Signals, mut reports: mpsc::Receiver<Report>) {
        // The folder gets its group first, or the first segment could be created without it.
        let mut control = control::Server::start(&self.config.state_dir, self.config.control_group);
        self.take_up_config();
        self.run_pending_hooks();
        self.perform();
        service::ready(self.tasks.len());
        // Before the commands are started, since each fork copies the table of all pages in use.
        heap::trim();
        self.tidying.note_work();
        let mut watchdog = service::Watchdog::new();
        while !(self.stopping && self.tasks.is_empty() && self.hooks_under_way == 0) {
            let wake = self.engine.next_wake().filter(|_| !self.stopping);
            // Far-off wakes are approached in steps that any timer can hold.
            let wait = wake.map(|at| (at - clock::monotonic()).min(Duration::from_secs(86_400)));
            tokio::select! {
                Some(command) = signals.next() => match command {
                    Command::Reload => drop(self.reloader.ask(Cause::Signal)),
                    Command::Stop => self.stop(),
                },
                Some(report) = reports.recv() => {
                    self.on_report(report);
                    // Samples come together, and a turn of this loop costs as much as one of them.
                    while let Ok(report) = reports.try_recv() {
                        self.perform();
                        self.on_report(report);
                    }
                }
                replies = poll_fn(|task| self.slots.poll_replies(task)) => self.on_replies(replies),
                Some(call) = control.next(), if !self.stopping => {
                    self.tidying.note_work();
                    self.on_call(call);
                }
                progress = self.log_writer.progress() => self.on_progress(progress, &control),
                Some(reread) = self.reloader.next() => self.on_reread(reread),
                Some(news) = self.discovery.changed(), if !self.stopping => {
                    news.into_iter().for_each(|event| self.engine.note_for_all(clock::now(), event));
                    self.take_up_config();
                }
                () = tokio::time::sleep(wait.unwrap_or_default()), if wait.is_some() => {
                    self.engine.advance(clock::now());
                }
                scrape = self.metrics.next() => self.metrics.answer(scrape, &mut self.engine),
                () = watchdog.feed() => {}
                () = self.tidying.due() => {
                    self.engine.pack();
                    heap::trim();
                }
            }
            control.open_to(self.config.control_group);
            self.perform();
        }
        drop(control);
        self.log_writer.finish(self.engine.ledger()).await;
        self.series.finish().await;
        self.slots.finish().await;
        backend::kubernetes::leave(&self.world).await;
        self.notifier.finish().await;
    }

    fn on_report(&mut self, report: Report) {
        match report {
            Report::Fact(id, fact) => {
                self.hooks_under_way -= usize::from(matches!(fact, Fact::HookDone(..)));
                self.metrics.observe(&id, &fact, &self.config);
                if self.tasks.get(&id.process).is_some_and(|task| task.policy.is_master) {
                    self.world.shared::<Masters>().note(&id.process, &fact);
                }
                let (now, sampled) = (clock::now(), Sampled::all_in(&fact, &id));
                self.engine.handle(now, &id, fact);
                for sampled in &sampled {
                    self.series.add(now.mono, sampled, &self.engine);
                }
            }
            Report::Released(name) => {
                self.tasks.remove(&name);
                self.engine.unwatch(
                    clock::now(),
                    &name,
                    !self.config.processes.contains_key(&name),
                );
                self.reconcile();
            }
        }
    }

    fn on_replies(&mut self, replies: Vec<SlotReply>) {
        for (process, fact) in self.slots.take_facts() {
            self.engine.handle_fleet(clock::now(), &process, fact);
        }
        self.engine.handle_slots(clock::now(), replies);
    }

    fn on_progress(&mut self, progress: Progress, control: &control::Server) {
        match progress {
            Progress::Stored(id) => self.engine.handle(clock::now(), &id, Fact::Stored),
            Progress::Trouble(trouble) => {
                self.metrics.log_is_failing = trouble.is_some();
                self.engine.set_log_trouble(clock::now(), trouble);
            }
            Progress::Disturbed => control.reopen(),
        }
    }

    /// Carries out what the policy has asked for.
    fn perform(&mut self) {
        let (mut entries, mut to_confirm) = (Vec::new(), Vec::new());
        while let actions = self.engine.take_actions()
            && !actions.is_empty()
        {
            for action in actions {
                match action {
                    Action::Record(entry) => entries.push(entry),
                    Action::ConfirmStored(id) => to_confirm.push(id),
                    Action::Claim(id, claim) => self.slots.claim(id, claim),
                    Action::Report(process, roster) => {
                        if let Some(fleet) = self.slots.fleet() {
                            fleet.report(process, roster);
                        }
                    }
                    Action::SideTask(id, task) => self.begin_side_task(id, task),
                    Action::Order(id, order) => {
                        let handle =
                            self.tasks.get(&id.process).and_then(|task| task.handle.as_ref());
                        if handle.is_some_and(|handle| !handle.order(&id.member, order)) {
                            let busy =
                                Fact::OrderFailed("earlier orders are still under way".into());
                            self.engine.handle(clock::now(), &id, busy);
                        }
                    }
                }
            }
            // What is answered at once is logged, and on disk, together with what led to it.
            if let Some(replies) = self.slots.replies() {
                self.on_replies(replies);
            }
        }
        self.slots.fleet().inspect(|it| fleet::share(it, &entries, self.engine.ledger()));
        let of_members = entries.iter().filter(|entry| !entry.member.is_empty());
        for pool in BTreeSet::from_iter(of_members.map(|entry| &entry.process)) {
            if let Some(handle) = self.tasks.get(pool).and_then(|task| task.handle.as_ref()) {
                handle.keep(self.engine.members_to_keep(pool));
            }
        }
        for entry in &entries {
            self.tidying.note_work();
            logging::event(entry);
            self.series.follow(entry);
            let policy = self.tasks.get(&entry.process).map(|task| &task.policy);
            if let Some(policy) = policy {
                backend::of(&policy.target)
                    .publish(&self.world, entry, &|| describe(&entry.event).1);
            }
            let own = policy.map(|policy| &policy.restarting.recipients);
            self.notifier.post(&self.world, own.unwrap_or(&self.config.recipients), entry);
        }
        self.log_writer.append(entries, self.engine.ledger(), to_confirm);
    }

    fn begin_side_task(&mut self, id: MemberId, task: SideTask) {
        let policy = self.tasks.get(&id.process).map(|task| task.policy.clone());
        let world = self.world.clone();
        let SideTask::Hook(call) = task else {
            return drop(tokio::task::spawn_local(async move {
                if let Some(fact) = side_tasks::answer(&world, &id, task, policy).await {
                    world.probes.report(id, fact).await;
                }
            }));
        };
        self.hooks_under_way += 1;
        let after = policy.and_then(|policy| policy.restarting.after.clone());
        let around = pending_hooks::around(&self.config.state_dir, &id, &call, after);
        self.hooks.queue(world, id, call, around);
    }

    /// Undrains what a killed daemon left drained. A kept hook serves only for a removed process.
    fn run_pending_hooks(&mut self) {
        for (id, call) in pending_hooks::left_over(&self.config.state_dir) {
            match self.config.processes.get(&id.process) {
                None => self.begin_side_task(id, SideTask::Hook(call)),
                Some(policy) if policy.restarting.after.is_some() => {
                    self.engine.run_left_over(clock::now(), &id, call)
                }
                Some(_) => pending_hooks::forget(&self.config.state_dir, &id),
            }
        }
    }

    fn take_up_config(&mut self) {
        self.discovery.complete(&mut self.config, &self.world);
        self.reconcile();
    }

    /// Brings the tasks in line with the configuration. Untouched processes are not disturbed.
    fn reconcile(&mut self) {
        if self.stopping {
            return;
        }
        self.log_writer.set_max_size(self.config.max_log_size);
        self.slots.set_fleet(self.config.fleet.as_ref());
        self.metrics.listen_at(self.config.metrics_address);
        self.engine.set_max_parallel_restarts(clock::now(), self.config.max_parallel_restarts);
        for (name, task) in &mut self.tasks {
            match (self.config.processes.get(name), &task.handle) {
                (Some(policy), _) if *policy == task.policy => {}
                (Some(policy), Some(handle))
                    if policy.target == task.policy.target
                        && policy.is_pool() == task.policy.is_pool() =>
                {
                    handle.set_policy(policy.clone());
                    task.policy = policy.clone();
                    let capabilities = backend::of(&policy.target).capabilities();
                    self.engine.watch(clock::now(), name, policy.clone(), capabilities);
                }
                // A successor starts once this task has finished, so that the two never overlap.
                _ => {
                    self.engine.release(clock::now(), name);
                    task.handle = None;
                }
            }
        }
        let changing = self.changing_names();
        for (name, policy) in &self.config.processes {
            if !self.tasks.contains_key(name) && !changing.contains(name) {
                let capabilities = backend::of(&policy.target).capabilities();
                if capabilities.has_unique_name
                    && let Some(old) = self.engine.ledger().former_name(name, &policy.target)
                {
                    tracing::warn!(
                        "{name}: it was watched as `{old}`, which keeps its history and any pause"
                    );
                }
                self.engine.watch(clock::now(), name, policy.clone(), capabilities);
                let kept = self.engine.members_to_keep(name);
                let history = self.engine.ledger().history(name);
                let handle = Some(Handle::watch(&self.world, name, policy.clone(), history, kept));
                self.tasks.insert(name.clone(), Task { policy: policy.clone(), handle });
            }
        }
        let histories = self.engine.ledger().processes.iter();
        let dropped = histories.filter(|(name, history)| {
            !history.target.is_empty()
                && !self.tasks.contains_key(*name)
                && !changing.contains(*name)
        });
        for name in dropped.map(|(name, _)| name.clone()).collect::<Vec<_>>() {
            self.engine.note_removed(clock::now(), &name);
        }
    }

    /// Setting or removing `workers` gives a service another name. These wait for its old one's task.
    fn changing_names(&self) -> BTreeSet<String> {
        let is_ending = |name: &str| self.tasks.get(name).is_some_and(|task| task.handle.is_none());
        let pairs = self.tasks.keys().chain(self.config.processes.keys());
        let pairs = pairs.map(|name| [name.clone(), master_name(name)]);
        let ending = pairs.filter(|pair| pair.iter().any(|name| is_ending(name)));
        ending.flatten().filter(|name| self.config.processes.contains_key(name)).collect()
    }

    /// Takes up a new reading of the file, and answers whoever asked for it.
    fn on_reread(&mut self, Reread { cause, config }: Reread) {
        let by = match &cause {
            Cause::Change => "a change to the file",
            Cause::Signal => "SIGHUP",
            Cause::Request(call) | Cause::NewProcess(call, _) => &call.by,
        };
        let outcome = config.filter(|_| !self.stopping).map(|config| self.reload(by, config));
        match cause {
            Cause::Request(call) => {
                let reason = "this daemon has no file to reload".into();
                let answer = outcome.unwrap_or(Reply::Refused { reason });
                self.reply_once_stored(call.reply, answer);
            }
            Cause::NewProcess(call, _) => self.answer(call),
            Cause::Change | Cause::Signal => {}
        }
    }

    fn reload(&mut self, by: &str, config: Result<Config, BadInput>) -> Reply {
        let config = match config {
            Ok(config) if config.state_dir != self.config.state_dir => {
                Err(BadInput::new("a new `state_dir` needs a restart of rejuvd"))
            }
            other => other,
        };
        let (ok, reason) = match &config {
            Ok(_) => (true, "reloaded the configuration".to_string()),
            Err(error) => (false, format!("the old configuration stays in force: {error}")),
        };
        let event = events::Event::Reload { by: by.into(), ok, reason: reason.clone() };
        self.engine.note_for_all(clock::now(), event);
        if let Ok(config) = config {
            self.config = config;
            self.take_up_config();
            service::ready(self.config.processes.len());
        }
        if ok { Reply::Done { message: reason } } else { Reply::Refused { reason } }
    }

    fn stop(&mut self) {
        service::stopping();
        self.stopping = true;
        self.slots.stop();
        for (name, task) in &mut self.tasks {
            self.engine.release(clock::now(), name);
            task.handle = None;
        }
    }
}
