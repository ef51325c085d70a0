//! Children, hooks and clients that misbehave, beside a process that still has to be served.

use std::io::{BufRead, BufReader, Read, Write};
use std::os::unix::net::UnixStream;
use std::process::{Command, Stdio};

use rustix::process::{Pid, Resource, Rlimit, prlimit};

use crate::common::*;
use crate::{SLEEPER, assert_serves};

/// Short lines, and one line with no end. Each counts the megabytes that it has written.
const FLOODS: &str = "
[process.lines]
command = ['sh', '-c', 'while :; do yes $(seq -s- 99) | head -c 1000000; echo >> lines; done']
[process.endless]
command = ['sh', '-c', 'while :; do yes | tr -d [:space:] | head -c 1000000; echo >> endless; done']";

fn heap_kib(daemon: &Daemon) -> u64 {
    let status = std::fs::read_to_string(format!("/proc/{}/status", daemon.pid())).unwrap();
    let (_, rest) = status.split_once("RssAnon:").unwrap();
    rest.split_whitespace().next().unwrap().parse().unwrap()
}

fn assert_weathers_floods(site: &Site, daemon: &Daemon) {
    let written = || site.read("lines").len().min(site.read("endless").len());
    wait_until("the floods", || written() >= 1);
    assert_serves(site);
    let (heap, so_far) = (heap_kib(daemon), written());
    wait_until("10 MB more", || written() >= so_far + 5);
    let later = heap_kib(daemon);
    assert!(later < heap + 2048, "from {heap} KiB to {later} KiB");
}

#[test]
fn a_flood_of_output_takes_no_memory_and_starves_nobody() {
    let site = Site::new(&format!("{SLEEPER}{FLOODS}"));
    let daemon = site.start_with_stderr(Stdio::null());
    assert_weathers_floods(&site, &daemon);
}

#[test]
fn output_that_nobody_reads_is_dropped_and_counted() {
    let site = Site::new(&format!("{SLEEPER}{FLOODS}"));
    let (reader, writer) = std::io::pipe().unwrap();
    let daemon = site.start_with_stderr(writer);
    // Dropped first, which frees even a daemon that is stuck in a write.
    let reader = BufReader::new(reader);
    assert_weathers_floods(&site, &daemon);
    let mut lines = reader.lines().take(10_000).map(Result::unwrap);
    assert!(lines.any(|line| line.starts_with("rejuvd: dropped ")));
}

#[test]
fn a_storm_of_crashes_is_all_logged_and_starves_nobody() {
    let site = Site::new(&format!(
        "{SLEEPER}[process.storm]\nreplicas = 20\nmax_backoff = '100ms'
         command = ['sh', '-c', '[ -e over ] && echo >> up && exec sleep 600; echo >> crashes; exit 1']"
    ));
    let mut daemon = site.start();
    wait_until("the storm", || site.read("crashes").len() >= 200);
    assert_serves(&site);
    site.write("over", "");
    wait_until("all to be up", || site.read("up").len() == 20);
    assert!(daemon.end(Signal::TERM).success());
    assert_eq!(site.events("storm", "failed").len(), site.read("crashes").len());
    assert!(site.nth("storm", "alarm", 1).to_string().contains("does not stay up"));
}

#[test]
fn hooks_that_hang_are_killed_with_their_children_and_give_up_their_turn() {
    let hang =
        |file| format!("['sh', '-c', 'trap \"\" TERM; sleep 600 & echo $! >> {file}; wait']");
    let site = Site::new(&format!(
        "{SLEEPER}[process.stuck]\ncommand = ['sleep', '600']\nhook_timeout = '1s'
         before = {0}\nafter = {0}\non_event = {0}",
        hang("hung")
    ));
    let _daemon = site.start();
    let pid = pid_of(&site.nth("stuck", "started", 1));
    site.json(&["restart", "stuck", "--no-wait"]);
    assert_serves(&site);
    assert!(site.nth("stuck", "alarm", 1).to_string().contains("may still be drained"));
    wait_until("every hook to be gone", || {
        let hung = site.read("hung");
        hung.lines().count() >= 3 && !hung.lines().any(|pid| is_alive(pid.parse().unwrap()))
    });
    assert!(is_alive(pid));
}

#[test]
fn clients_that_never_read_or_never_write_lose_their_places() {
    let site = Site::new(SLEEPER);
    let _daemon = site.start();
    site.nth("calm", "ready", 1);
    site.json(&["reload"]);
    let connect = || UnixStream::connect(site.path("state/control")).unwrap();
    // The refusal quotes the request, so it is more than the socket holds.
    let mut deaf = connect();
    writeln!(deaf, r#"{{"request":"{}"}}"#, "x".repeat(900_000)).unwrap();
    let mute: Vec<_> = (0..40).map(|_| connect()).collect();
    assert_serves(&site);
    assert_eq!((&mute[0]).read(&mut [0]).unwrap(), 0);
    wait_until("the daemon to hang up", || deaf.write(b" ").is_err());
}

#[test]
fn a_restart_ends_a_whole_family_but_no_stranger_that_looks_like_it() {
    let site = Site::new(
        "[process.a]
         command = ['sh', '-c', 'setsid sh -c \"sleep 600 & echo \\$! > grandchild; wait\" & wait']",
    );
    let _daemon = site.start();
    let grandchild: u32 = wait_for("a grandchild", || site.read("grandchild").trim().parse().ok());
    let limits = std::fs::read_to_string(format!("/proc/{grandchild}/limits")).unwrap();
    let mark = limits.split_once("Max file locks").unwrap().1.split_whitespace().next().unwrap();
    let mark = Rlimit { current: Some(mark.parse().unwrap()), maximum: None };
    let mut stranger = Command::new("cat").stdin(Stdio::piped()).spawn().unwrap();
    prlimit(Some(Pid::from_child(&stranger)), Resource::Locks, mark).unwrap();
    site.nth("a", "ready", 1);
    assert_eq!(site.json(&["restart", "a"])["ok"], true);
    site.nth("a", "ready", 2);
    assert!(!is_alive(grandchild));
    // It ends with its input, unless it was signalled.
    assert!(stranger.wait().unwrap().success());
}
