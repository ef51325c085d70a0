//! Units on the throw-away systemd of `.ci/with-systemd`.

use std::io::{Read, Write};
use std::os::unix::net::{UnixListener, UnixStream};
use std::path::Path;
use std::process::Command;
use std::sync::mpsc;
use std::sync::{PoisonError, RwLock, RwLockReadGuard, RwLockWriteGuard};

use serde_json::Value;

use super::{Daemon, Site, stderr, stdout, wait_until};

static TURN: RwLock<()> = RwLock::new(());

fn refuse_a_real_host() {
    let container = std::fs::read_to_string("/run/systemd/container").unwrap_or_default();
    assert_eq!(container.trim(), "with-systemd", "run this test under .ci/with-systemd");
}

/// Held by a test that touches only its own units.
pub fn shared() -> RwLockReadGuard<'static, ()> {
    refuse_a_real_host();
    TURN.read().unwrap_or_else(PoisonError::into_inner)
}

/// Held by a test that disturbs systemd or D-Bus as a whole.
pub fn exclusive() -> RwLockWriteGuard<'static, ()> {
    refuse_a_real_host();
    TURN.write().unwrap_or_else(PoisonError::into_inner)
}

/// Runs a program that must succeed, and returns what it printed.
#[track_caller]
pub fn tool(program: &str, args: &[&str]) -> String {
    refuse_a_real_host();
    let output = Command::new(program).args(args).output().unwrap();
    assert!(output.status.success(), "{program} {args:?}: {}", stderr(&output));
    stdout(&output).trim().into()
}

#[track_caller]
pub fn systemctl(args: &[&str]) -> String {
    tool("systemctl", args)
}

/// The journal's entries with these `FIELD=value` pairs.
pub fn journal(matches: &[&str]) -> Vec<Value> {
    let lines = tool("journalctl", &[&["--quiet", "--output=json"], matches].concat());
    lines.lines().map(|line| serde_json::from_str(line).unwrap()).collect()
}

/// A way to the system bus, on which the first call of one method is held up.
pub struct SlowBus {
    address: String,
    held: mpsc::Receiver<mpsc::Sender<()>>,
}

impl SlowBus {
    pub fn holding_back(method: &'static str, socket: &Path) -> Self {
        refuse_a_real_host();
        let (listener, (hold, held)) = (UnixListener::bind(socket).unwrap(), mpsc::channel());
        std::thread::spawn(move || {
            for mut client in listener.incoming().flatten() {
                let mut bus = UnixStream::connect("/run/dbus/system_bus_socket").unwrap();
                let (mut from, mut to) = (bus.try_clone().unwrap(), client.try_clone().unwrap());
                std::thread::spawn(move || std::io::copy(&mut from, &mut to));
                let (hold, mut bytes) = (hold.clone(), [0; 4096]);
                std::thread::spawn(move || {
                    while let Ok(length @ 1..) = client.read(&mut bytes) {
                        if String::from_utf8_lossy(&bytes[..length]).contains(method) {
                            let (release, released) = mpsc::channel();
                            let _ = hold.send(release);
                            let _ = released.recv();
                        }
                        let _ = bus.write_all(&bytes[..length]);
                    }
                });
            }
        });
        Self { address: format!("unix:path={}", socket.display()), held }
    }

    pub fn start_daemon(&self, site: &Site) -> Daemon {
        let mut command = site.command(&["run"]);
        command.env("DBUS_SYSTEM_BUS_ADDRESS", &self.address);
        site.spawn(command)
    }

    /// Waits for the call, and lets it through after `act`.
    pub fn meanwhile(self, act: impl FnOnce()) {
        let _release = self.held.recv_timeout(std::time::Duration::from_secs(60)).unwrap();
        act();
    }
}

/// A service, which is stopped when this is dropped.
pub struct Unit {
    pub name: String,
}

impl Unit {
    /// `text` is the whole unit file.
    pub fn install(name: &str, text: &str) -> Self {
        refuse_a_real_host();
        let name = format!("{name}.service");
        std::fs::write(format!("/etc/systemd/system/{name}"), text).unwrap();
        Self { name }
    }

    /// `settings` begin in the `[Service]` section.
    pub fn start(name: &str, settings: &str) -> Self {
        let unit = Self::install(name, &format!("[Service]\nLimitCORE=0\n{settings}\n"));
        unit.ask("start");
        unit
    }

    #[track_caller]
    pub fn ask(&self, verb: &str) {
        systemctl(&[verb, &self.name]);
    }

    pub fn show(&self, property: &str) -> String {
        systemctl(&["show", "--value", "--property", property, &self.name])
    }

    pub fn pid(&self) -> u32 {
        self.show("MainPID").parse().unwrap()
    }

    /// Kills its main process, and waits for systemd to start the next.
    #[track_caller]
    pub fn crash(&self) {
        let killed = self.pid();
        super::signal(killed, super::Signal::KILL);
        super::wait_until("a new run", || ![0, killed].contains(&self.pid()));
    }

    #[track_caller]
    pub fn await_state(&self, state: &str) {
        wait_until(&format!("{} to be {state}", self.name), || self.show("ActiveState") == state);
    }
}

impl Drop for Unit {
    fn drop(&mut self) {
        if std::thread::panicking() {
            let log = Command::new("journalctl").args(["-n40", "--unit", &self.name]).output();
            eprintln!("{}", log.as_ref().map(stdout).unwrap_or_default());
        }
        let _ = Command::new("systemctl").args(["stop", "--no-block", &self.name]).output();
    }
}
