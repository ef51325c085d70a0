//! Files that do not answer, as on a dead network disk. Other processes are served all the same.

use std::io::{BufRead, BufReader};
use std::path::Path;
use std::process::{Child, Command, Stdio};

use crate::common::systemd::tool;
use crate::common::*;
use crate::{SLEEPER, assert_serves};

/// While it lives, whoever opens the file waits.
struct Lease(Child);

impl Lease {
    fn on(path: &Path) -> Self {
        let script = "import fcntl, os, signal, sys, time
signal.signal(signal.SIGIO, lambda *_: open(sys.argv[1] + '.wanted', 'w').close())
file = os.open(sys.argv[1], os.O_RDONLY)
while True:
    try:
        fcntl.fcntl(file, fcntl.F_SETLEASE, fcntl.F_WRLCK)
        break
    except BlockingIOError:
        time.sleep(0.01)
print('held', flush=True)
time.sleep(600)";
        let mut python = Command::new("python3");
        let mut child =
            python.args(["-c", script]).arg(path).stdout(Stdio::piped()).spawn().unwrap();
        assert!(BufReader::new(child.stdout.take().unwrap()).lines().next().is_some());
        Self(child)
    }
}

impl Drop for Lease {
    fn drop(&mut self) {
        let _ = self.0.kill();
        let _ = self.0.wait();
    }
}

/// Commands of rejuvd would wait for the file too, so this looks at the process alone.
#[track_caller]
fn assert_respawns(site: &Site) {
    let before = site.read("pids");
    signal(before.lines().last().unwrap().parse().unwrap(), Signal::KILL);
    wait_until("a respawn", || site.read("pids") != before);
}

/// Linux breaks a lease after 45 s, which lets a daemon that waits for it go on.
#[track_caller]
fn assert_still_held(lease: &Lease) {
    let locks = std::fs::read_to_string("/proc/locks").unwrap();
    let holder = format!(" {} ", lease.0.id());
    assert!(
        locks.lines().any(|line| line.contains("BREAKING") && line.contains(&holder)),
        "{locks}"
    );
}

const COUNTED: &str = "[process.calm]\ncommand = ['sh', '-c', 'echo $$ >> pids; exec sleep 600']\n";

#[test]
fn a_configuration_that_does_not_answer() {
    let site = Site::new(COUNTED);
    let daemon = site.start();
    wait_until("a run", || !site.read("pids").is_empty());
    let lease = Lease::on(&site.path("rejuvd.toml"));
    signal(daemon.pid(), Signal::HUP);
    wait_until("the reading", || site.path("rejuvd.toml.wanted").exists());
    assert_respawns(&site);
    assert_still_held(&lease);
    drop(lease);
    assert_eq!(site.nth("*", "reload", 1)["by"], "SIGHUP");
}

#[test]
fn a_program_that_does_not_answer() {
    let site = Site::new(&format!("{SLEEPER}[process.slow]\ncommand = ['{{dir}}/sleep', '600']"));
    copy("/bin/sleep", &site.path("sleep"));
    let lease = Lease::on(&site.path("sleep"));
    let _daemon = site.start();
    wait_until("the start", || site.path("sleep.wanted").exists());
    assert_serves(&site);
    assert_still_held(&lease);
    drop(lease);
    site.nth("slow", "ready", 1);
}

/// By another process, since a file that one of our threads has open for writing may be inherited.
fn copy(from: &str, to: &Path) {
    assert!(Command::new("cp").arg(from).arg(to).status().unwrap().success());
}

#[test]
#[ignore = "needs private mounts"]
fn a_directory_of_users_that_does_not_answer() {
    let site = Site::new(&format!("{COUNTED}[process.b]\ncommand = ['sleep', '600']\nuser = '1'"));
    tool("cp", &["/etc/passwd", site.path("passwd").to_str().unwrap()]);
    let script = "mount --bind passwd /etc/passwd && exec $0 --config rejuvd.toml run";
    let mut run = Command::new("unshare");
    run.args(["--mount", "sh", "-c", script]).arg(binary()).current_dir(site.path(""));
    let _daemon = site.spawn(run);
    let first = pid_of(&site.nth("b", "started", 1));
    wait_until("a run", || !site.read("pids").is_empty());
    let lease = Lease::on(&site.path("passwd"));
    signal(first, Signal::KILL);
    wait_until("the lookup", || site.path("passwd.wanted").exists());
    assert_respawns(&site);
    assert_still_held(&lease);
    drop(lease);
    site.nth("b", "ready", 2);
}
