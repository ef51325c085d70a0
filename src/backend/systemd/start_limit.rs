//! Counts starts as systemd does for `StartLimitBurst=`, which it does not publish.

use std::time::Duration;

use crate::units::Mono;

#[derive(Default)]
pub struct StartLimit {
    pub interval: Duration,
    pub burst: usize,
    starts: Vec<Mono>,
}

impl StartLimit {
    pub fn note_start(&mut self, at: Mono) {
        self.starts.push(at);
        let surplus = self.starts.len().saturating_sub(self.burst.min(1000));
        self.starts.drain(..surplus);
    }

    /// When a restart fits, with one start to spare for a crash where the limit allows it.
    pub fn free_at(&self) -> Mono {
        let tolerated = self.burst.saturating_sub(2);
        let crowding = self.starts.iter().rev().nth(tolerated).filter(|_| !self.interval.is_zero());
        crowding
            .map_or(Mono::default(), |start| *start + self.interval + Duration::from_millis(100))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_restart_leaves_one_start_for_a_crash() {
        let at = |seconds| Mono::after_boot(Duration::from_secs(seconds));
        let mut limit =
            StartLimit { interval: Duration::from_secs(10), burst: 5, starts: Vec::new() };
        (1..=3).for_each(|second| limit.note_start(at(second)));
        assert_eq!(limit.free_at(), at(0));
        limit.note_start(at(4));
        assert_eq!(limit.free_at(), at(11) + Duration::from_millis(100));
    }
}
