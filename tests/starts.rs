//! Restarts that could not start again, and starts that fail all the same.

#![allow(clippy::unwrap_used)]

mod common;

use std::process::Command;

use common::systemd::{SlowBus, Unit, exclusive, shared, systemctl};
use common::units::*;
use common::*;

#[track_caller]
fn shell(site: &Site, line: &str) {
    let status = Command::new("sh").args(["-ec", line]).current_dir(site.path("")).status();
    assert!(status.unwrap().success(), "{line}");
}

/// `{dir}` in `settings` stands for the folder of `site`.
fn start(site: &Site, name: &str, settings: &str) -> Unit {
    site.write("settings", settings);
    Unit::start(name, &site.read("settings"))
}

/// A script has to have been read before its files may change.
fn await_sleeper(unit: &Unit) {
    let name = || std::fs::read_to_string(format!("/proc/{}/comm", unit.pid()));
    wait_until("the program", || name().is_ok_and(|name| name == "sleep\n"));
}

fn oneshot(site: &Site, name: &str, more: &str) -> Unit {
    site.write(
        "settings",
        &format!("[Service]\nType=oneshot\nExecStart=/bin/test -e {{dir}}/ok\n{more}"),
    );
    Unit::install(name, &site.read("settings"))
}

#[track_caller]
fn assert_withheld_until_mended(site: &Site, unit: &Unit, words: &str, mend: impl FnOnce()) {
    let pid = unit.pid();
    let check = site.run(&["check"]);
    assert!(!check.status.success() && stdout(&check).contains(words), "{}", stdout(&check));
    let _daemon = site.start();
    site.await_alarm("p", words);
    // A run that was found overdue is first given `min_age`, at another gate.
    wait_until("the restart to be withheld", || site.status("p")["gate"] == "cannot_start");
    assert_eq!(unit.pid(), pid);
    let refusal = site.run(&["restart", "p"]);
    assert!(!refusal.status.success() && stdout(&refusal).contains(words));
    assert_none(site, &["restarting"]);
    mend();
    assert_eq!(site.nth("p", "restart_ended", 2)["ok"], true);
    site.await_no_alarm("p");
}

#[test]
#[ignore = "needs systemd"]
fn a_restart_is_withheld_while_a_file_is_in_the_way() {
    let _turn = shared();
    let cases = [
        ("[Unit]\nConditionPathExists={dir}/ok", "rm ok", "ConditionPathExists="),
        ("[Unit]\nConditionPathExists=!{dir}/no", "touch no", "ConditionPathExists=!"),
        ("[Unit]\nAssertFileNotEmpty={dir}/ok", ": > ok", "AssertFileNotEmpty="),
        (
            "[Unit]\nConditionPathExistsGlob=|{dir}/o*\nConditionPathIsDirectory=|{dir}/no",
            "rm ok",
            "no longer holds",
        ),
        ("ExecStart=\nExecStart=-{dir}/app", "rm app", "app is missing"),
        ("ExecStart=\nExecStart={dir}/app", "chmod -x app", "not executable"),
        ("ExecStart=\nExecStart={dir}/app", "sed -i 1s/sh/gone/ app", "interpreter /bin/gone"),
        ("ExecStart=\nExecStart=/bin/sh {dir}/app.sh", "rm app.sh", "script app.sh"),
        ("ExecStartPre={dir}/app 0", "rm app", "app is missing"),
        ("EnvironmentFile={dir}/ok", "rm ok", "EnvironmentFile="),
        ("WorkingDirectory={dir}/folder", "rmdir folder", "WorkingDirectory="),
    ];
    let sound = "echo A=1 > ok; rm -f no; mkdir -p folder
        printf '#!/bin/sh\\nexec sleep ${1:-600}\\n' > app.sh; install app.sh app";
    for (number, (settings, spoil, words)) in cases.into_iter().enumerate() {
        let site = site_for(&format!("file{number}"), "200ms", "");
        shell(&site, sound);
        let unit = start(&site, &format!("file{number}"), &format!("{SLEEPER}\n{settings}"));
        await_sleeper(&unit);
        shell(&site, spoil);
        assert_withheld_until_mended(&site, &unit, words, || shell(&site, sound));
    }
}

#[test]
#[ignore = "needs systemd"]
fn what_only_looks_like_an_obstacle_withholds_nothing() {
    let _turn = shared();
    let site = site_for("guarded", "300ms", "");
    let _skipped = oneshot(&site, "skipped", "[Unit]\nConditionPathExists=/nowhere");
    let _unit = start(
        &site,
        "guarded",
        &format!(
            "{SLEEPER}\nExecStartPre=-/nowhere\nEnvironmentFile=-/nowhere\nWorkingDirectory=-/nowhere
             ExecStartPost=/bin/touch {{dir}}/lock\nExecStopPost=/bin/rm {{dir}}/lock
             [Unit]\nConditionPathExists=!{{dir}}/lock\nWants=nowhere.service\nRequires=skipped.service
             ConditionPathExists=|/nowhere\nConditionHost=|!nowhere"
        ),
    );
    let _daemon = site.start();
    assert_eq!(site.nth("p", "restart_ended", 2)["ok"], true);
    assert_none(&site, &["alarm"]);
}

#[test]
#[ignore = "needs systemd"]
fn a_restart_is_withheld_while_a_unit_is_in_the_way() {
    let _turn = exclusive();
    let file = "/etc/systemd/system";
    let cases = [
        (
            "rm ok; ! systemctl start NEEDED; touch ok",
            "systemctl reset-failed NEEDED",
            "has failed",
        ),
        ("mv $U/NEEDED aside", "mv aside $U/NEEDED", "which is missing"),
        ("mv $U/APP aside; ln -s /dev/null $U/APP", "rm $U/APP; mv aside $U/APP", "is masked"),
        (
            "cp $U/APP aside; echo '[Service]\nExecStart=' >> $U/APP",
            "mv aside $U/APP",
            "cannot be loaded",
        ),
        ("mv helper aside", "mv aside helper", "also restarts"),
    ];
    for (number, (spoil, mend, words)) in cases.into_iter().enumerate() {
        let site = site_for(&format!("app{number}"), "200ms", "");
        shell(&site, "touch ok; cp /bin/sleep helper");
        let needed = oneshot(&site, &format!("needed{number}"), "");
        let relation = |other: &Unit| format!("[Unit]\nRequires={0}\nAfter={0}", other.name);
        let unit =
            start(&site, &format!("app{number}"), &format!("{SLEEPER}\n{}", relation(&needed)));
        let settings = format!("Type=exec\nExecStart={{dir}}/helper 600\n{}", relation(&unit));
        let _dependent = start(&site, &format!("dependent{number}"), &settings);
        let run = |line: &str| {
            let line = line.replace("NEEDED", &needed.name).replace("APP", &unit.name);
            shell(&site, &format!("U={file}; {line}; systemctl daemon-reload"));
        };
        run(spoil);
        assert_withheld_until_mended(&site, &unit, words, || run(mend));
    }
}

#[test]
fn a_command_or_an_attached_process_is_not_stopped_while_its_program_is_missing() {
    for keys in ["command = ['{dir}/app', '600']", "pidfile = 'pid'\nrestart = ['{dir}/app', '0']"]
    {
        let site = Site::new(&format!("[process.p]\n{keys}"));
        shell(&site, "cp /bin/sleep app");
        let mut attached = Command::new("sleep").arg("600").spawn().unwrap();
        site.write("pid", &attached.id().to_string());
        let _daemon = site.start();
        let pid = pid_of(&site.nth("p", "started", 1));
        shell(&site, "rm app");
        let refusal = site.run(&["restart", "p"]);
        let is_left = is_alive(pid);
        attached.kill().and_then(|()| attached.wait()).unwrap();
        assert!(is_left && stdout(&refusal).contains("withheld"), "{}", stdout(&refusal));
    }
}

/// Each way in which a start fails while the file `ok` is missing, and no look can tell.
const HIDDEN: [&str; 6] = [
    "ExecCondition=/bin/test -e {dir}/ok\n[Unit]\nStartLimitIntervalSec=1h",
    "[Unit]\nRequires=NEEDED\nAfter=NEEDED",
    "ExecStartPre=/bin/test -e {dir}/ok\n[Unit]\nStartLimitIntervalSec=1h",
    "ExecStart=\nExecStart=/bin/sh -c 'test -e {dir}/ok && exec sleep 600'\nRestart=no",
    "ExecStart=\nExecStart=/bin/sh -c 'test -e {dir}/ok && exec sleep 600'\n[Unit]\nStartLimitIntervalSec=1h",
    "ExecStart=\nExecStart=-/bin/sh -c 'test -e {dir}/ok && exec sleep 600'\nRemainAfterExit=yes",
];

/// A unit that is down after our restart, with all that must outlive the test.
fn not_back(name: &str, settings: &str) -> (Site, Unit, Daemon, Unit) {
    let site = site_for(name, NEVER, "");
    site.write("ok", "");
    let needed = oneshot(&site, &format!("for-{name}"), "[Unit]\nStartLimitIntervalSec=1h");
    let unit =
        start(&site, name, &format!("{SLEEPER}\n{}", settings.replace("NEEDED", &needed.name)));
    let daemon = site.start();
    site.nth("p", "version", 1);
    await_sleeper(&unit);
    shell(&site, "rm ok");
    site.json(&["restart", "p", "--no-wait"]);
    site.await_alarm("p", "still trying");
    (site, unit, daemon, needed)
}

#[track_caller]
fn assert_comes_back(site: &Site, unit: &Unit) {
    site.write("ok", "");
    wait_until("a run that lasts", || {
        let status = site.status("p");
        status["alarm"].is_null() && status["state"] == "running" && status["pid"] == unit.pid()
    });
}

#[test]
#[ignore = "needs systemd"]
fn a_start_is_tried_until_it_works_however_systemd_reports_its_failure() {
    let _turn = shared();
    for (number, settings) in HIDDEN.into_iter().enumerate() {
        let (site, unit, _daemon, _needed) = not_back(&format!("hidden{number}"), settings);
        outwait(&site);
        // Neither is a stop.
        unit.ask("reset-failed");
        if !settings.contains("exec sleep") {
            let _ = Command::new("systemctl").args(["try-restart", &unit.name]).output();
        }
        outwait_more(&site);
        assert_comes_back(&site, &unit);
    }
}

/// Lasts long enough for the tries to use up a start limit.
fn outwait_more(site: &Site) {
    site.nth("clock", "rejuvenated", site.events("clock", "rejuvenated").len() + 5);
}

#[test]
#[ignore = "needs systemd"]
fn the_next_daemon_goes_on_trying() {
    let _turn = shared();
    for (number, settings) in HIDDEN.into_iter().take(3).enumerate() {
        let (site, unit, mut daemon, _needed) = not_back(&format!("inherited{number}"), settings);
        daemon.end(Signal::KILL);
        let _daemon = site.start();
        outwait(&site);
        assert_comes_back(&site, &unit);
    }
}

#[test]
#[ignore = "needs systemd"]
fn a_persons_stop_ends_the_tries_and_the_alarm() {
    let _turn = shared();
    for (number, settings) in HIDDEN.into_iter().enumerate() {
        let (site, unit, mut daemon, _needed) = not_back(&format!("given-up{number}"), settings);
        unit.ask("stop");
        site.nth("p", "overruled", 1);
        site.write("ok", "");
        outwait(&site);
        daemon.end(Signal::KILL);
        let _daemon = site.start();
        site.nth("clock", "rejuvenated", site.events("clock", "rejuvenated").len() + 2);
        assert_eq!((unit.pid(), site.status("p")["alarm"].is_null()), (0, true), "{settings}");
    }
}

#[test]
#[ignore = "needs systemd"]
fn what_the_restart_stopped_comes_back_with_it_unless_somebody_stopped_that() {
    let _turn = shared();
    let site = site_for("base", NEVER, "");
    site.write("ok", "");
    let unit = start(
        &site,
        "base",
        &format!("{SLEEPER}\nRestart=no\nExecStartPre=/bin/test -e {{dir}}/ok"),
    );
    let [wanted, unwanted] = ["wanted", "unwanted"].map(|name| {
        Unit::start(name, &format!("{SLEEPER}\n[Unit]\nRequires=base.service\nAfter=base.service"))
    });
    let _daemon = site.start();
    site.nth("p", "ready", 1);
    shell(&site, "rm ok");
    site.json(&["restart", "p", "--no-wait"]);
    site.await_alarm("p", "still trying");
    wanted.await_state("inactive");
    unwanted.ask("stop");
    assert_comes_back(&site, &unit);
    wanted.await_state("active");
    outwait(&site);
    assert_eq!(unwanted.pid(), 0);
}

#[test]
#[ignore = "needs systemd"]
fn a_dependent_that_fails_to_start_or_goes_down_with_a_new_run_is_brought_back() {
    let _turn = shared();
    let dies =
        "ExecStart=\nExecStart=/bin/sh -c 'test -e {dir}/ok && exec sleep 600; sleep 0.3; exit 1'";
    let fails = "ExecStartPre=/bin/test -e {dir}/ok";
    for (name, own, its) in [("dying", dies, ""), ("sound", "", fails)] {
        let site = site_for(name, NEVER, "");
        site.write("ok", "");
        let unit = start(&site, name, &format!("{SLEEPER}\nRestart=no\n{own}"));
        let bond = format!("Restart=no\n{its}\n[Unit]\nBindsTo={0}\nAfter={0}", unit.name);
        let dependent = start(&site, &format!("on-{name}"), &format!("{SLEEPER}\n{bond}"));
        let _daemon = site.start();
        site.nth("p", "ready", 1);
        await_sleeper(&unit);
        shell(&site, "rm ok");
        site.json(&["restart", "p", "--no-wait"]);
        site.await_alarm("p", "still trying");
        assert_comes_back(&site, &unit);
        wait_until("the dependent", || dependent.pid() != 0);
    }
}

#[test]
#[ignore = "needs systemd"]
fn one_dependent_does_not_end_the_alarm_of_another() {
    let _turn = shared();
    let site = site_for("needed", NEVER, "");
    site.write("ok", "");
    let unit = start(&site, "needed", SLEEPER);
    let bond = format!("Restart=no\n[Unit]\nBindsTo={0}\nAfter={0}", unit.name);
    let [stuck, other] =
        [("stuck", "ExecStartPre=/bin/test -e {dir}/ok"), ("other", "")].map(|(name, own)| {
            start(&site, &format!("on-{name}"), &format!("{SLEEPER}\n{own}\n{bond}"))
        });
    let _daemon = site.start();
    site.nth("p", "ready", 1);
    shell(&site, "rm ok");
    site.json(&["restart", "p"]);
    site.await_alarm("p", &stuck.name);
    other.await_state("active");
    other.ask("stop");
    outwait(&site);
    assert_none(&site, &["alarm_ended"]);
    site.write("ok", "");
    site.await_no_alarm("p");
}

#[test]
#[ignore = "needs systemd"]
fn a_stop_wins_over_a_try_that_is_already_on_its_way() {
    let _turn = shared();
    let fails = "Restart=no\nExecStartPre=/bin/test -e {dir}/ok";
    for (name, own, its) in [("crossed", fails, None), ("crossed-base", "", Some(fails))] {
        let site = site_for(name, NEVER, "");
        site.write("ok", "");
        let unit = start(&site, name, &format!("{SLEEPER}\n{own}"));
        let dependent = its.map(|its| {
            let settings = format!("{SLEEPER}\n{its}\n[Unit]\nRequires={}", unit.name);
            start(&site, "crossed-dependent", &settings)
        });
        let bus = SlowBus::holding_back("StartUnit", &site.path("bus"));
        let _daemon = bus.start_daemon(&site);
        site.nth("p", "ready", 1);
        await_sleeper(&unit);
        shell(&site, "rm ok");
        site.json(&["restart", "p", "--no-wait"]);
        let stopped = dependent.as_ref().unwrap_or(&unit);
        bus.meanwhile(|| {
            stopped.ask("stop");
            site.write("ok", "");
        });
        outwait(&site);
        assert_eq!(stopped.pid(), 0, "{}", stopped.name);
    }
}

#[test]
#[ignore = "needs systemd"]
fn a_try_restart_does_not_call_off_the_waiting_start_of_a_dependent() {
    let _turn = shared();
    let site = site_for("awaited-base", NEVER, "");
    site.write("ok", "");
    let unit = start(&site, "awaited-base", SLEEPER);
    let slow = "[Service]\nType=oneshot\nExecStart=/bin/sleep 600";
    let slow = Unit::install("awaited-slow", slow);
    let own = "Restart=no\nExecStartPre=/bin/test -e {dir}/ok";
    let bonds = format!("[Unit]\nRequires={}\nAfter={}", unit.name, slow.name);
    let dependent = start(&site, "awaited", &format!("{SLEEPER}\n{own}\n{bonds}"));
    let bus = SlowBus::holding_back("StartUnit", &site.path("bus"));
    let _daemon = bus.start_daemon(&site);
    site.nth("p", "ready", 1);
    await_sleeper(&unit);
    shell(&site, "rm ok");
    site.json(&["restart", "p", "--no-wait"]);
    bus.meanwhile(|| {
        systemctl(&["start", "--no-block", &slow.name]);
        site.write("ok", "");
    });
    wait_until("our start to wait", || !dependent.show("Job").is_empty());
    dependent.ask("try-restart");
    outwait(&site);
    slow.ask("stop");
    dependent.await_state("active");
}

#[test]
#[ignore = "needs systemd"]
fn the_tries_undo_nothing_that_a_person_does_to_another_unit() {
    let _turn = shared();
    let cases = [("Requires", "stop"), ("PartOf", "stop"), ("Conflicts", "start")];
    for (relation, verb) in cases {
        let other = Unit::install(&format!("other-{relation}"), &format!("[Service]\n{SLEEPER}"));
        other.ask(if verb == "stop" { "start" } else { "stop" });
        let hold = "ExecCondition=/bin/sh -c 'cd {dir}; while test -e hold; do : > held; sleep 0.05; done'";
        let settings = format!("{hold}\n{}\n{relation}={}", HIDDEN[0], other.name);
        let (site, unit, daemon, _needed) = not_back(&format!("beside-{relation}"), &settings);
        // The person acts between two tries, when no job of ours is there for theirs to replace.
        site.write("hold", "");
        wait_until("a try", || site.path("held").exists());
        signal(daemon.pid(), Signal::STOP);
        shell(&site, "rm hold");
        wait_until("no job", || unit.show("Job").is_empty());
        other.ask(verb);
        signal(daemon.pid(), Signal::CONT);
        site.nth("p", "overruled", 1);
        site.write("ok", "");
        outwait(&site);
        assert_eq!((unit.pid(), other.pid() != 0), (0, verb == "start"), "{relation}");
    }
}

#[test]
#[ignore = "needs systemd"]
fn a_unit_that_a_new_daemon_finds_down_in_mid_restart_is_never_left_untold() {
    let _turn = shared();
    let site = site_for("cut-short", NEVER, "");
    let stop = "ExecStop=/bin/sh -c 'until test -e {dir}/go; do sleep 0.05; done'";
    let unit = start(&site, "cut-short", &format!("{SLEEPER}\n{stop}"));
    let mut daemon = site.start();
    site.nth("p", "ready", 1);
    site.json(&["restart", "p", "--no-wait"]);
    site.nth("p", "rejuvenated", 1);
    daemon.end(Signal::KILL);
    systemctl(&["stop", "--no-block", &unit.name]);
    site.write("go", "");
    unit.await_state("inactive");
    let _daemon = site.start();
    site.await_alarm("p", "a restart was cut short");
    outwait(&site);
    assert_eq!(unit.pid(), 0);
}

#[test]
#[ignore = "needs systemd"]
fn a_member_whose_start_left_it_inactive_stays_in_its_pool_and_comes_back() {
    let _turn = shared();
    let site = site_for("kept@*", NEVER, "");
    site.write("ok", "");
    let condition = format!("ExecCondition=/bin/test -e {}", site.path("ok").display());
    let _template = Unit::install("kept@", &format!("[Service]\n{SLEEPER}\n{condition}"));
    let members = ["kept@1.service", "kept@2.service"].map(|name| Unit { name: name.into() });
    systemctl(&["start", &members[0].name, &members[1].name]);
    let (mut daemon, second) = (site.start(), members[1].pid());
    site.nth("p", "ready", 2);
    shell(&site, "rm ok");
    site.json(&["restart", "p/1", "--no-wait"]);
    site.await_alarm("p", "did not come back");
    outwait(&site);
    daemon.end(Signal::KILL);
    let _daemon = site.start();
    site.nth("p", "watching", 2);
    assert_comes_back(&site, &members[0]);
    assert_eq!((members[1].pid(), site.events("p", "left").len()), (second, 0));
}
