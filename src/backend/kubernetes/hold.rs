//! When a workload is in no state to lose a pod.

use super::store::Sight;
use crate::events::Gate;
use crate::policy::Hold;

/// `being_replaced` counts the pods that are missing by our own restarts, which `max_down` already counts.
pub fn of(sight: &Sight, being_replaced: usize) -> Option<Hold> {
    let (workload, pods) = (&sight.workload, Vec::from_iter(sight.staying()));
    // The pods may be ahead of the workload's status.
    let is_mixed = pods.windows(2).any(|pair| pair[0].owner != pair[1].owner);
    let change = [
        (workload.is_leaving, "the workload is being deleted, so nothing would replace the pod"),
        (
            workload.misplaced > 0,
            "one of its pods is on a node that would get no new one, as after a taint",
        ),
        (workload.is_paused, "its rollout is paused"),
        (workload.is_rolling || is_mixed, "a rollout is under way"),
        (
            pods.len() > workload.desired,
            "it is being scaled down, so nothing would replace the pod",
        ),
    ];
    if let Some((_, reason)) = change.into_iter().find(|(holds, _)| *holds) {
        return Some(Hold { gate: Gate::Rollout, reason: reason.into() });
    }
    let ready = pods.iter().filter(|pod| pod.is_ready).count().min(workload.available);
    (ready + being_replaced < workload.desired).then(|| Hold {
        gate: Gate::ShortOfPods,
        reason: format!("only {ready} of its {} pods are ready", workload.desired),
    })
}
