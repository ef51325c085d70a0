//! Work beside a process: its hooks, the actions of its levels, and what the gates ask.

use std::collections::BTreeMap;
use std::rc::Rc;
use std::sync::Arc;
use std::time::Duration;

use tokio::task::{JoinHandle, spawn_local};
use tokio::time::timeout;

use crate::backend::{self, World};
use crate::config::{Policy, Remedy};
use crate::events::MemberId;
use crate::os::process::Process;
use crate::os::subprocess::{RunError, Subprocess};
use crate::os::{blocking, launch};
use crate::policy::{ActionCall, Fact, Hook, HookCall, Reason, RestartResult, SideTask};
use crate::probe::query::Query;

const START_CHECK_TIMEOUT: Duration = Duration::from_secs(60);

/// The latest hook of each member, which its next one waits for.
#[derive(Default)]
pub struct HookRunner(BTreeMap<MemberId, JoinHandle<()>>);

impl HookRunner {
    /// Runs a hook once the member's earlier ones have ended, between `first` and `last`.
    pub fn queue(
        &mut self,
        world: Rc<World>,
        id: MemberId,
        call: HookCall,
        (first, last): (impl Future<Output = ()> + 'static, impl Future<Output = ()> + 'static),
    ) {
        self.0.retain(|_, task| !task.is_finished());
        let (earlier, key) = (self.0.remove(&id), id.clone());
        let task = spawn_local(async move {
            if let Some(earlier) = earlier {
                let _ = earlier.await;
            }
            first.await;
            let (hook, outcome) = (call.hook, run_hook(&world, &id, call).await);
            last.await;
            world.probes.report(id, Fact::HookDone(hook, outcome.map_err(Reason::of))).await;
        });
        self.0.insert(key, task);
    }
}

/// Any task but a hook. `policy` is `None` for a process that has been let go.
pub async fn answer(
    world: &World,
    id: &MemberId,
    task: SideTask,
    policy: Option<Arc<Policy>>,
) -> Option<Fact> {
    Some(match task {
        SideTask::Hook(_) => return None,
        SideTask::Act(call) => Fact::Acted(call.run.clone(), act(world, id, *call).await),
        SideTask::CheckStart(run) => {
            let target = policy?.target.for_member(&id.member);
            let found = timeout(START_CHECK_TIMEOUT, backend::of(&target).obstacle(world)).await;
            let late = |_| Some("its files or its supervisor do not answer".into());
            Fact::StartChecked(run, found.unwrap_or_else(late))
        }
        SideTask::ProbeIdle { run, pid } => {
            let (policy, query) = (policy?, Query { reaper: &world.probes.reaper, id, pid });
            let scope = backend::of(&policy.target).scope();
            let load = match &policy.restarting.idle {
                Some(idle) => query.load(&idle.load, scope).await.map_err(Reason::of),
                None => Err(Reason::of("no probe is set")),
            };
            Fact::Idle(run, load)
        }
    })
}

async fn act(world: &World, id: &MemberId, call: ActionCall) -> Result<(), Reason> {
    let ActionCall { remedy, record, pid, seen, .. } = call;
    match remedy {
        Remedy::Signal(signal) => {
            Process::seen_at(pid, seen).and_then(|main| main.signal(signal)).map_err(Reason::of)
        }
        Remedy::Command { argv, timeout } => {
            let subprocess = Subprocess::about(id, argv, timeout)
                .with_pid(pid)
                .with("LEVEL", &record.level)
                .with("READING", record.reading.key())
                .with("VALUE", record.before)
                .with("ABOVE", record.above)
                .with("REASON", record.grounds());
            subprocess.run_logged(&world.probes.reaper, id, &record.level).await.map_err(Reason::of)
        }
        Remedy::Restart => Err(Reason::of("a restart is an order to the backend")),
    }
}

async fn run_hook(world: &World, id: &MemberId, call: HookCall) -> Result<(), RunError> {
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
    let outcome = subprocess.run_logged(&world.probes.reaper, id, hook).await;
    let find = move || launch::require(&subprocess.command, hook);
    // That would veto every restart, and look like the hook's own wish.
    if call.hook == Hook::Before
        && outcome.is_err()
        && let Ok(Err(why)) = timeout(call.timeout, blocking(find)).await
    {
        world.probes.report(id.clone(), Fact::BeforeIsMissing(why.to_string())).await;
    }
    outcome
}
