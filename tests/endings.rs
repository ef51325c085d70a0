//! How a run's end is judged, and who is told when nothing follows it.

#![allow(clippy::unwrap_used)]

mod common;

use std::process::Command;

use common::systemd::{Unit, exclusive, shared, systemctl, tool};
use common::units::*;
use common::*;

/// Does `action` on SIGUSR1.
fn trapping(action: &str) -> String {
    let script = format!("trap \"{action}\" USR1; systemd-notify --ready; sleep 600 & wait; wait");
    format!("Type=notify\nNotifyAccess=all\nExecStart=/bin/sh -c '{script}'")
}

#[test]
#[ignore = "needs systemd"]
fn the_exit_decides_whatever_the_settings_make_of_it() {
    let _turn = shared();
    let stopping = |then| trapping(&format!("systemd-notify STOPPING=1; sleep 0.2; {then}"));
    let dashed = trapping("exit 3").replace("=/bin/sh", "=-/bin/sh");
    let cases = [
        (dashed.clone(), Signal::SEGV, "failed", true),
        (dashed.clone(), Signal::USR1, "failed", true),
        (format!("{dashed}\nRemainAfterExit=yes\nKillMode=process"), Signal::ABORT, "failed", true),
        (format!("{}\nSuccessExitStatus=SIGKILL", trapping(":")), Signal::KILL, "failed", true),
        (format!("{}\nSuccessExitStatus=139", trapping("exit 139")), Signal::USR1, "failed", true),
        (stopping("exit 1"), Signal::USR1, "failed", true),
        (format!("{}\nTimeoutStopSec=1", stopping(":")), Signal::USR1, "failed", true),
        (stopping("exit 0"), Signal::USR1, "stopped", true),
        (format!("{dashed}\nSuccessExitStatus=3"), Signal::USR1, "stopped", true),
        (trapping(":"), Signal::HUP, "stopped", true),
        (stopping("exit 143"), Signal::USR1, "stopped", false),
        (
            format!("{}\nKillSignal=SIGQUIT\nTimeoutStopSec=1", trapping(":")),
            Signal::QUIT,
            "stopped",
            false,
        ),
    ];
    for (number, (settings, with, verdict, is_alarm)) in cases.into_iter().enumerate() {
        let unit = Unit::start(&format!("ending{number}"), &settings);
        let (site, _daemon) = watch(&unit, NEVER);
        signal(unit.pid(), with);
        site.nth("p", if is_alarm { "alarm" } else { "overruled" }, 1);
        let ends = ["failed", "stopped"].map(|kind| site.events("p", kind).len());
        assert_eq!(ends, if verdict == "failed" { [1, 0] } else { [0, 1] }, "{settings}");
        assert_eq!(site.events("p", "alarm").len(), usize::from(is_alarm), "{settings}");
    }
}

#[test]
#[ignore = "needs systemd"]
fn a_crash_during_a_reload_is_a_failure() {
    let _turn = shared();
    let reload =
        "ExecReload=/bin/sh -c 'kill -SEGV $MAINPID; while kill -0 $MAINPID; do sleep 0.05; done'";
    let unit = Unit::start("fragile", &format!("ExecStart=/bin/sleep 600\n{reload}"));
    let (site, _daemon) = watch(&unit, NEVER);
    systemctl(&["reload", "--no-block", &unit.name]);
    site.await_alarm("p", "it is down (killed by SIGSEGV)");
    assert_none(&site, &["stopped", "handed_over", "overruled"]);
}

#[test]
#[ignore = "needs systemd"]
fn a_persons_stop_of_what_it_is_bound_to_is_no_alarm() {
    let _turn = shared();
    let anchor = Unit::start("stays", &trapping("exit 143").replace("USR1", "TERM"));
    let bound =
        Unit::start("follows", &format!("{SLEEPER}\n[Unit]\nBindsTo={0}\nAfter={0}", anchor.name));
    let (site, _daemon) = watch(&bound, NEVER);
    anchor.ask("stop");
    site.nth("p", "overruled", 1);
    assert_none(&site, &["alarm", "failed"]);
}

#[test]
#[ignore = "needs systemd"]
fn a_crashed_member_that_systemd_does_not_list_keeps_its_alarm_for_the_next_daemon() {
    let _turn = shared();
    let _template = Unit::install("dashed@", "[Service]\nExecStart=-/bin/sleep 600\nLimitCORE=0");
    let members = [1, 2].map(|number| Unit { name: format!("dashed@{number}.service") });
    members.iter().for_each(|member| member.ask("start"));
    let site = site_for("dashed@*", NEVER, "");
    let mut daemon = site.start();
    site.nth("p", "ready", 2);
    signal(members[1].pid(), Signal::SEGV);
    site.await_alarm("p", "dashed@2.service");
    daemon.end(Signal::TERM);
    let _daemon = site.start();
    outwait(&site);
    site.await_alarm("p", "dashed@2.service");
    members[1].ask("stop");
    assert_eq!(site.nth("p", "left", 1)["member"], "2");
}

#[test]
#[ignore = "needs systemd"]
fn the_journal_gives_the_same_verdict_on_an_untidy_answer_to_a_signal() {
    let _turn = shared();
    let unit = Unit::start("untidy", &trapping("exit 143"));
    let site = site_for(&unit.name, NEVER, "");
    signal(unit.pid(), Signal::USR1);
    wait_until("the journal", || {
        tool("journalctl", &["--unit", &unit.name]).contains("Failed with")
    });
    let imported = site.json(&["import", "p", "--unit", &unit.name]);
    assert_eq!([&imported["added"], &imported["failures"]], [1, 0]);
}

#[test]
#[ignore = "needs systemd"]
fn a_unit_that_is_down_is_an_alarm_until_it_runs_or_a_person_stops_it() {
    let _turn = shared();
    let unit = Unit::start(
        "down",
        "ExecStart=/bin/sleep 600\nRestart=always\n[Unit]\nStartLimitBurst=1\nStartLimitIntervalSec=1h",
    );
    signal(unit.pid(), Signal::SEGV);
    wait_until("the limit", || unit.show("ActiveState") == "failed");
    let site = site_for(&unit.name, NEVER, "");
    let _daemon = site.start();
    site.await_alarm("p", "it is down (killed by SIGSEGV)");
    unit.ask("try-restart");
    unit.ask("reset-failed");
    outwait(&site);
    site.await_alarm("p", "it is down");
    unit.ask("start");
    site.await_no_alarm("p");
    signal(unit.pid(), Signal::SEGV);
    site.await_alarm("p", "it is down");
    unit.ask("stop");
    site.await_no_alarm("p");
    assert_eq!(site.status("p")["state"], "stopped");
}

#[test]
#[ignore = "needs systemd"]
fn a_unit_that_systemd_cannot_bring_back_is_an_alarm() {
    let _turn = shared();
    let site = site_for("looping", NEVER, "");
    let gate = format!("ExecStartPre=/bin/test ! -e {}", site.path("broken").display());
    let unit =
        Unit::start("looping", &format!("{SLEEPER}\n{gate}\n[Unit]\nStartLimitIntervalSec=0"));
    let _daemon = site.start();
    site.nth("p", "ready", 1);
    site.write("broken", "");
    signal(unit.pid(), Signal::KILL);
    site.await_alarm("p", "does not stay up");

    let anchor = Unit::start("anchor", "ExecStart=/bin/sleep 600");
    let bound =
        Unit::start("bound", &format!("{SLEEPER}\n[Unit]\nBindsTo={0}\nAfter={0}", anchor.name));
    let (site, _daemon) = watch(&bound, NEVER);
    signal(anchor.pid(), Signal::KILL);
    site.await_alarm("p", "stopped with anchor.service");
}

#[test]
#[ignore = "needs systemd"]
fn a_member_that_was_stopped_untidily_or_after_a_crash_holds_nobody_back() {
    let _turn = shared();
    let script = "trap \"exit 143\" TERM; systemd-notify --ready; sleep 600 & wait";
    let settings =
        format!("[Service]\nType=notify\nNotifyAccess=all\nExecStart=/bin/sh -c '{script}'");
    let _template = Unit::install("retired@", &settings);
    let members = [1, 2, 3, 4].map(|number| Unit { name: format!("retired@{number}.service") });
    members.iter().for_each(|member| member.ask("start"));
    members[3].ask("stop");
    let site = site_for("retired@*", NEVER, "");
    let mut daemon = site.start();
    site.nth("p", "ready", 3);
    members[2].ask("stop");
    signal(members[1].pid(), Signal::KILL);
    site.await_alarm("p", "retired@2.service");
    members[1].ask("stop");
    site.await_no_alarm("p");
    daemon.end(Signal::KILL);
    site.write("rejuvd.toml", &site.read("rejuvd.toml").replace(NEVER, "200ms"));
    let _daemon = site.start();
    site.nth("p", "rejuvenated", 2);
    assert_eq!(site.events("p", "alarm").len(), 1);
    assert!(members[1..].iter().all(|member| member.pid() == 0));
}

#[test]
#[ignore = "needs systemd"]
fn a_slow_stop_or_a_reload_of_the_unit_is_no_alarm() {
    let _turn = shared();
    let site = Site::new(
        "max_parallel_restarts = 2\n[defaults]\nstop_timeout = '50ms'\nready_timeout = '300ms'\n[process.p]\nunit = 'leisurely'",
    );
    let wait =
        format!("/bin/sh -c 'until rm {} 2>&-; do sleep 0.05; done'", site.path("go").display());
    let unit = Unit::start("leisurely", &format!("{SLEEPER}\nExecReload={wait}\nExecStop={wait}"));
    let _daemon = site.start();
    site.nth("p", "ready", 1);
    systemctl(&["reload", "--no-block", &unit.name]);
    unit.await_state("reloading");
    site.json(&["restart", "p", "--no-wait"]);
    site.write("go", "");
    site.nth("p", "rejuvenated", 1);
    outwait(&site);
    site.write("go", "");
    wait_until("the restart", || {
        site.events("p", "restart_ended").iter().any(|end| end["ok"] == true)
    });
    site.write("go", "");
    assert_none(&site, &["alarm", "failed"]);
}

#[test]
#[ignore = "needs systemd"]
fn reloads_and_re_executions_of_systemd_amid_restarts_are_no_alarm() {
    let _turn = exclusive();
    let _template =
        Unit::install("calm@", &format!("[Service]\n{SLEEPER}\n[Unit]\nStartLimitIntervalSec=0"));
    let members = [1, 2, 3].map(|number| Unit { name: format!("calm@{number}.service") });
    members.iter().for_each(|member| member.ask("start"));
    let site = site_for("calm@*", "200ms", "");
    let _daemon = site.start();
    for upheaval in ["daemon-reexec", "daemon-reload"].repeat(6) {
        site.nth("p", "restarting", site.events("p", "restarting").len() + 1);
        systemctl(&[upheaval]);
    }
    site.nth("p", "rejuvenated", site.events("p", "rejuvenated").len() + 6);
    assert_none(&site, &["alarm", "failed", "left"]);
}

#[test]
fn a_command_that_is_stopped_by_its_own_signal_has_not_failed() {
    let site = Site::new("[process.p]\ncommand = ['sleep', '600']\nstop_signal = 'USR2'");
    let _daemon = site.start();
    signal(pid_of(&site.nth("p", "started", 1)), Signal::USR2);
    assert_eq!(site.nth("p", "stopped", 1)["cause"], "killed by SIGUSR2");
}

#[test]
fn batches_are_no_crash_loop() {
    let site = Site::new("[process.p]\ncommand = ['sleep', '0.15']\nmax_backoff = '200ms'");
    let _daemon = site.start();
    site.nth("p", "stopped", 8);
    assert_none(&site, &["alarm", "failed"]);
}

#[test]
fn an_attached_process_that_nothing_starts_again_is_an_alarm_unless_it_was_stopped() {
    let table = |name| {
        format!("[process.{name}]\npidfile = '{name}'\nrestart = ['true']\nstop_signal = 'USR2'\n")
    };
    let site = Site::new(&["stopped", "crashed", "missed"].map(table).concat());
    let [mut stopped, mut crashed, mut missed] = ["stopped", "crashed", "missed"].map(|name| {
        let child = Command::new("sleep").arg("600").spawn().unwrap();
        site.write(name, &child.id().to_string());
        child
    });
    missed.kill().and_then(|()| missed.wait()).unwrap();
    let _daemon = site.start();
    site.nth("stopped", "ready", 1);
    site.nth("crashed", "ready", 1);
    signal(stopped.id(), Signal::USR2);
    site.nth("stopped", "stopped", 1);
    signal(crashed.id(), Signal::KILL);
    site.await_alarm("crashed", "it is down (killed by SIGKILL)");
    site.await_alarm("missed", "is stale");
    assert!(site.events("stopped", "alarm").is_empty());
    assert!(stopped.wait().is_ok() && crashed.wait().is_ok());
}

#[test]
fn services_that_hang_at_one_moment_learn_nothing_from_it() {
    let site = Site::new(
        "[defaults]\nmin_age = '300ms'
         health = { command = ['test', '!', '-e', '{dir}/away'], every = '200ms', misses = 2 }
         [process.a]\ncommand = ['sleep', '600']\n[process.b]\ncommand = ['sleep', '600']",
    );
    let _daemon = site.start();
    site.nth("b", "alive", 2);
    site.write("away", "");
    for name in ["a", "b"] {
        site.nth(name, "outage", 1);
        wait_until("the decision", || site.status(name)["decision"]["runs"] == 1);
        assert_eq!(
            [&site.status(name)["failed"], &site.status(name)["decision"]["failures"]],
            [1, 0]
        );
    }
}
