//! The `unit` target on a real systemd. Run with `.ci/with-systemd BINARY --ignored`.

#![allow(clippy::unwrap_used)]

mod common;

use std::time::{Duration, Instant};

use common::systemd::{Unit, exclusive, journal, shared, systemctl, tool};
use common::units::*;
use common::{Daemon, Signal, Site, pid_of, signal, stdout, wait_until};

#[test]
#[ignore = "needs systemd"]
fn crashes_are_failures_even_with_no_pause_before_the_next_run() {
    let _turn = shared();
    let script =
        "ExecStart=/bin/sh -c 'trap \"exit 3\" USR1; systemd-notify --ready; sleep 600 & wait'";
    let unit = Unit::start(
        "crash",
        &format!("{script}\nType=notify\nNotifyAccess=all\nRestart=always\nRestartSec=0"),
    );
    let (site, _daemon) = watch(&unit, NEVER);
    signal(unit.pid(), Signal::SEGV);
    assert_says(&site.nth("p", "failed", 1), "cause", "SIGSEGV");
    site.nth("p", "ready", 2);
    signal(unit.pid(), Signal::USR1);
    assert_says(&site.nth("p", "failed", 2), "cause", "status 3");
    assert_eq!(pid_of(&site.nth("p", "started", 3)), unit.pid());
    assert_none(&site, &["stopped", "rejuvenated"]);
}

#[test]
#[ignore = "needs systemd"]
fn a_watchdog_timeout_is_a_failure() {
    let _turn = shared();
    let unit = Unit::start("hang", &format!("{SLEEPER}\nWatchdogSec=1"));
    let (site, _daemon) = watch(&unit, NEVER);
    assert_says(&site.nth("p", "failed", 1), "cause", "watchdog");
}

/// Does what systemd-oomd does, which needs no memory controller and no real shortage.
#[test]
#[ignore = "needs systemd"]
fn an_oom_kill_is_a_failure() {
    let _turn = shared();
    let unit = Unit::start("oom", SLEEPER);
    let (site, _daemon) = watch(&unit, NEVER);
    let group = format!("/sys/fs/cgroup{}", unit.show("ControlGroup"));
    rustix::fs::setxattr(group, "user.oomd_ooms", b"1", rustix::fs::XattrFlags::empty()).unwrap();
    signal(unit.pid(), Signal::KILL);
    assert_says(&site.nth("p", "failed", 1), "cause", "OOM");
}

#[test]
#[ignore = "needs systemd"]
fn the_end_of_runtime_max_is_no_failure() {
    let _turn = shared();
    let unit = Unit::start("capped", &format!("{SLEEPER}\nRuntimeMaxSec=1"));
    let (site, _daemon) = watch(&unit, NEVER);
    assert_says(&site.nth("p", "stopped", 1), "cause", "RuntimeMaxSec=");
    assert_none(&site, &["failed"]);
}

#[test]
#[ignore = "needs systemd"]
fn an_operators_restart_and_stop_are_no_failures() {
    let _turn = shared();
    let unit = Unit::start("operated", SLEEPER);
    let (site, _daemon) = watch(&unit, NEVER);
    unit.ask("restart");
    site.nth("p", "ready", 2);
    unit.ask("stop");
    for nth in [1, 2] {
        assert_says(&site.nth("p", "stopped", nth), "cause", "somebody");
    }
    unit.ask("start");
    site.nth("p", "ready", 3);
    assert_none(&site, &["failed", "rejuvenated"]);
}

#[test]
#[ignore = "needs systemd"]
fn a_running_unit_keeps_its_true_age() {
    let _turn = shared();
    let before = Instant::now();
    let unit = Unit::start("old", SLEEPER);
    let after = Instant::now();
    wait_until("it to age", || after.elapsed() > Duration::from_secs(1));
    let (site, _daemon) = watch(&unit, NEVER);
    let age = site.nth("p", "started", 1)["uptime_s"].as_f64().unwrap();
    assert!((1.0..before.elapsed().as_secs_f64()).contains(&age), "{age}");
}

#[test]
#[ignore = "needs systemd"]
fn our_restarts_stay_within_the_start_limit() {
    let _turn = shared();
    let limit = "[Unit]\nStartLimitIntervalSec=3\nStartLimitBurst=3";
    let unit = Unit::start("limited", &format!("{SLEEPER}\n{limit}"));
    let (site, _daemon) = watch(&unit, "200ms");
    assert_eq!(site.nth("p", "restart_ended", 4)["ok"], true);
    assert!(site.events("p", "rejuvenated").len() >= 4);
    assert!(stdout(&site.run(&["log"])).contains("StartLimitBurst="));
    assert_none(&site, &["failed", "stopped", "alarm"]);
    assert!(!tool("journalctl", &["--unit", &unit.name]).contains("Failed"));
}

#[test]
#[ignore = "needs systemd"]
fn an_untidy_stop_is_still_our_restart() {
    let _turn = shared();
    for (name, trap) in [("exits143", "exit 143"), ("deaf", "")] {
        let script = format!("trap \"{trap}\" TERM; sleep 600 & wait");
        let unit =
            Unit::start(name, &format!("ExecStart=/bin/sh -c '{script}'\nTimeoutStopSec=300ms"));
        let (site, mut daemon) = watch(&unit, "500ms");
        assert_eq!(site.nth("p", "restart_ended", 2)["ok"], true);
        daemon.end(Signal::TERM);
        unit.await_state("active");
        assert!(site.events("p", "rejuvenated").len() >= 2);
        assert_none(&site, &["failed", "stopped", "alarm"]);
    }
}

#[test]
#[ignore = "needs systemd"]
fn a_stopped_unit_is_never_started() {
    let _turn = shared();
    let unit = Unit::install("idle", &format!("[Service]\n{SLEEPER}"));
    let site = site_for(&unit.name, "100ms", "");
    let _daemon = site.start();
    site.nth("p", "watching", 1);
    outwait(&site);
    assert_eq!(unit.show("ActiveState"), "inactive");
    assert_none(&site, &["started"]);
}

#[test]
#[ignore = "needs systemd"]
fn a_stop_during_our_restart_wins() {
    let _turn = shared();
    for (status, state) in [(0, "inactive"), (1, "failed")] {
        let name = format!("slow{status}");
        let site = site_for(&format!("{name}.service"), "200ms", "");
        let gate = format!("until test -e {}; do sleep 0.05; done", site.path("go").display());
        let unit =
            Unit::start(&name, &format!("{SLEEPER}\nExecStop=/bin/sh -c '{gate}; exit {status}'"));
        let _daemon = site.start();
        site.nth("p", "rejuvenated", 1);
        systemctl(&["stop", "--no-block", &unit.name]);
        site.write("go", "");
        assert_says(&site.nth("p", "restart_ended", 1), "reason", "called off");
        unit.await_state(state);
        outwait(&site);
        assert_eq!(unit.show("ActiveState"), state);
        assert_eq!(site.events("p", "started").len(), 1);
    }
}

/// A unit whose runs fail to start while the file `broken` exists, after one planned restart.
fn broken_by_our_restart(name: &str, restart: &str) -> (Unit, Site, Daemon) {
    let site = site_for(&format!("{name}.service"), "300ms", "");
    let script = format!(
        "test -e {} && exit 1; systemd-notify --ready; exec sleep 600",
        site.path("broken").display()
    );
    let unit = Unit::start(
        name,
        &format!(
            "Type=notify\nNotifyAccess=all\nRestart={restart}\nExecStart=/bin/sh -c '{script}'"
        ),
    );
    site.write("broken", "");
    let daemon = site.start();
    assert_says(&site.nth("p", "alarm", 1), "reason", "did not come back");
    (unit, site, daemon)
}

#[test]
#[ignore = "needs systemd"]
fn a_new_run_that_fails_to_start_is_tried_until_it_does() {
    let _turn = shared();
    for restart in ["no", "on-failure"] {
        let (unit, site, _daemon) = broken_by_our_restart(&format!("broken-{restart}"), restart);
        wait_until("the start limit", || {
            tool("journalctl", &["--unit", &unit.name]).contains("too quickly")
        });
        std::fs::remove_file(site.path("broken")).unwrap();
        assert_eq!(site.nth("p", "restart_ended", 1)["ok"], true);
        unit.await_state("active");
    }
}

#[test]
#[ignore = "needs systemd"]
fn a_stop_ends_our_tries_at_starting() {
    let _turn = shared();
    let (unit, site, _daemon) = broken_by_our_restart("abandoned", "no");
    unit.ask("stop");
    assert_says(&site.nth("p", "restart_ended", 1), "reason", "called off");
    std::fs::remove_file(site.path("broken")).unwrap();
    outwait(&site);
    assert_eq!(unit.pid(), 0);
}

#[test]
#[ignore = "needs systemd"]
fn a_user_service_is_watched_and_restarted() {
    let _turn = shared();
    let site = site_for("mine.service", "500ms", "manager = 'user'");
    let home = site.path("").display().to_string();
    let bare = "[Unit]\nDefaultDependencies=no\n";
    let bus = "dbus-daemon --session --address=systemd: --nofork --systemd-activation";
    site.write("dbus.socket", &format!("{bare}[Socket]\nListenStream=%t/bus"));
    site.write("dbus.service", &format!("{bare}Requires=dbus.socket\n[Service]\nExecStart={bus}"));
    site.write("mine.service", &format!("{bare}[Service]\n{SLEEPER}"));
    site.write("default.target", &format!("{bare}Wants=dbus.service mine.service"));
    let _manager = Unit::start(
        "manager",
        &format!(
            "Type=notify\nDelegate=yes\nKillMode=mixed\nKillSignal=SIGKILL\n\
             ExecStart=/lib/systemd/systemd --user\n\
             Environment=HOME={home} XDG_RUNTIME_DIR={home} SYSTEMD_UNIT_PATH={home}"
        ),
    );
    let mut command = site.command(&["run"]);
    command.env_remove("DBUS_SESSION_BUS_ADDRESS").env("XDG_RUNTIME_DIR", &home);
    let _daemon = site.spawn(command);
    assert_eq!(site.nth("p", "restart_ended", 1)["ok"], true);
    assert_ne!(pid_of(&site.nth("p", "started", 1)), pid_of(&site.nth("p", "started", 2)));
    assert_none(&site, &["failed", "stopped"]);
}

#[test]
#[ignore = "needs systemd"]
fn check_lists_what_a_restart_spreads_to() {
    let _turn = shared();
    let base = Unit::start("base", &format!("{SLEEPER}\n[Unit]\nOnFailure=pager.service"));
    let _dependents = ["Requires", "PartOf", "BindsTo"]
        .map(|key| Unit::start(key, &format!("{SLEEPER}\n[Unit]\n{key}=base.service")));
    let text = stdout(&site_for(&base.name, NEVER, "").run(&["check"]));
    for name in ["Requires.service", "PartOf.service", "BindsTo.service", "pager.service"] {
        assert!(text.contains(name), "{text}");
    }
    let missing = site_for("missing.service", NEVER, "").run(&["check"]);
    assert_eq!(missing.status.code(), Some(1));
    assert!(stdout(&missing).contains("systemd has no missing.service"));
}

#[test]
#[ignore = "needs systemd"]
fn upheavals_of_systemd_and_the_bus_invent_nothing_and_hide_nothing() {
    let _turn = exclusive();
    let unit = Unit::start("steady", SLEEPER);
    let (site, _daemon) = watch(&unit, NEVER);
    let upheavals: [&[&str]; 3] = [&["daemon-reload"], &["daemon-reexec"], &["restart", "dbus"]];
    for (done, upheaval) in upheavals.into_iter().enumerate() {
        systemctl(upheaval);
        if upheaval.contains(&"dbus") {
            wait_until("a new connection", || site.read("daemon.log").contains("p: in touch"));
        }
        await_news_from_systemd(&site, done);
        assert_eq!(site.events("p", "started").len(), done + 1);
        assert_eq!(site.events("p", "failed").len(), done);
        signal(unit.pid(), Signal::KILL);
        assert_says(&site.nth("p", "failed", done + 1), "cause", "SIGKILL");
        site.nth("p", "ready", done + 2);
    }
    assert_none(&site, &["stopped", "rejuvenated"]);
}

/// A unit that is added now shows as ready once the daemon hears from systemd again.
fn await_news_from_systemd(site: &Site, round: usize) {
    let unit = Unit::start(&format!("witness{round}"), SLEEPER);
    let table = format!("[process.w{round}]\nunit = '{}'", unit.name);
    site.write("rejuvd.toml", &format!("{}\n{table}", site.read("rejuvd.toml")));
    site.nth(&format!("w{round}"), "ready", 1);
}

#[test]
#[ignore = "needs systemd"]
fn the_shipped_unit_runs() {
    let _turn = exclusive();
    // Only this mount namespace sees it, so the state folder never reaches the host.
    tool("mount", &["-t", "tmpfs", "tmpfs", "/var/lib"]);
    let site = Site::new("");
    let child = "[process.child]\ncommand = ['sh', '-c', 'echo hello; exec sleep 600']";
    let config = site.write("rejuvd.toml", child);
    let shipped = include_str!("../systemd/rejuvd.service");
    let program = format!("{} --config {}", common::binary().display(), config.display());
    let shipped = shipped.replace("/usr/bin/rejuvd", &program);
    let drop_in = "[Service]\nWatchdogSec=3\nLimitCORE=0";
    std::fs::create_dir("/etc/systemd/system/rejuvd.service.d").unwrap();
    std::fs::write("/etc/systemd/system/rejuvd.service.d/test.conf", drop_in).unwrap();
    let unit = Unit::install("rejuvd", &shipped);
    unit.ask("start");
    assert_eq!(unit.show("StatusText"), "watching 1 process");
    let first = pid_of(&site.nth("child", "started", 1));
    assert!(std::fs::read_dir("/var/lib/rejuvd").unwrap().count() > 0);

    let fed = unit.show("WatchdogTimestampMonotonic");
    wait_until("the watchdog to be fed", || unit.show("WatchdogTimestampMonotonic") != fed);
    let said = |words| tool("journalctl", &["--unit", &unit.name]).contains(words);
    unit.ask("reload");
    wait_until("the reload", || said("reloaded the configuration"));
    wait_until("the child's output", || said("child| hello"));
    assert!(common::is_alive(first));
    signal(first, Signal::KILL);
    let fields = ["REJUVD_PROCESS=child", "REJUVD_EVENT=failed", "PRIORITY=4"];
    wait_until("the failure in the journal", || journal(&fields).len() == 1);

    // A stuck daemon is replaced, and its child with it.
    let second = pid_of(&site.nth("child", "started", 2));
    assert_eq!(unit.show("NRestarts"), "0");
    signal(unit.pid(), Signal::STOP);
    let third = pid_of(&site.nth("child", "started", 3));
    assert!(!common::is_alive(second));

    unit.ask("stop");
    assert_eq!([unit.show("ActiveState"), unit.show("Result")], ["inactive", "success"]);
    assert!(!common::is_alive(third));
    assert_eq!(site.events("child", "failed").len(), 1);
    tool("umount", &["/var/lib"]);
}
