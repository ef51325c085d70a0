//! Follows a run with steps that adapt, and measures a restart at any age.

use super::step::{ORDER, State, Stepper, Totals};
use super::{Measures, Policy, Server};

/// The relative error allowed in one step, as estimated for a result one order less accurate.
const TOLERANCE: f64 = 1e-6;

/// A run is over once its chance of going on is this small.
const NEGLIGIBLE: f64 = 1e-9;

/// The work allowed, in steps times lengths of the queue.
const BUDGET: usize = 100_000_000;

/// What a step costs besides its lengths, in the same unit.
const OVERHEAD: usize = 100;

/// The most chances that the stored path may hold.
const MEMORY: usize = 20_000_000;

/// The equations cannot be solved accurately within the bounds on work and memory.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct TooHard;

pub(crate) struct Solver<'a> {
    server: &'a Server,
    stepper: Stepper<'a>,
    /// A run that is never restarted, after each step.
    path: Vec<State>,
    spent: usize,
}

impl<'a> Solver<'a> {
    pub fn new(server: &'a Server) -> Result<Self, TooHard> {
        let mut solver = Self { server, stepper: Stepper::new(server), path: Vec::new(), spent: 0 };
        let mut chances = vec![0.0; server.capacity + 1];
        chances[0] = 1.0;
        let mut state = State { time: 0.0, chances, totals: Totals::default() };
        let mut span = 1e-3 * solver.moment().min(server.lifetime.mean());
        while !is_over(&state) {
            if solver.path.len() * (server.capacity + OVERHEAD) > MEMORY {
                return Err(TooHard);
            }
            let next = solver.advance(&state, &mut span, 0)?;
            solver.path.push(std::mem::replace(&mut state, next));
        }
        solver.path.push(state);
        Ok(solver)
    }

    /// The measures with restarts at the uptime `age`, which is above 0, or with none.
    pub fn measure(&mut self, age: Option<f64>) -> Result<Measures, TooHard> {
        let due = age.unwrap_or(f64::INFINITY);
        let next = self.path.partition_point(|state| state.time <= due);
        let mut state = self.path[next.saturating_sub(1)].clone();
        if next < self.path.len() && state.time < due {
            // This is part of a step that was accurate as a whole.
            state = self.stepper.step(&state, due - state.time, 0).0;
        }
        let threshold = match self.server.policy {
            Policy::Timer => self.server.capacity,
            Policy::Idle { threshold } => threshold,
        };
        for (length, chance) in state.chances.iter_mut().enumerate().take(threshold + 1) {
            state.totals.dropped += length as f64 * std::mem::take(chance);
        }
        let (mut span, mut wait) = (0.2 * self.moment(), 0.0);
        while !is_over(&state) {
            let common = state.alive() > 1e-3;
            state = self.advance(&state, &mut span, threshold + 1)?;
            if common {
                wait = state.time - due;
            }
        }

        let Totals { up, full, held, served, dropped, failed, .. } = state.totals;
        let Server { arrival_rate, failure_downtime, restart_downtime, .. } = *self.server;
        let failed = if age.is_some() { failed.clamp(0.0, 1.0) } else { 1.0 };
        let down = failed * failure_downtime + (1.0 - failed) * restart_downtime;
        let unavailability = down / (up + down);
        let loss = ((dropped / arrival_rate + down + full) / (up + down)).clamp(0.0, 1.0);
        let response = held / served;
        let sound = (unavailability + loss + response).is_finite();
        sound.then_some(Measures { age, unavailability, loss, response, wait }).ok_or(TooHard)
    }

    /// Rising ages that some runs reach. They lie close together where much changes.
    pub(super) fn landmarks(&self) -> Vec<f64> {
        // Each age costs the idle policy a solution of its own.
        let stride = if self.server.policy == Policy::Timer { 1 } else { 4 };
        let (mut ages, mut last) = (Vec::new(), (0, 0.0));
        for (index, state) in self.path.iter().enumerate().skip(1) {
            let far = index >= last.0 + stride && state.time > 1.002 * last.1;
            if far || state.time > 1.5 * last.1 {
                ages.push(state.time);
                last = (index, state.time);
                if state.alive() < 1e-6 * state.scale() {
                    break;
                }
            }
        }
        ages
    }

    /// About the time from one arrival or departure to the next.
    fn moment(&self) -> f64 {
        1.0 / (self.server.arrival_rate + self.server.service.start)
    }

    /// Takes one accurate step of at most `span`, and leaves there the span to try next.
    fn advance(&mut self, from: &State, span: &mut f64, shortest: usize) -> Result<State, TooHard> {
        // The service rate has a corner at its floor, which a step must not straddle.
        let floor_at = self.server.service.floor_at;
        let left = floor_at - from.totals.wear;
        if left > 1e-6 * floor_at {
            *span = span.min(left / self.stepper.pace(from));
        }
        loop {
            self.spent += self.server.capacity + OVERHEAD;
            if self.spent > BUDGET || !span.is_normal() {
                return Err(TooHard);
            }
            let (state, error) = self.stepper.step(from, *span, shortest);
            let change = 0.85 * (TOLERANCE / error).powf(1.0 / ORDER as f64);
            *span *= if change.is_nan() { 0.1 } else { change.clamp(0.1, 4.0) };
            if error <= TOLERANCE {
                return Ok(state);
            }
        }
    }
}

fn is_over(state: &State) -> bool {
    state.alive() <= NEGLIGIBLE * state.scale()
}
