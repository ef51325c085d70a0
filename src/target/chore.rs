//! Work beside a process: its hooks and its idle probe.

use std::rc::Rc;
use std::sync::Arc;

use super::errand::Errand;
use super::{Report, World};
use crate::config::{CommandTarget, Policy};
use crate::policy::{Chore, Fact, MemberId};

impl World {
    pub fn do_chore(self: &Rc<Self>, id: MemberId, chore: Chore, _policy: Arc<Policy>) {
        let world = self.clone();
        tokio::task::spawn_local(async move {
            let fact = match chore {
                Chore::Hook(call) => {
                    let command = CommandTarget::plain(call.argv);
                    let errand = Errand { command, stdin: Vec::new(), timeout: call.timeout };
                    let finished = errand.run(&world.reaper).await;
                    Fact::HookDone(call.hook, finished.and_then(|done| done.success()).map(drop))
                }
                Chore::ProbeIdle { run, .. } => Fact::Idle(run, Err("no probe is set".into())),
            };
            let _ = world.reports.send(Report::Fact(id, fact)).await;
        });
    }
}
