//! One step of the queue's equations: implicit Euler, extrapolated to a high order.
//!
//! The method damps fast modes at any step size, so steps follow the aging and not the arrivals.

use super::{AgesBy, Load, Server};

/// A step is taken in 1, 2, … `ORDER` parts, and the results are extrapolated to parts of no length.
pub(super) const ORDER: usize = 5;

/// Keeps the chances of long queues out of the subnormal range, where arithmetic is slow.
const TRACE: f64 = 1e-250;

/// Means over all runs, from their start.
#[derive(Clone, Copy, Debug, Default)]
pub(super) struct Totals {
    /// What the rates depend on: uptime or work.
    pub wear: f64,
    pub up: f64,
    /// The time with no room left.
    pub full: f64,
    /// The time that requests spent in the server.
    pub held: f64,
    pub served: f64,
    pub dropped: f64,
    pub failed: f64,
}

#[derive(Clone, Debug)]
pub(super) struct State {
    pub time: f64,
    /// The chance of being up with each number of requests.
    pub chances: Vec<f64>,
    pub totals: Totals,
}

impl State {
    pub fn alive(&self) -> f64 {
        self.chances.iter().sum()
    }

    /// What a chance is large or small against: the mean chance so far of being up.
    pub fn scale(&self) -> f64 {
        if self.time > 0.0 { self.totals.up / self.time } else { 1.0 }
    }

    /// Adds `weight` times the change from `from` to `to`.
    fn add(&mut self, weight: f64, from: &Self, to: &Self) {
        for ((sum, from), to) in self.chances.iter_mut().zip(&from.chances).zip(&to.chances) {
            *sum += weight * (to - from);
        }
        let (sum, from, to) = (&mut self.totals, &from.totals, &to.totals);
        sum.wear += weight * (to.wear - from.wear);
        sum.up += weight * (to.up - from.up);
        sum.full += weight * (to.full - from.full);
        sum.held += weight * (to.held - from.held);
        sum.served += weight * (to.served - from.served);
        sum.dropped += weight * (to.dropped - from.dropped);
        sum.failed += weight * (to.failed - from.failed);
    }
}

pub(super) struct Stepper<'a> {
    server: &'a Server,
    loads: Vec<Load>,
    /// Scratch: the inverse pivots of the elimination.
    inverses: Vec<f64>,
}

impl<'a> Stepper<'a> {
    pub fn new(server: &'a Server) -> Self {
        let mut loads: Vec<Load> = (0..=server.capacity).map(|at| server.load(at)).collect();
        loads[0].service = 0.0;
        Self { server, inverses: vec![0.0; loads.len()], loads }
    }

    /// The state `span` later, and its relative error. A queue that falls below `shortest` restarts.
    pub fn step(&mut self, from: &State, span: f64, shortest: usize) -> (State, f64) {
        let (mut best, mut rough, mut trial) = (from.clone(), from.clone(), from.clone());
        for parts in 1..=ORDER {
            trial.chances.copy_from_slice(&from.chances);
            trial.totals = from.totals;
            for _ in 0..parts {
                self.euler(&mut trial, span / parts as f64, shortest);
            }
            best.add(weight(parts, 1), from, &trial);
            if parts > 1 {
                rough.add(weight(parts, 2), from, &trial);
            }
        }
        best.time = from.time + span;
        let moved: f64 = best.chances.iter().zip(&rough.chances).map(|(a, b)| (a - b).abs()).sum();
        let (a, b) = (&best.totals, &rough.totals);
        let gap = |a: f64, b: f64, floor: f64| (a - b).abs() / (a.abs() + floor + TRACE);
        let error = moved / best.scale().abs()
            + gap(a.wear, b.wear, 0.0)
            + gap(a.up, b.up, 0.0)
            + gap(a.held, b.held, 0.0)
            + gap(a.full, b.full, 1e-5 * a.up.abs());
        best.chances.iter_mut().for_each(|chance| *chance = chance.max(0.0));
        (best, error)
    }

    /// How fast the server wears, per unit of uptime.
    pub fn pace(&self, state: &State) -> f64 {
        match self.server.ages_by {
            AgesBy::Uptime => 1.0,
            AgesBy::Work => {
                let busy: f64 = state.chances[1..].iter().sum();
                (busy + TRACE) / (busy + state.chances[0] + TRACE)
            }
        }
    }

    fn euler(&mut self, state: &mut State, span: f64, shortest: usize) {
        let server = self.server;
        let arrivals = span * server.arrival_rate;
        // A new server has done no work, and some hazards are infinite at exactly none.
        let pace =
            self.pace(state).max(if state.totals.up == 0.0 { arrivals.min(1.0) } else { 0.0 });
        let State { chances, totals, .. } = state;
        let wear = totals.wear + span * pace;
        let services = span * server.service.rate(wear);
        let failures = (span * server.hazard(totals.wear, wear)).min(1e30);
        totals.wear = wear;

        // Tridiagonal elimination on column sums. It subtracts nothing, so it loses no digits
        // however many arrivals a step holds.
        let (mut leaving, mut carried) = (1.0, 0.0);
        let rows = chances.iter_mut().zip(&mut self.inverses).zip(&self.loads).skip(shortest);
        for ((chance, inverse), load) in rows {
            let excess = 1.0 + failures * load.failure + services * load.service * leaving;
            *inverse = 1.0 / (excess + if load.length < server.capacity { arrivals } else { 0.0 });
            *chance += carried + TRACE;
            (leaving, carried) = (excess * *inverse, arrivals * *inverse * *chance);
        }
        let mut flow = 0.0;
        let rows = chances.iter_mut().zip(&self.inverses).zip(&self.loads).skip(shortest);
        let mut sums = Totals::default();
        for ((chance, inverse), load) in rows.rev() {
            *chance = (*chance + flow) * inverse;
            flow = services * load.service * *chance;
            let requests = load.length as f64 * *chance;
            sums.up += *chance;
            sums.held += requests;
            sums.served += flow;
            sums.failed += load.failure * *chance;
            sums.dropped += load.failure * requests;
        }
        totals.up += span * sums.up;
        totals.full += span * chances[server.capacity];
        totals.held += span * sums.held;
        totals.served += sums.served;
        totals.failed += failures * sums.failed;
        // What flows out of the shortest queue restarts, with the rest of that queue in it.
        totals.dropped += failures * sums.dropped + flow * shortest.saturating_sub(1) as f64;
    }
}

/// The Lagrange weight of the result in `parts` parts, among those in `fewest` to `ORDER` parts.
fn weight(parts: usize, fewest: usize) -> f64 {
    let others = (fewest..=ORDER).filter(|other| *other != parts);
    others.map(|other| parts as f64 / (parts as f64 - other as f64)).product()
}
