//! The `before` and `after` hooks, which surround a planned restart and a last resort alike.

use super::process::Process;
use super::{Action, Hook, HookCall, SideTask};
use crate::events::{Alarm, AlarmKind, MemberId};

impl Process<'_> {
    /// Returns whether there is such a hook. `old_pid` stands in while no run is there.
    pub(super) fn run_hook(
        &mut self,
        member: &str,
        hook: Hook,
        old_pid: u32,
        reason: String,
    ) -> bool {
        let restarting = &self.policy.restarting;
        let argv = if hook == Hook::Before { &restarting.before } else { &restarting.after };
        let Some(argv) = argv.clone() else { return false };
        let pid = self.run(member).map_or(old_pid, |run| run.pid);
        let call = HookCall { hook, argv, timeout: restarting.hook_timeout, pid, reason };
        self.member(member).hooks_running += 1;
        self.actions.push(Action::SideTask(self.id(member), SideTask::Hook(call)));
        true
    }

    pub(super) fn on_hook_done(&mut self, member: &str, hook: Hook, outcome: Result<(), String>) {
        let running = &mut self.member(member).hooks_running;
        *running = running.saturating_sub(1);
        if hook == Hook::Before {
            self.on_prepared(member, outcome.clone());
            return self.on_action_prepared(member, outcome);
        }
        self.on_restored(member);
        if let Err(why) = outcome {
            self.alarm(member, still_drained(&self.id(member), &why));
        }
    }
}

/// It names the member, so that the alarm about one is not taken for that about another.
pub(super) fn still_drained(id: &MemberId, why: &str) -> Alarm {
    AlarmKind::AfterFailed.raised(format!("of {id} failed, so it may still be drained: {why}"))
}
