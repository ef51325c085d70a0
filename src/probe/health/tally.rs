//! Counts the misses of one run's health check. It reads no clock.

use std::time::Duration;

use crate::config::Health;
use crate::units::{Mono, show_duration};

/// A run that is warming up is asked this often at least, since its downtime is being measured.
const WARMING_EVERY: Duration = Duration::from_secs(1);

pub struct Tally<'a> {
    health: &'a Health,
    /// Until the first pass: when the allowance for it ends.
    warming_until: Option<Mono>,
    /// The first of the latest misses in a row, and their number.
    missing: Option<(Mono, u32)>,
}

impl<'a> Tally<'a> {
    /// However old the run, it gets as long as a run that has just stopped answering.
    pub fn new(health: &'a Health, started: Mono, now: Mono) -> Self {
        let fair_try = now + health.every.saturating_mul(health.misses - 1);
        Self { health, warming_until: Some(fair_try.max(started + health.startup)), missing: None }
    }

    pub fn pass(&mut self) {
        (self.warming_until, self.missing) = (None, None);
    }

    /// Counts a check that began at `asked`. If the run now hangs, says since when and why.
    pub fn miss(&mut self, asked: Mono, why: &str) -> Option<(Mono, String)> {
        let (since, misses) = self.missing.get_or_insert((asked, 0));
        *misses = misses.saturating_add(1);
        let finding = match self.warming_until {
            _ if *misses < self.health.misses => return None,
            Some(end) if asked < end => return None,
            Some(_) => format!(
                "it has not passed its health check, and `startup` ({}) is over",
                show_duration(self.health.startup)
            ),
            None => "it stopped passing its health check".into(),
        };
        Some((*since, format!("{finding}: {why}")))
    }

    /// For `lost`, the run could not answer or we could not ask. That is not held against it.
    pub fn excuse(&mut self, lost: Duration) {
        self.missing = None;
        self.warming_until = self.warming_until.map(|end| end + lost);
    }

    /// The wait before the next check.
    pub fn pause(&self, now: Mono) -> Duration {
        match self.warming_until {
            Some(end) if now < end => self.health.every.min(WARMING_EVERY),
            _ => self.health.every,
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::config::Check;

    fn at(seconds: u64) -> Mono {
        Mono::after_boot(Duration::from_secs(seconds))
    }

    fn health() -> Health {
        let check = Check::Tcp(String::new());
        Health {
            check,
            every: at(10).since_boot(),
            timeout: at(5).since_boot(),
            misses: 3,
            startup: at(60).since_boot(),
        }
    }

    /// Misses every check from `now` on. Returns when the run is found hung, and since when.
    fn hang(tally: &mut Tally, mut now: Mono) -> (Mono, Mono) {
        loop {
            if let Some((since, _)) = tally.miss(now, "") {
                return (now, since);
            }
            now = now + tally.pause(now);
        }
    }

    #[test]
    fn blips_are_forgiven_and_a_hang_dates_from_its_first_miss() {
        let health = health();
        let mut tally = Tally::new(&health, at(0), at(0));
        for start in [100, 130, 160] {
            tally.pass();
            assert_eq!((tally.miss(at(start), ""), tally.miss(at(start + 10), "")), (None, None));
        }
        tally.pass();
        assert_eq!(hang(&mut tally, at(200)), (at(220), at(200)));
        assert_eq!(hang(&mut tally, at(230)), (at(230), at(200)));
    }

    #[test]
    fn a_new_run_has_its_startup_and_an_old_one_a_fair_try() {
        let health = health();
        for (met, found) in [(0, 60), (59, 79), (5000, 5020)] {
            assert_eq!(hang(&mut Tally::new(&health, at(0), at(met)), at(met)).0, at(found));
        }
    }

    #[test]
    fn lost_time_breaks_a_row_of_misses_and_does_not_use_up_the_startup() {
        let health = health();
        let mut tally = Tally::new(&health, at(0), at(0));
        tally.excuse(at(500).since_boot());
        assert_eq!(hang(&mut tally, at(510)).0, at(560));
        tally.pass();
        assert_eq!((tally.miss(at(600), ""), tally.miss(at(610), "")), (None, None));
        tally.excuse(at(90).since_boot());
        assert_eq!(hang(&mut tally, at(700)), (at(720), at(700)));
    }
}
