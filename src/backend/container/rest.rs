//! Why a container is down, and when that is sure enough to be told.

use std::time::Duration;

use super::client::Brand;
use super::ending::failure_in_hindsight;
use super::state::{Container, Phase};
use crate::events::EndKind;
use crate::policy::{EndCause, Ending, Fact};
use crate::units::Mono;

/// `docker restart` and `compose up` begin as a stop does. Until their start, the member must still
/// count as down, and not as retired.
const SETTLE: Duration = Duration::from_secs(3);

#[derive(Default)]
enum Verdict {
    /// We did not see how it came to this.
    #[default]
    Unseen,
    Stopped,
    Finished(String),
    Failed(EndCause),
}

#[derive(Default)]
pub struct Rest {
    verdict: Verdict,
    /// The engine removes the container by itself, so its absence is nobody's wish.
    is_auto_removed: bool,
    settles_at: Mono,
    /// Whether the container existed when the verdict was told.
    told: Option<bool>,
}

impl Rest {
    pub fn after(ending: &Ending, uptime: Duration, container: &Container, now: Mono) -> Self {
        let verdict = match ending.clone() {
            Ending::Stopped(_) => Verdict::Stopped,
            Ending::Finished(why) if uptime >= Ending::AT_ONCE => Verdict::Finished(why.text),
            Ending::Finished(why) | Ending::Failed(why) => Verdict::Failed(why),
            Ending::Restarted => Verdict::Failed("it was not started again".into()),
        };
        Self {
            verdict,
            is_auto_removed: container.is_auto_removed,
            settles_at: now + SETTLE,
            told: None,
        }
    }

    /// While Docker is away nobody can stop a container, so one that is down now was left down.
    /// Podman's command works without its socket.
    pub fn after_unseen_end(container: &Container, now: Mono) -> Self {
        let verdict = match container.brand {
            Brand::Docker => Verdict::Failed("it ended while the engine was away".into()),
            Brand::Podman => Verdict::Unseen,
        };
        Self { verdict, settles_at: now + SETTLE, ..Self::default() }
    }

    pub fn note_stop(&mut self, now: Mono) {
        if !self.is_stopped() {
            *self = Self { verdict: Verdict::Stopped, settles_at: now + SETTLE, ..Self::default() };
        }
    }

    pub fn is_stopped(&self) -> bool {
        matches!(self.verdict, Verdict::Stopped)
    }

    pub fn is_unseen(&self) -> bool {
        matches!(self.verdict, Verdict::Unseen)
    }

    pub fn tell_again(&mut self) {
        self.told = None;
    }

    pub fn wake(&self, now: Mono) -> Option<Mono> {
        Some(self.settles_at).filter(|at| *at > now && self.told.is_none())
    }

    /// For a member with no run, and with no call of ours under way.
    pub fn tell(
        &mut self,
        container: Option<&Container>,
        is_member: bool,
        now: Mono,
    ) -> Option<Fact> {
        let is_early = container.is_some_and(|it| it.phase != Phase::Down || now < self.settles_at);
        if is_early || self.told == Some(container.is_some()) {
            return None;
        }
        // Nobody could end an alarm about a member that no longer exists.
        if container.is_none() && (is_member || !self.is_auto_removed) {
            self.verdict = Verdict::Stopped;
        }
        self.told = Some(container.is_some());
        let down = |EndCause { kind, text: why }| Fact::Down {
            since: now,
            why,
            was_killed: kind == EndKind::Killed,
        };
        Some(match &self.verdict {
            Verdict::Stopped => Fact::Overruled,
            Verdict::Finished(_) if is_member => Fact::Retired,
            Verdict::Finished(why) => down(why.into()),
            Verdict::Failed(cause) => down(cause.clone()),
            Verdict::Unseen => {
                container.and_then(failure_in_hindsight).map_or(Fact::Inactive, down)
            }
        })
    }
}
