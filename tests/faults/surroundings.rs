//! What reaches the daemon, and must not reach its commands.

use std::process::Command;

use crate::common::*;
use crate::{SLEEPER, assert_serves};

#[test]
fn a_stray_signal_ends_neither_the_daemon_nor_its_command() {
    let site = Site::new(SLEEPER);
    let daemon = site.start();
    let child = pid_of(&site.nth("calm", "started", 1));
    let names = ["USR1", "USR2", "QUIT", "ALRM", "PWR", "IO", "PROF", "RTMIN+1", "RTMAX"];
    for (sent, name) in names.into_iter().enumerate() {
        let kill = format!("kill -s {name} {}", daemon.pid());
        assert!(Command::new("bash").args(["-c", &kill]).status().unwrap().success());
        wait_until(name, || site.read("daemon.log").matches("ignored").count() > sent);
    }
    signal(child, Signal::USR1);
    assert_eq!(site.nth("calm", "failed", 1)["cause"], "killed by SIGUSR1");
    assert_serves(&site);
}

#[test]
fn what_systemd_told_the_daemon_of_itself_reaches_no_command_or_hook() {
    let site = Site::new(
        "[process.a]\ncommand = ['sh', '-c', 'env > command; exec sleep 600']
         env = { LOGS_DIRECTORY = 'its own' }\nbefore = ['sh', '-c', 'env > hook']",
    );
    let mut run = site.command(&["run"]);
    for name in ["STATE", "RUNTIME", "CACHE", "LOGS", "CONFIGURATION", "CREDENTIALS"] {
        run.env(format!("{name}_DIRECTORY"), "of rejuvd");
    }
    for name in ["LISTEN_FDS", "SYSTEMD_EXEC_PID", "MEMORY_PRESSURE_WATCH", "PIDFILE"] {
        run.env(name, "of rejuvd");
    }
    run.env("HTTP_PROXY", "for all");
    let _daemon = site.spawn(run);
    site.nth("a", "ready", 1);
    site.json(&["restart", "a"]);
    for file in ["command", "hook"] {
        let seen = wait_for(file, || Some(site.read(file)).filter(|env| env.contains("=for all")));
        assert!(!seen.contains("of rejuvd"), "{seen}");
        assert_eq!(seen.contains("LOGS_DIRECTORY=its own"), file == "command");
    }
}

/// Lowering a score needs CAP_SYS_RESOURCE, which a container lacks. So a file is mounted over the
/// daemon's, and the real score that its children would inherit is a high one.
#[test]
#[ignore = "needs private mounts"]
fn the_daemons_shelter_from_the_oom_killer_is_not_passed_on() {
    assert!(include_str!("../../systemd/rejuvd.service").contains("\nOOMScoreAdjust=-900\n"));
    for (shown, expected) in [("-900", "0"), ("300", "300")] {
        let site = Site::new(SLEEPER);
        site.write("score", shown);
        let script = "echo 300 > /proc/$$/oom_score_adj && mount --bind score /proc/$$/oom_score_adj \
                      && exec $0 --config rejuvd.toml run";
        let mut run = Command::new("unshare");
        run.args(["--mount", "sh", "-c", script]).arg(binary()).current_dir(site.path(""));
        let _daemon = site.spawn(run);
        let child = pid_of(&site.nth("calm", "started", 1));
        let score = std::fs::read_to_string(format!("/proc/{child}/oom_score_adj")).unwrap();
        assert_eq!(score.trim(), expected);
    }
}
