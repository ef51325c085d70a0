//! Why a container of a pod ended, or why the pod went.

use std::rc::Rc;

use super::objects::{Container, Death, Kill, Pod};
use crate::backend::exit;
use crate::events::EndKind;
use crate::policy::{EndCause, Ending};

/// The kubelet's reasons for a container that it lost, as in a reboot. It makes up their status.
const LOST: [&str; 2] = ["Unknown", "ContainerStatusUnknown"];

/// `kills` are those of the pod.
pub fn judge(pod: &Pod, container: &Container, death: &Death, kills: &[Rc<Kill>]) -> Ending {
    let who = format!("container {} of pod {}", container.name, pod.name);
    let cause = |kind, how: &str| EndCause::new(kind, format!("{who} {how}"));
    if death.is_oom_kill() {
        return Ending::Failed(cause(EndKind::Oom, &format!("was {}", EndCause::oom().text)));
    }
    if pod.is_leaving || pod.disruption.is_some() {
        return departure(pod);
    }
    if LOST.contains(&death.reason.as_str()) {
        return Ending::Stopped(cause(EndKind::Unknown, "was lost, as when its node restarts"));
    }
    let named = |it: EndCause| EndCause::new(it.kind, format!("{who}: {}", it.text));
    match kill(container, death, kills).map(|kill| kill.probe) {
        Some(Some(probe)) => {
            Ending::Failed(cause(EndKind::Crashed, &format!("failed its {probe} probe")))
        }
        Some(None) => Ending::Stopped(cause(EndKind::Unknown, "was stopped by its kubelet")),
        None => match exit::judge(exit::of_container(death.status), None) {
            Ending::Failed(it) => Ending::Failed(named(it)),
            // Events can be lost, and nothing else sends SIGTERM in a pod that stays.
            Ending::Stopped(_) if container.has_probe => Ending::Failed(cause(
                EndKind::Crashed,
                "was stopped by SIGTERM, as after a failed liveness probe",
            )),
            Ending::Stopped(it) => Ending::Stopped(named(it)),
            Ending::Finished(it) => Ending::Finished(named(it)),
            Ending::Restarted => Ending::Restarted,
        },
    }
}

/// Whether a kubelet's event, which may come a moment after the pod's status, could change that.
pub fn is_in_doubt(pod: &Pod, container: &Container, death: &Death, kills: &[Rc<Kill>]) -> bool {
    let is_plain = death.is_oom_kill() || pod.is_leaving || !container.has_probe;
    !is_plain && kill(container, death, kills).is_none()
}

pub fn departure(pod: &Pod) -> Ending {
    let why = match &pod.disruption {
        Some(why) => format!("was ended by Kubernetes ({why})"),
        None => "was deleted, as in a rollout or a scale-down".into(),
    };
    Ending::Stopped(format!("pod {} {why}", pod.name).into())
}

/// An event is given a new time when it happens again, so a late one may be of a later death.
fn kill<'a>(container: &Container, death: &Death, kills: &'a [Rc<Kill>]) -> Option<&'a Rc<Kill>> {
    let own = kills.iter().filter(|kill| kill.container == container.name);
    let is_new = |kill: &&Rc<Kill>| death.began.is_none_or(|began| kill.at > began);
    own.filter(is_new).max_by_key(|kill| kill.probe.is_some())
}
