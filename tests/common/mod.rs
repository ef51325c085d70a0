//! Runs the real binary in a folder of its own.

#![allow(dead_code, clippy::unwrap_used, clippy::expect_used)]

pub mod containers;
pub mod pages;
pub mod prometheus;
pub mod services;
pub mod systemd;
pub mod units;
pub mod web;

use std::fs::File;
use std::os::unix::fs::PermissionsExt;
use std::path::PathBuf;
use std::process::{Child, Command, ExitStatus, Output};
use std::time::{Duration, Instant};

pub use rustix::process::Signal;
use rustix::process::{Pid, kill_process};
use serde_json::Value;

const PATIENCE: Duration = Duration::from_secs(60);

/// The binary. `REJUVD_BINARY` points at a copy, for users who cannot reach the build folder.
pub fn binary() -> PathBuf {
    std::env::var_os("REJUVD_BINARY").unwrap_or(env!("CARGO_BIN_EXE_rejuvd").into()).into()
}

/// Waits for `look` to find something.
#[track_caller]
pub fn wait_for<T>(what: &str, mut look: impl FnMut() -> Option<T>) -> T {
    let began = Instant::now();
    loop {
        if let Some(found) = look() {
            return found;
        }
        assert!(began.elapsed() < PATIENCE, "gave up waiting for {what}");
        std::thread::sleep(Duration::from_millis(15));
    }
}

#[track_caller]
pub fn wait_until(what: &str, mut holds: impl FnMut() -> bool) {
    wait_for(what, || holds().then_some(()));
}

/// Only for a process that the test, or its daemon, started.
pub fn signal(pid: u32, signal: Signal) {
    kill_process(Pid::from_raw(pid as i32).unwrap(), signal).unwrap();
}

pub fn is_alive(pid: u32) -> bool {
    std::fs::read_to_string(format!("/proc/{pid}/stat")).is_ok_and(|stat| !stat.contains(") Z "))
}

pub fn pid_of(event: &Value) -> u32 {
    event["pid"].as_u64().unwrap() as u32
}

pub fn stdout(output: &Output) -> String {
    String::from_utf8_lossy(&output.stdout).into_owned()
}

pub fn stderr(output: &Output) -> String {
    String::from_utf8_lossy(&output.stderr).into_owned()
}

/// A folder with a configuration file and a state folder.
pub struct Site {
    dir: tempfile::TempDir,
}

impl Site {
    /// `{dir}` in `config` stands for the folder.
    pub fn new(config: &str) -> Self {
        let site = Self { dir: tempfile::tempdir().unwrap() };
        site.configure(config);
        site
    }

    pub fn path(&self, name: &str) -> PathBuf {
        self.dir.path().join(name)
    }

    /// Replaces the file, as an editor does.
    pub fn write(&self, name: &str, text: &str) -> PathBuf {
        let draft = self.path("draft");
        std::fs::write(&draft, text.replace("{dir}", self.dir.path().to_str().unwrap())).unwrap();
        std::fs::set_permissions(&draft, PermissionsExt::from_mode(0o644)).unwrap();
        std::fs::rename(draft, self.path(name)).unwrap();
        self.path(name)
    }

    /// Another process writes it, since a file that a forked test still holds open cannot be executed.
    pub fn write_program(&self, name: &str, text: &str) {
        let (text, program) = (self.write(&format!("{name}.txt"), text), self.path(name));
        assert!(Command::new("install").args([text, program]).status().unwrap().success());
    }

    pub fn read(&self, name: &str) -> String {
        std::fs::read_to_string(self.path(name)).unwrap_or_default()
    }

    pub fn configure(&self, config: &str) {
        self.write("rejuvd.toml", &format!("state_dir = \"state\"\n{config}"));
    }

    pub fn command(&self, args: &[&str]) -> Command {
        let mut command = Command::new(binary());
        command.current_dir(self.dir.path()).args(["--config", "rejuvd.toml"]).args(args);
        command
    }

    pub fn run(&self, args: &[&str]) -> Output {
        self.command(args).output().unwrap()
    }

    /// What a command prints, which must succeed.
    #[track_caller]
    pub fn text(&self, args: &[&str]) -> String {
        let output = self.run(args);
        assert!(output.status.success(), "{}", stderr(&output));
        stdout(&output)
    }

    /// The error of a command, which must refuse its input.
    #[track_caller]
    pub fn refusal(&self, args: &[&str]) -> String {
        let output = self.run(args);
        assert_eq!(output.status.code(), Some(2), "{}{}", stdout(&output), stderr(&output));
        stderr(&output)
    }

    /// Runs a command that must succeed, with `--json`.
    #[track_caller]
    pub fn json(&self, args: &[&str]) -> Value {
        let output = self.command(args).arg("--json").output().unwrap();
        assert!(output.status.success(), "{args:?}: {}", stderr(&output));
        serde_json::from_slice(&output.stdout).unwrap()
    }

    pub fn start(&self) -> Daemon {
        self.spawn(self.command(&["run"]))
    }

    pub fn start_with_stderr(&self, stderr: impl Into<std::process::Stdio>) -> Daemon {
        let child = self.command(&["run"]).stderr(stderr).spawn().unwrap();
        Daemon { child, log: self.path("daemon.log") }
    }

    /// The daemon's output goes to `daemon.log`, which is shown if the test fails.
    pub fn spawn(&self, mut command: Command) -> Daemon {
        let log = self.path("daemon.log");
        let file = File::options().append(true).create(true).open(&log).unwrap();
        Daemon {
            child: command.stdout(file.try_clone().unwrap()).stderr(file).spawn().unwrap(),
            log,
        }
    }

    pub fn log(&self) -> Vec<Value> {
        let lines = stdout(&self.run(&["log", "--json"]));
        lines.lines().map(|line| serde_json::from_str(line).unwrap()).collect()
    }

    pub fn events(&self, process: &str, kind: &str) -> Vec<Value> {
        self.log()
            .into_iter()
            .filter(|event| event["process"] == process && event["event"] == kind)
            .collect()
    }

    /// The first line of `status` for a process.
    pub fn status(&self, process: &str) -> Value {
        let status: Value =
            serde_json::from_slice(&self.run(&["status", "--json"]).stdout).unwrap();
        let mut rows = status["processes"].as_array().unwrap().iter();
        rows.find(|row| row["process"] == process).cloned().unwrap_or_default()
    }

    /// Waits until the alarm that `status` shows has these words.
    #[track_caller]
    pub fn await_alarm(&self, process: &str, words: &str) {
        wait_until(&format!("an alarm about {process} that says {words:?}"), || {
            self.status(process)["alarm"].as_str().is_some_and(|alarm| alarm.contains(words))
        });
    }

    #[track_caller]
    pub fn await_no_alarm(&self, process: &str) {
        wait_until("the alarm to end", || self.status(process)["alarm"].is_null());
    }

    /// Waits for the `nth` event of a kind, counting from 1.
    #[track_caller]
    pub fn nth(&self, process: &str, kind: &str, nth: usize) -> Value {
        wait_for(&format!("{kind} number {nth} of {process}"), || {
            self.events(process, kind).into_iter().nth(nth - 1)
        })
    }
}

pub struct Daemon {
    child: Child,
    log: PathBuf,
}

impl Daemon {
    pub fn pid(&self) -> u32 {
        self.child.id()
    }

    pub fn end(&mut self, with: Signal) -> ExitStatus {
        signal(self.pid(), with);
        wait_for("the daemon to end", || self.child.try_wait().unwrap())
    }
}

impl Drop for Daemon {
    fn drop(&mut self) {
        if std::thread::panicking() {
            eprintln!("{}", std::fs::read_to_string(&self.log).unwrap_or_default());
        }
        if let Ok(None) = self.child.try_wait() {
            signal(self.pid(), Signal::CONT);
            signal(self.pid(), Signal::TERM);
            let _ = self.child.wait();
        }
    }
}
