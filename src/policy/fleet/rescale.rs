//! Another host's run, as it would have gone under this host's limits.
//!
//! It takes the readings to have grown at an even pace.

use std::collections::BTreeMap;

use crate::events::{EndKind, Outcome, PastRun, Reading, Summary};
use crate::policy::learner::exhaustion::{hit_the_limit, reserve};
use crate::policy::readings::AT_LIMIT;
use crate::units::whole_micros;

/// In the order of `Reading::LIMITED`.
pub type Limits = [Option<f32>; Reading::LIMITED.len()];

/// Limits that differ by less than this share are the same.
const SAME_LIMIT: f32 = 0.02;
/// A leak says little of a life this many times as long.
const MOST_STRETCH: f32 = 1000.0;

/// `None` if it began above a limit of this host, and so says nothing of it.
pub fn rescale(mut run: PastRun, limits: Limits) -> Option<PastRun> {
    let differing = Reading::LIMITED.into_iter().zip(limits).filter_map(|(reading, ours)| {
        let (summary, ours) = (run.readings.get(reading)?, ours?);
        let is_same = summary.limit.is_some_and(|its| (its - ours).abs() <= SAME_LIMIT * ours);
        (!is_same).then_some((reading, summary, ours))
    });
    let differing = Vec::from_iter(differing);
    let ran_out = Reading::LIMITED.into_iter().find(|reading| hit_the_limit(&run, *reading));
    // What it ran out of lasts as much longer or shorter as there is room for it.
    let mut share = 1.0;
    for &(_, summary, ours) in differing.iter().filter(|it| Some(it.0) == ran_out) {
        let its = summary.limit.unwrap_or(summary.end);
        share = ((ours - summary.start) / (its - summary.start)).min(MOST_STRETCH);
    }
    // Of any other reading, this host could have seen only the part below its limit.
    let mut is_cut = false;
    for &(reading, summary, ours) in differing.iter().filter(|it| Some(it.0) != ran_out) {
        let top = ours * (1.0 - reserve(reading) as f32);
        let (room, growth) = (top - summary.start, summary.end - summary.start);
        if summary.limit.is_some_and(|its| its < ours) || share * growth <= room {
            continue;
        }
        (share, is_cut) = (room / growth.max(0.0), true);
    }
    if !share.is_finite() || share <= 0.0 {
        return None;
    }
    if share != 1.0 {
        run.origin.get_or_insert_default().lasted = Some(run.uptime);
        run.uptime = whole_micros(run.uptime.as_secs_f64() * f64::from(share));
        run.robust = run.robust.filter(|robust| *robust < run.uptime);
    }
    if is_cut && run.outcome != Outcome::Rejuvenated {
        (run.outcome, run.kind, run.downtime) = (Outcome::Stopped, EndKind::Unknown, None);
    }
    let mut readings = BTreeMap::<Reading, Summary>::from(run.readings);
    for summary in readings.values_mut().filter(|_| share != 1.0) {
        summary.end = summary.start + share * (summary.end - summary.start).max(0.0);
    }
    for (reading, _, ours) in differing {
        let summary = readings.get_mut(&reading)?;
        let is_its_end = Some(reading) == ran_out && !is_cut && summary.at_limit;
        summary.at_limit = is_its_end || summary.end >= AT_LIMIT as f32 * ours;
        summary.limit = Some(ours);
    }
    let is_sound = readings.values().all(|summary| summary.end.is_finite());
    is_sound.then(|| PastRun { readings: readings.into(), ..run })
}
