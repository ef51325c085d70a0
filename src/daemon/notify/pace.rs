//! When a webhook may be sent its next request.

use std::collections::VecDeque;
use std::time::Duration;

use crate::config::WebhookFormat;
use crate::units::Mono;

/// A longer wait that a service asks for is cut to this.
const LONGEST_HOLD: Duration = Duration::from_secs(3600);

/// At most so many requests in any stretch of this length.
type Rate = (usize, Duration);

const ONE_A_SECOND: Rate = (1, Duration::from_secs(1));
const FIVE_MINUTES: Duration = Duration::from_secs(300);

fn rates(format: WebhookFormat) -> &'static [Rate] {
    match format {
        WebhookFormat::Json => &[],
        // Discord gives no figure, and tells in its answers when to wait longer.
        WebhookFormat::Slack | WebhookFormat::GoogleChat | WebhookFormat::Discord => {
            &[ONE_A_SECOND]
        }
        // A workflow accepts more than its bot may post, so no 429 warns of the second limit.
        WebhookFormat::Teams => &[ONE_A_SECOND, (25, FIVE_MINUTES)],
        // Its bucket holds 60 requests, and gains one every 5 seconds.
        WebhookFormat::Ntfy => &[ONE_A_SECOND, (60, FIVE_MINUTES)],
    }
}

pub struct Pace {
    rates: &'static [Rate],
    /// When the latest requests ended, the latest first. A service counts them no later than that.
    ended: VecDeque<Mono>,
    held_until: Mono,
}

impl Pace {
    pub fn new(format: WebhookFormat) -> Self {
        Self { rates: rates(format), ended: VecDeque::new(), held_until: Mono::default() }
    }

    /// Counts a request. The next one is to wait for `hold` at least.
    pub fn note(&mut self, now: Mono, hold: Duration) {
        self.ended.push_front(now);
        self.ended.truncate(self.rates.iter().map(|(most, _)| *most).max().unwrap_or(0));
        self.held_until = now + hold.min(LONGEST_HOLD);
    }

    pub fn wait(&self, now: Mono) -> Duration {
        let free_at = |&(most, period): &Rate| Some(*self.ended.get(most - 1)? + period);
        self.rates.iter().filter_map(free_at).fold(self.held_until.max(now), Mono::max) - now
    }

    /// Whether its past requests can hold back no more.
    pub fn is_rested(&self, now: Mono) -> bool {
        let counts = |&(_, period): &Rate| self.ended.front().is_some_and(|at| *at + period > now);
        self.held_until <= now && !self.rates.iter().any(counts)
    }
}

#[cfg(test)]
mod tests {
    use super::WebhookFormat::*;
    use super::*;

    fn at(seconds: u64) -> Mono {
        Mono::after_boot(Duration::from_secs(seconds))
    }

    /// The seconds at which 200 requests go, each as soon as it may.
    fn flood(format: WebhookFormat) -> Vec<u64> {
        let (mut pace, mut now) = (Pace::new(format), at(0));
        let send = |_| {
            now = now + pace.wait(now);
            pace.note(now, Duration::ZERO);
            now.since_boot().as_secs()
        };
        (0..200).map(send).collect()
    }

    #[test]
    fn a_flood_keeps_to_the_rate_of_each_service() {
        assert_eq!(flood(Json), [0; 200]);
        for format in [Slack, Discord, GoogleChat] {
            assert_eq!(flood(format), Vec::from_iter(0..200));
        }
        let teams = flood(Teams);
        assert_eq!(teams[23..27], [23, 24, 300, 301]);
        assert!(teams.windows(26).all(|times| times[25] - times[0] >= 300));
        let ntfy = flood(Ntfy);
        assert_eq!(ntfy[59..61], [59, 300]);
        assert!(ntfy.iter().zip(1..).all(|(second, sent)| sent <= 60 + second / 5));
    }

    #[test]
    fn a_hold_is_kept_for_up_to_an_hour() {
        let mut pace = Pace::new(Json);
        pace.note(at(10), Duration::from_secs(30));
        assert_eq!(pace.wait(at(15)), Duration::from_secs(25));
        assert!(!pace.is_rested(at(39)) && pace.is_rested(at(40)));
        pace.note(at(50), Duration::MAX);
        assert_eq!(pace.wait(at(50)), LONGEST_HOLD);
    }

    #[test]
    fn a_request_is_remembered_for_as_long_as_it_counts() {
        let mut pace = Pace::new(Teams);
        pace.note(at(0), Duration::ZERO);
        assert!(!pace.is_rested(at(299)) && pace.is_rested(at(300)));
    }
}
