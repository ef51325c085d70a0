//! The `command` target, on real children.

#![allow(clippy::unwrap_used)]

mod common;

use std::os::unix::fs::PermissionsExt;
use std::process::Command;

use common::*;
use serde_json::Value;

/// A site whose process `app` is the shell `script`, run in the site's folder.
fn shell_site(script: &str, keys: &str) -> Site {
    let site = Site::new(&format!("[process.app]\ncommand = ['sh', '{{dir}}/app.sh']\n{keys}"));
    site.write("app.sh", script);
    site
}

fn wait_for_lines(site: &Site, name: &str, count: usize) -> Vec<String> {
    wait_for(&format!("{count} lines in {name}"), || {
        let lines: Vec<String> = site.read(name).lines().map(String::from).collect();
        (lines.len() >= count).then_some(lines)
    })
}

fn wait_for_output(site: &Site, text: &str) {
    wait_until(text, || site.read("daemon.log").contains(text));
}

fn text<'a>(event: &'a Value, key: &str) -> &'a str {
    event[key].as_str().unwrap()
}

#[test]
fn a_child_gets_its_environment_and_directory_and_its_output_is_logged() {
    let site = shell_site(
        "echo \"$OWN $SHARED ${WATCHDOG_PID:-unset} in ${PWD##*/}\"\n\
         printf 'bad \\033[2J byte \\377\\n' >&2; printf 'last words'; exec sleep 600",
        "directory = '{dir}/home'\nenv = { OWN = 'a b' }\n[defaults]\nenv = { SHARED = 7 }",
    );
    std::fs::create_dir(site.path("home")).unwrap();
    let mut command = site.command(&["run"]);
    command.env("WATCHDOG_PID", "1");
    let mut daemon = site.spawn(command);
    wait_for_output(&site, "app| a b 7 unset in home\n");
    wait_for_output(&site, "app| bad ");
    let comm = format!("/proc/{}/comm", pid_of(&site.nth("app", "started", 1)));
    wait_until("the last words", || std::fs::read(&comm).unwrap() == b"sleep\n");
    daemon.end(Signal::TERM);
    let log = site.read("daemon.log");
    assert!(log.contains("app| last words") && !log.contains('\x1b'), "{log}");
}

#[test]
fn the_stop_signal_is_sent_and_sigkill_follows_at_the_timeout() {
    let site = shell_site(
        "trap 'echo USR1 >> seen' USR1; echo up >> seen; while :; do sleep 600 & wait; done",
        "stop_signal = 'USR1'\nstop_timeout = '1500ms'",
    );
    let mut daemon = site.start();
    wait_for_lines(&site, "seen", 1);
    let pid = pid_of(&site.nth("app", "started", 1));
    assert!(daemon.end(Signal::TERM).success());
    assert_eq!(site.read("seen"), "up\nUSR1\n");
    assert!(site.read("daemon.log").contains("still running after stop_timeout"));
    assert!(!is_alive(pid));
}

#[test]
#[ignore = "needs root"]
fn a_child_runs_as_its_user_with_only_that_users_groups() {
    let site =
        shell_site("echo \"id $(id -u) $(id -G) $USER.\"; exec sleep 600", "user = 'nobody'");
    std::fs::set_permissions(site.path(""), PermissionsExt::from_mode(0o755)).unwrap();
    let id = |flag| stdout(&Command::new("id").args([flag, "nobody"]).output().unwrap());
    // The daemon has a supplementary group that the child must lose.
    let mut command = Command::new("setpriv");
    command.args(["--groups", "0,4242"]).arg(binary()).args(["run", "--config", "rejuvd.toml"]);
    command.current_dir(site.path(""));
    let mut daemon = site.spawn(command);
    wait_for_output(&site, "app| id ");
    let expected = format!("app| id {} {} nobody.", id("-u").trim(), id("-G").trim());
    assert!(site.read("daemon.log").contains(&expected), "{expected}");
    let pid = pid_of(&site.nth("app", "started", 1));
    daemon.end(Signal::KILL);
    wait_until("the child to die with the daemon", || !is_alive(pid));
}

#[test]
fn a_crash_is_a_failure_and_a_plain_kill_is_not_and_both_respawn() {
    let site = shell_site("exec sleep 600", "");
    let _daemon = site.start();
    signal(pid_of(&site.nth("app", "started", 1)), Signal::KILL);
    signal(pid_of(&site.nth("app", "started", 2)), Signal::TERM);
    assert!(is_alive(pid_of(&site.nth("app", "started", 3))));
    let failed = site.events("app", "failed");
    assert_eq!((failed.len(), site.events("app", "stopped").len()), (1, 1));
    assert!(text(&failed[0], "cause").contains("KILL"));
    assert!(text(&site.nth("app", "decided", 2), "reason").contains("before min_age"));
}

#[test]
fn a_crash_loop_backs_off_raises_an_alarm_and_goes_on() {
    let site = shell_site("exit 3", "max_backoff = '400ms'");
    let _daemon = site.start();
    site.nth("app", "started", 7);
    assert!(text(&site.nth("app", "alarm", 1), "reason").contains("status 3"));
    let (failed, started) = (site.events("app", "failed"), site.events("app", "started"));
    let at = |event: &Value| event["monotonic_s"].as_f64().unwrap();
    for (index, least) in [0.0, 0.1, 0.2, 0.4, 0.4, 0.4].into_iter().enumerate() {
        assert!(at(&started[index + 1]) - at(&failed[index]) >= least - 1e-3, "wait {index}");
    }
    assert!(stdout(&site.run(&["status"])).contains("ALARM"));
}

#[test]
fn a_missing_program_raises_an_alarm_and_starts_once_it_is_there() {
    let site = Site::new("[process.app]\ncommand = ['{dir}/late', '600']\nmax_backoff = '200ms'");
    let _daemon = site.start();
    assert!(text(&site.nth("app", "alarm", 1), "reason").contains("no executable"));
    let script = site.write("late", "#!/bin/sh\nexec sleep 600\n");
    std::fs::set_permissions(script, PermissionsExt::from_mode(0o755)).unwrap();
    assert!(is_alive(pid_of(&site.nth("app", "started", 1))));
    assert!(site.events("app", "failed").is_empty());
}

/// Three descendants that ignore SIGTERM. Each adds its pid to `pids` once it is in place.
const ESCAPEES: &str = r#"
stay='trap "" TERM; echo $$ >> pids; exec sleep 600'
sh -c "$stay" &
setsid sh -c "$stay" &
(env -i setsid sh -c "$stay" &)
exec sleep 600
"#;

#[test]
fn no_descendant_outlives_a_crash_a_killed_daemon_or_a_stop() {
    let site = shell_site(ESCAPEES, "stop_timeout = '300ms'");
    let of_run = |run: usize| -> Vec<u32> {
        let pids = wait_for_lines(&site, "pids", 3 * run);
        pids[3 * run - 3..].iter().map(|pid| pid.parse().unwrap()).collect()
    };
    let alive = |pids: &[u32]| pids.iter().filter(|pid| is_alive(**pid)).count();
    let mut daemon = site.start();
    let first = of_run(1);
    assert_eq!(alive(&first), 3);
    signal(pid_of(&site.nth("app", "started", 1)), Signal::KILL);
    let second = of_run(2);
    assert_eq!((alive(&first), alive(&second)), (0, 3));
    daemon.end(Signal::KILL);
    let mut daemon = site.start();
    let third = of_run(3);
    assert_eq!((alive(&second), alive(&third)), (0, 3));
    assert!(daemon.end(Signal::TERM).success());
    assert_eq!(alive(&third), 0);
}

#[test]
fn a_planned_restart_ends_its_own_descendants_and_nobody_elses() {
    let site = shell_site(
        ESCAPEES,
        "stop_timeout = '200ms'\nmin_age = '1s'\nmax_age = '2s'\n[process.other]\n\
         command = ['sh', '-c', '(setsid sleep 600 & echo $! > other); exec sleep 600']",
    );
    let _daemon = site.start();
    let first = wait_for_lines(&site, "pids", 3);
    let other = wait_for_lines(&site, "other", 1)[0].parse().unwrap();
    site.nth("app", "restart_ended", 1);
    assert!(first[..3].iter().all(|pid| !is_alive(pid.parse().unwrap())));
    assert!(is_alive(other));
}

#[test]
fn crashes_teach_a_schedule_and_planned_restarts_take_their_place() {
    let site = shell_site("sleep 0.8; exit 1", "estimator = 'npi'\nmin_age = '100ms'");
    let _daemon = site.start();
    // NPI picks the age of a failure, so later runs are given room to reach it.
    site.nth("app", "started", 3);
    site.nth("app", "failed", 3);
    site.write("app.sh", "exec sleep 600");
    site.nth("app", "rejuvenated", 2);
    let log = site.log();
    let restart = log.iter().position(|event| event["event"] == "rejuvenated").unwrap();
    let before = |kind| log[..restart].iter().filter(move |event| event["event"] == kind);
    assert!(before("failed").count() >= 3 && before("restarting").count() >= 1);
    assert_eq!(before("decided").next().unwrap()["verdict"], "learning");
    let decision = before("decided").next_back().unwrap();
    assert!(text(decision, "reason").starts_with("restart at "), "{decision}");
    assert!(decision["ttt"].is_object() && decision["npi"]["age"].is_number());
    assert!(log[restart]["uptime_s"].as_f64() >= decision["due"]["value"].as_f64());
}

#[test]
fn observe_mode_makes_no_restart() {
    let site = shell_site("exec sleep 600", "mode = 'observe'\nmin_age = '50ms'\nmax_age = '99ms'");
    let _daemon = site.start();
    assert!(text(&site.nth("app", "deferred", 1), "reason").contains("observe"));
    assert!(is_alive(pid_of(&site.nth("app", "started", 1))));
    assert!(site.events("app", "restarting").is_empty());
}

#[test]
fn a_slow_restart_does_not_delay_anothers_respawn() {
    let site = shell_site(
        "trap '' TERM; echo up > up; exec sleep 600",
        "stop_timeout = '10m'\nmin_age = '1s'\nmax_age = '2s'\n\
         [process.other]\ncommand = ['sleep', '600']",
    );
    let _daemon = site.start();
    site.nth("app", "rejuvenated", 1);
    signal(pid_of(&site.nth("other", "started", 1)), Signal::KILL);
    site.nth("other", "started", 2);
    let slow = pid_of(&site.nth("app", "started", 1));
    assert!(is_alive(slow));
    // Nothing may ignore SIGTERM for ten minutes when the test ends.
    site.write("app.sh", "exec sleep 600");
    signal(slow, Signal::KILL);
    assert_eq!(site.nth("app", "restart_ended", 1)["ok"], true);
    assert!(site.events("app", "failed").is_empty());
}

#[test]
fn one_command_needs_no_file() {
    let site = Site::new("");
    let mut command = Command::new(binary());
    command.current_dir(site.path("")).args(["run", "--state-dir", "state"]);
    command.args(["--min-age", "100ms", "--max-age", "200ms", "--", "sleep", "600"]);
    let mut daemon = site.spawn(command);
    site.nth("sleep", "rejuvenated", 1);
    assert!(daemon.end(Signal::INT).success());
    assert!(site.events("sleep", "started").iter().all(|event| !is_alive(pid_of(event))));
}

#[test]
#[ignore = "needs root"]
fn one_command_works_as_pid_1() {
    let site = Site::new("");
    let script = "orphan=$(sleep 0.1 > /dev/null & echo $!)\n\
                  while [ -e /proc/$orphan ]; do sleep 0.05; done\n\
                  echo reaped under $PPID; exec sleep 600";
    let mut command = Command::new("unshare");
    command.current_dir(site.path("")).args(["--pid", "--kill-child", "--mount-proc"]);
    command.arg(binary()).args(["run", "--state-dir", "state", "--", "sh", "-c", script]);
    let unshare = site.spawn(command);
    /// unshare ignores SIGTERM while it waits.
    struct Container(u32);
    impl Drop for Container {
        fn drop(&mut self) {
            signal(self.0, Signal::KILL);
        }
    }
    let container = Container(unshare.pid());
    wait_for_output(&site, "sh| reaped under 1\n");
    let children =
        Command::new("ps").args(["-o", "pid=", "--ppid", &container.0.to_string()]).output();
    let init = stdout(&children.unwrap()).trim().parse().unwrap();
    signal(init, Signal::TERM);
    wait_until("PID 1 to stop", || !is_alive(init));
    assert_eq!(site.nth("sh", "stopped", 1)["cause"], "rejuvd stopped it");
}
