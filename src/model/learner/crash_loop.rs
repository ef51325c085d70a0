//! A run that dies young among failures at start-up shares their cause, which is not age.

use super::Timeline;

/// A run is in a crash loop when this many of its neighbours failed under `min_age`...
const EARLY_NEIGHBOURS: usize = 3;
/// ...among this many on each side.
const REACH: usize = 10;

/// For each run, whether it is outside every crash loop.
pub fn calm_runs(timeline: &Timeline, young: f64) -> Vec<bool> {
    // Places count the early failures too.
    let early = timeline.early_failures.iter().enumerate();
    let early_places: Vec<usize> = early.map(|(earlier, index)| index + earlier).collect();
    let in_loop = |index: usize| {
        let place = index + timeline.early_failures.partition_point(|early| *early <= index);
        let from = early_places.partition_point(|early| early + REACH < place);
        let to = early_places.partition_point(|early| *early <= place + REACH);
        to - from >= EARLY_NEIGHBOURS
    };
    let runs = timeline.runs.iter().enumerate();
    runs.map(|(index, run)| index < timeline.unordered || run.age > young || !in_loop(index))
        .collect()
}
