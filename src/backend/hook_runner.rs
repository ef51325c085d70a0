//! Work beside a process: its hooks, the actions of its levels, its checks and its notifications.

use std::cell::RefCell;
use std::collections::BTreeMap;
use std::rc::Rc;
use std::sync::Arc;
use std::time::Duration;

use tokio::task::JoinHandle;
use tokio::time::timeout;

use crate::backend::attached::process::Process;
use crate::backend::{World, command, systemd};
use crate::config::{Policy, Recipient, Remedy, Target};
use crate::events::MemberId;
use crate::os::subprocess::Subprocess;
use crate::os::{blocking, clock, launch};
use crate::policy::{ActionCall, Fact, Hook, HookCall, Reason, RestartResult, SideTask};
use crate::probe::Subject;
use crate::probe::http::{self, Request};
use crate::text::printable;
use crate::units::Mono;

const START_CHECK_TIMEOUT: Duration = Duration::from_secs(60);
const WEBHOOK_TIMEOUT: Duration = Duration::from_secs(10);

/// The latest hook of each member, which its next one waits for.
#[derive(Default)]
pub struct Hooks(RefCell<BTreeMap<MemberId, JoinHandle<()>>>);

/// An event, ready to be sent.
pub struct Notice {
    pub id: MemberId,
    pub event: &'static str,
    pub text: String,
    pub json: String,
}

impl World {
    /// Runs a hook once the member's earlier ones have ended, between `first` and `last`.
    pub fn queue_hook(
        self: &Rc<Self>,
        id: MemberId,
        call: HookCall,
        first: impl Future<Output = ()> + 'static,
        last: impl Future<Output = ()> + 'static,
    ) {
        let mut hooks = self.hooks.0.borrow_mut();
        hooks.retain(|_, task| !task.is_finished());
        let (world, earlier, key) = (self.clone(), hooks.remove(&id), id.clone());
        let task = tokio::task::spawn_local(async move {
            if let Some(earlier) = earlier {
                let _ = earlier.await;
            }
            first.await;
            let fact =
                Fact::HookDone(call.hook, world.run_hook(&id, call).await.map_err(Reason::of));
            last.await;
            world.report(id, fact).await;
        });
        hooks.insert(key, task);
    }

    /// `policy` is `None` for a process that has been let go.
    pub fn do_chore(self: &Rc<Self>, id: MemberId, chore: SideTask, policy: Option<Arc<Policy>>) {
        let world = self.clone();
        match chore {
            SideTask::Hook(call) => self.queue_hook(id, call, async {}, async {}),
            SideTask::Act(call) => {
                tokio::task::spawn_local(async move {
                    let fact = Fact::Acted(
                        call.run.clone(),
                        world.act(&id, *call).await.map_err(Reason::of),
                    );
                    world.report(id, fact).await;
                });
            }
            SideTask::CheckStart(run) => {
                tokio::task::spawn_local(async move {
                    let Some(policy) = policy else { return };
                    let target = policy.target.for_member(&id.member);
                    let late = || Some("its files or its supervisor do not answer".into());
                    let found = timeout(START_CHECK_TIMEOUT, world.obstacle(&target)).await;
                    let fact = Fact::StartChecked(run, found.unwrap_or_else(|_| late()));
                    world.report(id, fact).await;
                });
            }
            SideTask::ProbeIdle { run, pid } => {
                tokio::task::spawn_local(async move {
                    let Some(policy) = policy else { return };
                    let subject = Subject { world: &world, id: &id, pid };
                    let answer = match &policy.restarting.idle {
                        Some(idle) => subject.load(&idle.load, &policy).await,
                        None => Err("no probe is set".into()),
                    };
                    world.report(id, Fact::Idle(run, answer.map_err(Reason::of))).await;
                });
            }
        }
    }

    async fn obstacle(&self, target: &Target) -> Option<String> {
        match target {
            Target::Unit(unit) => match self.buses.get(unit.manager).await {
                Ok(bus) => systemd::obstacle(&bus, unit).await,
                Err(why) => Some(why),
            },
            Target::Command(command) => command::obstacle(command, "command").await,
            Target::Attached(attached) => command::obstacle(&attached.restart, "restart").await,
        }
    }

    async fn act(&self, id: &MemberId, call: ActionCall) -> Result<(), String> {
        let ActionCall { remedy, record, pid, seen, .. } = call;
        match remedy {
            Remedy::Signal(signal) => main_process(pid, seen)?.signal(signal),
            Remedy::Command { argv, timeout } => {
                let subprocess = Subprocess::about(id, argv, timeout)
                    .with_pid(pid)
                    .with("LEVEL", &record.level)
                    .with("READING", format!("{:?}", record.reading).to_lowercase())
                    .with("VALUE", record.before)
                    .with("ABOVE", record.above)
                    .with("REASON", record.grounds());
                self.run_aloud(id, &record.level, &subprocess).await
            }
            Remedy::Restart => Err("a restart is an order to the target".into()),
        }
    }

    async fn run_hook(&self, id: &MemberId, call: HookCall) -> Result<(), String> {
        let (hook, result) = match call.hook {
            Hook::Before => ("before", ""),
            Hook::After(RestartResult::Done) => ("after", "done"),
            Hook::After(RestartResult::Failed) => ("after", "failed"),
            Hook::After(RestartResult::Vetoed) => ("after", "vetoed"),
            Hook::After(RestartResult::CalledOff) => ("after", "called_off"),
        };
        let subprocess = Subprocess::about(id, call.argv, call.timeout)
            .with("HOOK", hook)
            .with_pid(call.pid)
            .with("REASON", call.reason)
            .with("RESULT", result);
        let (outcome, command) = (self.run_aloud(id, hook, &subprocess).await, subprocess.command);
        // That would veto every restart, and look like the hook's own wish.
        if call.hook == Hook::Before
            && outcome.is_err()
            && let Ok(Err(reason)) =
                timeout(call.timeout, blocking(move || launch::require(&command, hook))).await
        {
            self.report(id.clone(), Fact::BeforeIsMissing(reason)).await;
        }
        outcome
    }

    pub async fn notify(&self, recipient: &Recipient, notice: &Notice) -> Result<(), String> {
        match recipient {
            Recipient::Command { argv, timeout } => {
                let mut subprocess = Subprocess::about(&notice.id, argv.clone(), *timeout)
                    .with("EVENT", notice.event)
                    .with("TEXT", &notice.text)
                    .with("JSON", &notice.json);
                subprocess.stdin = format!("{}\n", notice.json).into();
                self.run_aloud(&notice.id, "on_event", &subprocess).await
            }
            Recipient::Webhook(endpoint) => {
                let request = Request::PostJson(notice.json.clone().into());
                Ok(http::send(endpoint.clone(), request, WEBHOOK_TIMEOUT).await.map(drop)?)
            }
        }
    }

    /// Runs the command of `key`, and logs what it printed.
    async fn run_aloud(
        &self,
        id: &MemberId,
        key: &str,
        subprocess: &Subprocess,
    ) -> Result<(), String> {
        let finished = subprocess.attempt(&self.reaper).await?;
        let name = printable(&id.to_string()).into_owned();
        for stream in [&finished.stdout, &finished.stderr] {
            for line in String::from_utf8_lossy(stream).lines().map(printable) {
                tracing::info!(process = name, event = "output", "{name} {key}| {line}");
            }
        }
        finished.complaint().map_or(Ok(()), Err)
    }
}

/// The process that had the number `pid` at the time `seen`, and no later one.
fn main_process(pid: u32, seen: Mono) -> Result<Process, String> {
    let known_for = clock::monotonic() - seen;
    let process = Process::open(pid)?.filter(|process| process.age() >= known_for);
    process.ok_or_else(|| format!("its main process ({pid}) is gone"))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_process_that_is_younger_than_the_sighting_of_its_number_is_refused() {
        let earlier = clock::ago(Duration::from_secs(1));
        let mut child = std::process::Command::new("sleep").arg("600").spawn().unwrap();
        let found = [earlier, clock::monotonic()].map(|at| main_process(child.id(), at).is_ok());
        child.kill().unwrap();
        child.wait().unwrap();
        assert_eq!(found, [false, true]);
    }
}
