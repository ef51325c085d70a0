//! SIGKILL at chosen moments of a restart.

use std::process::Command;

use crate::common::systemd::{Unit, shared, systemctl};
use crate::common::*;

/// The daemon is killed while the attached process takes its time to stop. That ends with `go`.
fn killed_during_a_stop() -> (Site, u32) {
    let site = Site::new(
        "[process.a]\npidfile = 'pid'\nstop_signal = 'TERM'\nstop_timeout = '1m'
         restart = ['sh', '{dir}/start.sh']",
    );
    site.write(
        "service.sh",
        "trap ': > stopping' TERM; : > up
         while [ -e pid ] && ! [ -e stopping -a -e go ]; do sleep 0.05; done; exit 1",
    );
    site.write("start.sh", "rm -f stopping; : > pid; sh service.sh & echo $! > pid");
    assert!(
        Command::new("sh").arg("start.sh").current_dir(site.path("")).status().unwrap().success()
    );
    wait_until("the service", || site.path("up").exists());
    let mut daemon = site.start();
    site.nth("a", "ready", 1);
    site.json(&["restart", "a", "--no-wait"]);
    wait_until("the stop", || site.path("stopping").exists());
    daemon.end(Signal::KILL);
    let pid = site.read("pid").trim().parse().unwrap();
    (site, pid)
}

#[test]
fn a_stop_that_outlasts_the_daemon_is_no_failure_and_is_followed_by_a_start() {
    let (site, old) = killed_during_a_stop();
    let daemon = site.start();
    wait_until("a pidfd", || {
        let infos = std::fs::read_dir(format!("/proc/{}/fdinfo", daemon.pid())).unwrap();
        let mut infos = infos.flatten().flat_map(|info| std::fs::read_to_string(info.path()));
        infos.any(|info| info.contains(&format!("Pid:\t{old}\n")))
    });
    site.write("go", "");
    assert_eq!(site.nth("a", "restart_ended", 1)["ok"], true);
    assert!(is_alive(pid_of(&site.nth("a", "started", 2))));
    assert!(site.events("a", "failed").is_empty());
}

#[test]
fn a_restart_command_that_outlasts_the_daemon_is_not_run_beside_itself() {
    let (site, _) = killed_during_a_stop();
    let held = "echo >> starts; while [ -e go ]; do sleep 0.05; done";
    site.write("start.sh", &format!("{held}\n{}", site.read("start.sh")));
    site.write("go", "");
    let mut daemon = site.start();
    wait_until("the command", || site.path("starts").exists());
    daemon.end(Signal::KILL);
    let _daemon = site.start();
    assert!(site.nth("a", "alarm", 1).to_string().contains("still running"));
    std::fs::remove_file(site.path("go")).unwrap();
    assert_eq!(site.nth("a", "restart_ended", 1)["ok"], true);
    assert_eq!(site.read("starts"), "\n");
}

#[test]
fn a_process_that_was_removed_in_mid_restart_raises_an_alarm() {
    let (site, _) = killed_during_a_stop();
    site.configure("");
    let _daemon = site.start();
    assert!(site.nth("a", "alarm", 1).to_string().contains("check that it runs"));
}

const DRAINS_FOR_EVER: &str = "[process.a]\ncommand = ['sleep', '600']
    before = ['sh', '-c', ': > drained; exec sleep 600']
    after = ['sh', '-c', 'echo $REJUVD_PROCESS $REJUVD_RESULT >> undrained', 'hush']";

fn in_mid_drain() -> (Site, Daemon) {
    let site = Site::new(DRAINS_FOR_EVER);
    let daemon = site.start();
    site.nth("a", "ready", 1);
    site.json(&["restart", "a", "--no-wait"]);
    wait_until("the drain", || site.path("drained").exists());
    (site, daemon)
}

#[test]
fn an_after_that_was_cut_off_is_run_although_a_reload_had_closed_its_restart() {
    let (site, mut daemon) = in_mid_drain();
    site.configure(&DRAINS_FOR_EVER.replace("'600'", "'601'"));
    site.nth("a", "restart_ended", 1);
    daemon.end(Signal::KILL);
    let _daemon = site.start();
    wait_until("the hook", || site.read("undrained") == "a called_off\n");
}

#[test]
fn a_process_that_was_removed_while_drained_is_undrained_and_its_hook_stays_out_of_the_log() {
    let (site, mut daemon) = in_mid_drain();
    daemon.end(Signal::KILL);
    site.configure("");
    let mut daemon = site.start();
    wait_until("the hook", || site.path("undrained").exists());
    assert!(daemon.end(Signal::TERM).success());
    assert_eq!(site.read("undrained"), "a called_off\n");
    assert!(!site.read("daemon.log").contains("hush"));
    for file in std::fs::read_dir(site.path("state")).unwrap().flatten() {
        assert!(!std::fs::read_to_string(file.path()).unwrap_or_default().contains("hush"));
    }
}

#[test]
#[ignore = "needs systemd"]
fn a_restart_that_systemd_still_has_queued_is_seen_through_before_the_next_member() {
    let _turn = shared();
    let site = Site::new("max_parallel_restarts = 2\n[process.w]\nunit = 'queued@*'");
    let _template = Unit::install("queued@", "[Service]\nExecStart=/bin/sleep 600\n");
    let members = ["queued@1.service", "queued@2.service"].map(|name| Unit { name: name.into() });
    members.iter().for_each(|member| member.ask("start"));
    // The first member's stop waits for that of a unit that depends on it.
    let stop =
        site.write("stop.sh", "cd {dir}; : > stopping; until [ -e go ]; do sleep 0.05; done");
    let _dependent = Unit::start(
        "queued-user",
        &format!(
            "ExecStart=/bin/sleep 600\nExecStop=/bin/sh {}\n[Unit]\nRequires={1}\nAfter={1}",
            stop.display(),
            members[0].name
        ),
    );
    let mut daemon = site.start();
    site.nth("w", "ready", 2);
    site.json(&["restart", "w", "--no-wait"]);
    wait_until("the stop", || site.path("stopping").exists());
    site.nth("w", "deferred", 1);
    daemon.end(Signal::KILL);
    let _daemon = site.start();
    site.nth("w", "watching", 2);
    wait_until("both in view", || site.run(&["restart", "w/2", "--no-wait"]).status.success());
    assert!(systemctl(&["list-jobs"]).contains(&members[0].name));
    site.write("go", "");
    let ended = [1, 2].map(|nth| site.nth("w", "restart_ended", nth));
    assert_eq!(
        ended.map(|event| (event["member"].clone(), event["ok"] == true)),
        [("1".into(), true), ("2".into(), true)]
    );
    assert!(site.events("w", "alarm").is_empty());
}
