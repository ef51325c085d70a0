//! What every backend must do, tried with the real daemon on real processes.
//!
//! A backend joins with a [`Fixture`] in `fixtures.rs`, and a line at the end of this file.

#![allow(clippy::unwrap_used)]

#[path = "../common/mod.rs"]
mod common;
mod fixtures;

use common::units::{assert_none, outwait};
use common::*;
use fixtures::Fixture;

/// No planned restart comes by itself.
const SCHEDULE: &str = "min_age = '100ms'\nestimator = 'fixed'\ninitial_age = '1h'";

/// The service, watched as `p`, with its first run ready.
struct Rig<F> {
    daemon: Daemon,
    service: F,
    site: Site,
    first: u32,
}

impl<F: Fixture> Rig<F> {
    fn new(keys: &str) -> Self {
        let site = Site::new("");
        site.write_program("service", fixtures::SERVICE);
        let (service, target) = F::set_up(&site);
        site.configure(&format!("[process.p]\n{target}\n{SCHEDULE}\n{keys}"));
        assert_eq!(site.json(&["check"])["ok"], true);
        let daemon = site.start();
        site.nth("p", "ready", 1);
        let first = pid_of(&site.nth("p", "started", 1));
        wait_until("the service to name itself", || site.read("pid").trim() == first.to_string());
        Self { daemon, service, site, first }
    }

    /// The kinds of event that tell of runs, in order.
    fn story(&self) -> Vec<String> {
        let told = ["started", "ready", "failed", "stopped", "rejuvenated", "alarm"];
        let kinds = self.site.log().into_iter().filter(|event| event["process"] == "p");
        let kinds = kinds.map(|event| event["event"].as_str().unwrap().to_string());
        kinds.filter(|kind| told.contains(&&**kind)).collect()
    }

    fn await_second_run(&self) {
        self.site.nth("p", "ready", 2);
        let second = pid_of(&self.site.nth("p", "started", 2));
        assert!(second != self.first && is_alive(second) && !is_alive(self.first));
    }
}

fn a_run_is_measured_and_has_a_version<F: Fixture>() {
    let rig = Rig::<F>::new(
        "sample_every = '50ms'\nonset = { reading = 'fds', above = 1 }\nversion_command = ['echo', '7']",
    );
    assert_eq!(rig.site.nth("p", "aged", 1)["reading"], "fds");
    assert_eq!(rig.site.nth("p", "version", 1)["version"], "7");
    assert_eq!(rig.site.status("p")["pid"], rig.first);
}

fn a_crash_is_one_failure<F: Fixture>() {
    let mut rig = Rig::<F>::new("");
    signal(rig.first, Signal::KILL);
    assert_eq!(rig.site.nth("p", "failed", 1)["cause"], "killed by SIGKILL");
    rig.service.supervise(&rig.site);
    rig.await_second_run();
    assert_eq!(rig.story(), ["started", "ready", "failed", "started", "ready"]);
}

fn a_restart_replaces_the_run_between_its_hooks<F: Fixture>() {
    let hook = "['sh', '-c', 'echo $REJUVD_HOOK $REJUVD_PID >> {dir}/hooks']";
    let rig = Rig::<F>::new(&format!("before = {hook}\nafter = {hook}"));
    assert!(rig.site.run(&["restart", "p"]).status.success());
    rig.await_second_run();
    assert_eq!(rig.story(), ["started", "ready", "rejuvenated", "started", "ready"]);
    assert_eq!(
        rig.site.read("terminated").trim(),
        rig.first.to_string(),
        "it was not asked to stop"
    );
    let second = pid_of(&rig.site.nth("p", "started", 2));
    assert_eq!(rig.site.read("hooks"), format!("before {}\nafter {second}\n", rig.first));
}

fn a_run_that_hangs_is_replaced<F: Fixture>() {
    let check = "command = ['sh', '-c', 'test ! -e {dir}/hangs-$REJUVD_PID']";
    let rig = Rig::<F>::new(&format!("health = {{ {check}, every = '50ms', misses = 2 }}"));
    rig.site.write(&format!("hangs-{}", rig.first), "");
    rig.await_second_run();
    assert_eq!(rig.site.nth("p", "failed", 1)["hung"], true);
    assert_eq!(rig.story(), ["started", "ready", "failed", "started", "ready"]);
}

fn a_run_that_could_not_start_again_is_left_alone<F: Fixture>() {
    let rig = Rig::<F>::new("");
    std::fs::remove_file(rig.site.path(F::NEEDS)).unwrap();
    assert!(!rig.site.run(&["restart", "p"]).status.success());
    assert!(!rig.site.run(&["check"]).status.success());
    let alarms = rig.site.status("p")["alarms"].clone();
    assert_eq!(alarms[0]["kind"], "cannot_start");
    assert_eq!(alarms[0]["since"], rig.site.nth("p", "alarm", 1)["time"]);
    assert!(is_alive(rig.first));
    assert_eq!(rig.story(), ["started", "ready", "alarm"]);
}

fn a_signal_reaches_the_main_process<F: Fixture>() {
    let level = "{ name = 'trim', reading = 'fds', above = 1, for = '0s', signal = 'USR1' }";
    let rig = Rig::<F>::new(&format!("sample_every = '50ms'\nlevels = [{level}]"));
    wait_until("the signal", || rig.site.read("signalled").trim() == rig.first.to_string());
}

fn a_stop_is_no_failure_and_is_undone_only_for_our_own<F: Fixture>() {
    let mut rig = Rig::<F>::new("");
    rig.service.stop(&rig.site, rig.first);
    rig.site.nth("p", "stopped", 1);
    outwait(&rig.site);
    assert_none(&rig.site, &["failed", "alarm"]);
    assert_eq!(rig.site.events("p", "started").len(), 1 + usize::from(F::IS_OURS));
}

fn only_our_own_ends_with_the_daemon<F: Fixture>() {
    let mut rig = Rig::<F>::new("");
    let worker = rig.site.read("worker").trim().parse().unwrap();
    assert!(rig.daemon.end(Signal::TERM).success());
    assert_eq!([rig.first, worker].map(is_alive), [!F::IS_OURS; 2]);
    rig.daemon = rig.site.start();
    outwait(&rig.site);
    assert_none(&rig.site, &["failed", "alarm"]);
    assert_eq!(rig.site.status("p")["state"], "running");
    assert_eq!(rig.site.events("p", "started").len(), 1 + usize::from(F::IS_OURS));
}

#[test]
fn every_backend_is_in_this_suite() {
    // The suite signals its script, and a pod has no process on this host.
    let is_local = |it: &std::fs::DirEntry| it.path().is_dir() && it.file_name() != "kubernetes";
    for folder in std::fs::read_dir("src/backend").unwrap().flatten().filter(is_local) {
        let line = format!("\nconformance!({},", folder.file_name().display());
        assert!(include_str!("main.rs").contains(&line), "this file lacks {line}");
    }
}

macro_rules! conformance {
    ($name:ident, $kind:ty $(, #[$flag:meta])?) => {
        conformance!(@all $name, $kind, [$(#[$flag])?],
            a_run_that_hangs_is_replaced
            a_run_that_could_not_start_again_is_left_alone
        );
    };
    // The health check and the start are its master's.
    ($name:ident, $kind:ty, under a master) => {
        conformance!(@all $name, $kind, [],);
    };
    (@all $name:ident, $kind:ty, $flags:tt, $($more:ident)*) => {
        mod $name {
            conformance!(@each $kind, $flags,
                a_run_is_measured_and_has_a_version
                a_crash_is_one_failure
                a_restart_replaces_the_run_between_its_hooks
                a_signal_reaches_the_main_process
                a_stop_is_no_failure_and_is_undone_only_for_our_own
                only_our_own_ends_with_the_daemon
                $($more)*
            );
        }
    };
    (@each $kind:ty, $flags:tt, $($test:ident)*) => {
        $(conformance!(@one $kind, $flags, $test);)*
    };
    (@one $kind:ty, [$(#[$flag:meta])?], $test:ident) => {
        #[test]
        $(#[$flag])?
        fn $test() {
            super::$test::<$kind>();
        }
    };
}

conformance!(command, crate::fixtures::Command);
conformance!(attached, crate::fixtures::Attached);
conformance!(workers, crate::fixtures::Workers, under a master);
conformance!(systemd, crate::fixtures::Systemd, #[ignore = "needs systemd"]);
conformance!(container, crate::fixtures::Container<false>, #[ignore = "needs Docker"]);
conformance!(podman_container, crate::fixtures::Container<true>, #[ignore = "needs Podman"]);
