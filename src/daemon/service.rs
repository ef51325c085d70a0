//! Tells systemd how the daemon itself is doing. Outside systemd none of this has any effect.

use sd_notify::NotifyState;
use tokio::time::{Interval, MissedTickBehavior};

use crate::os::blocking;

pub fn ready(processes: usize) {
    let status =
        format!("watching {processes} {}", if processes == 1 { "process" } else { "processes" });
    tell(move || sd_notify::notify(&[NotifyState::Ready, NotifyState::Status(&status)]));
}

pub fn stopping() {
    tell(|| sd_notify::notify(&[NotifyState::Stopping]));
}

/// The socket blocks while systemd is too busy to read it.
fn tell(send: impl FnOnce() -> std::io::Result<()> + Send + 'static) {
    if std::env::var_os("NOTIFY_SOCKET").is_some() {
        tokio::task::spawn_local(blocking(send));
    }
}

/// Fed from the main loop, so that a stuck loop gets the daemon restarted.
pub struct Watchdog(Option<Interval>);

impl Watchdog {
    pub fn new() -> Self {
        let period =
            sd_notify::watchdog_enabled().map(|limit| limit / 3).filter(|period| !period.is_zero());
        Self(period.map(|period| {
            let mut interval = tokio::time::interval(period);
            interval.set_missed_tick_behavior(MissedTickBehavior::Delay);
            interval
        }))
    }

    pub async fn feed(&mut self) {
        let Some(interval) = &mut self.0 else { return std::future::pending().await };
        interval.tick().await;
        tell(|| sd_notify::notify(&[NotifyState::Watchdog]));
    }
}
