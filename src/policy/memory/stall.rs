//! Tells a run that does nothing but wait for memory from one that is throttled now and then.

use std::time::Duration;

use crate::policy::fact::Pressure;
use crate::units::Mono;

/// It is judged over stretches of at least this. The kernel throttles for up to 2 s at a time.
const STRETCH: Duration = Duration::from_millis(3500);
/// It has stalled in a stretch if it waited for this share of it.
const STALLED: f64 = 0.75;
/// A stall that has gone on for this long is not going to pass.
const LASTING: Duration = Duration::from_secs(25);

#[derive(Default)]
pub struct Stall {
    /// When the current stretch began, and the kernel's count then.
    stretch: Option<(Mono, Pressure)>,
    /// From when until when it is known to have stalled without a break.
    span: Option<(Mono, Mono)>,
}

impl Stall {
    /// `pressure` is `None` while no memory is full.
    pub fn follow(&mut self, now: Mono, pressure: Option<Pressure>) {
        let (Some((began, before)), Some(pressure)) = (self.stretch, pressure) else {
            *self = Self { stretch: pressure.map(|pressure| (now, pressure)), span: None };
            return;
        };
        if now - began < STRETCH {
            return;
        }
        let has_stalled = match (before, pressure) {
            (Pressure::Stalled(before), Pressure::Stalled(total)) => {
                total - before >= STALLED * (now - began).as_secs_f64()
            }
            (Pressure::Throttled(before), Pressure::Throttled(count)) => count > before,
            _ => false,
        };
        self.span = has_stalled.then(|| (self.span.map_or(began, |(since, _)| since), now));
        self.stretch = Some((now, pressure));
    }

    pub fn is_on(&self) -> bool {
        self.span.is_some()
    }

    /// When it began, once it has lasted.
    pub fn lasting_since(&self) -> Option<Mono> {
        self.span.filter(|(since, until)| *until - *since >= LASTING).map(|(since, _)| since)
    }
}
