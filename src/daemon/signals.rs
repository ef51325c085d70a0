//! The signals that people and tools send to a daemon.

use std::io;

use futures_util::StreamExt;
use libc::{
    SIGALRM, SIGHUP, SIGINT, SIGIO, SIGPROF, SIGPWR, SIGQUIT, SIGTERM, SIGUSR1, SIGUSR2, SIGVTALRM,
    SIGXCPU, SIGXFSZ,
};

/// These ask other daemons to reopen a log or dump their state, or come from a timer or a limit.
/// Left alone they would kill us, and every command with us. They are caught, since children would
/// inherit an order to ignore them. SIGABRT stays fatal, for systemd's watchdog.
const STRAY: [i32; 10] =
    [SIGUSR1, SIGUSR2, SIGQUIT, SIGALRM, SIGVTALRM, SIGPROF, SIGIO, SIGPWR, SIGXCPU, SIGXFSZ];

/// Not every architecture has it.
#[cfg(any(target_arch = "x86_64", target_arch = "aarch64"))]
const STACK_FAULT: Option<i32> = Some(libc::SIGSTKFLT);
#[cfg(not(any(target_arch = "x86_64", target_arch = "aarch64")))]
const STACK_FAULT: Option<i32> = None;

pub enum Command {
    Reload,
    Stop,
}

pub struct Signals(signal_hook_tokio::Signals);

impl Signals {
    pub fn catch() -> io::Result<Self> {
        let signals = signal_hook_tokio::Signals::new([SIGHUP, SIGINT, SIGTERM])?;
        for signal in
            STRAY.into_iter().chain(STACK_FAULT).chain(libc::SIGRTMIN()..=libc::SIGRTMAX())
        {
            // An emulator or a debugger may keep one for itself.
            let _ = signals.handle().add_signal(signal);
        }
        Ok(Self(signals))
    }

    pub async fn next(&mut self) -> Option<Command> {
        loop {
            match self.0.next().await? {
                SIGHUP => return Some(Command::Reload),
                SIGINT | SIGTERM => return Some(Command::Stop),
                // Writing about it might raise it again.
                SIGXFSZ => {}
                other => tracing::warn!(
                    "ignored {}: SIGHUP reloads rejuvd, and SIGTERM stops it",
                    crate::os::exit::signal_name(other)
                ),
            }
        }
    }
}
