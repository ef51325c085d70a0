//! Linux itself: clocks, /proc, and the one way to spawn, reap and signal processes.

mod blocking;
pub mod clock;
pub mod descendants;
pub mod exit;
pub mod exit_feed;
mod identity;
pub mod launch;
pub mod output;
pub mod pidfd;
pub mod pidfile;
pub mod process;
pub mod procfs;
pub mod reaper;
pub mod subprocess;
pub mod task;

pub use blocking::{block_on, blocking, blocking_in_turn};
pub use identity::identity;
