//! The `before` and `after` hooks, which surround a planned restart and a last resort alike.

use crate::events::{Alarm, AlarmKind, MemberId};
use crate::policy::context::Context;
use crate::policy::fact::{Hook, HookCall, Reason, SideTask};

#[derive(Default)]
pub struct Hooks {
    /// Those that were called and have not ended. Until they have, the service may be drained.
    running: u32,
    /// For this run, under this policy.
    has_alarmed: bool,
}

impl Hooks {
    pub fn are_running(&self) -> bool {
        self.running > 0
    }

    /// Returns whether there is such a hook. `old_pid` stands in while no run is there.
    pub fn call(&mut self, cx: &mut Context, hook: Hook, old_pid: u32, reason: String) -> bool {
        let keys = &cx.policy.restarting;
        let argv = if hook == Hook::Before { &keys.before } else { &keys.after };
        let Some(argv) = argv.clone() else { return false };
        let pid = cx.run().map_or(old_pid, |run| run.pid);
        self.running += 1;
        cx.begin(SideTask::Hook(HookCall { hook, argv, timeout: keys.hook_timeout, pid, reason }));
        true
    }

    pub fn on_done(&mut self) {
        self.running = self.running.saturating_sub(1);
    }

    pub fn on_missing(&mut self, cx: &mut Context, why: &str) {
        cx.alarm_once(&mut self.has_alarmed, AlarmKind::MissingHook.raised(why));
    }

    pub fn rearm(&mut self) {
        self.has_alarmed = false;
    }
}

/// It names the member, since it may be logged for the pool after the member has left.
pub fn still_drained(id: &MemberId, why: &Reason) -> Alarm {
    AlarmKind::AfterFailed.raised(format!("of {id} failed, so it may still be drained: {why}"))
}
