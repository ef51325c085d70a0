//! An engine that restarts or goes away.

use crate::common::containers::{Engine, SERVES};
use crate::common::units::assert_none;
use crate::common::{Signal, is_alive, signal, wait_until};
use crate::restarts::{LINGERS, await_asked};
use crate::{ALWAYS, watch};

#[test]
#[ignore = "needs Docker and root"]
fn a_restart_of_the_engine_is_an_alarm_and_no_failure() {
    let mut engine = Engine::private(false);
    // It answers SIGTERM as npm does.
    let name = engine.run("a", &[ALWAYS], "trap 'exit 1' TERM; sleep 9999 & wait");
    let (site, _daemon) = watch(&engine, &engine.name("*"), "");
    engine.end(Signal::TERM);
    site.await_alarm("p", "out of view: cannot reach the engine");
    engine.start();
    site.nth("p", "ready", 2);
    site.await_no_alarm("p");
    assert_eq!(site.status("p")["pid"], engine.pid(&name));

    engine.text(&["update", "--restart=no", &name]);
    engine.end(Signal::KILL);
    engine.start();
    site.await_alarm("p", "it is down (it ended while the engine was away)");
    engine.text(&["start", &name]);
    site.await_no_alarm("p");
    assert_none(&site, &["failed"]);
}

#[test]
#[ignore = "needs Podman"]
fn a_run_that_outlives_the_engine_goes_on_and_what_changed_meanwhile_is_found() {
    let mut engine = Engine::podman();
    let name = engine.run("a", &[ALWAYS], SERVES);
    let (site, _daemon) = watch(&engine, &engine.name("*"), "");
    engine.end(Signal::KILL);
    site.await_alarm("p", "out of view");
    engine.run("b", &[ALWAYS], SERVES);
    engine.start();
    assert_eq!(site.nth("p", "started", 2)["member"], engine.name("b"));
    site.await_no_alarm("p");
    assert_none(&site, &["failed", "stopped"]);
    engine.crash(&name);
    assert_eq!(site.nth("p", "failed", 1)["member"], name);
}

#[test]
#[ignore = "needs Docker and root"]
fn a_restart_that_the_engine_left_half_done_is_finished_by_any_daemon() {
    let mut engine = Engine::private(true);
    let name = engine.run("a", &[ALWAYS, "--stop-timeout=60"], LINGERS);
    let (site, mut daemon) = watch(&engine, &name, "");
    let cases = [(true, false), (true, true), (false, false), (false, true)];
    for (index, (run_ends, daemon_dies)) in cases.into_iter().enumerate() {
        let (pid, asked) = (engine.pid(&name), engine.text(&["logs", &name]).lines().count());
        site.text(&["restart", "p", "--no-wait"]);
        await_asked(&engine, &name, asked + 1);
        engine.end(Signal::KILL);
        site.await_alarm("p", "out of view");
        if daemon_dies {
            daemon.end(Signal::KILL);
        }
        if run_ends {
            signal(pid, Signal::KILL);
            wait_until("the old run to end", || !is_alive(pid));
        }
        engine.start();
        if daemon_dies {
            daemon = site.start();
        }
        if !run_ends {
            site.await_no_alarm("p");
            std::fs::write(format!("/proc/{pid}/root/go"), "").unwrap();
        }
        let ended = site.nth("p", "restart_ended", index + 1);
        assert_eq!(ended["ok"], true, "case {index}: {ended}");
        assert_ne!(engine.pid(&name), pid);
    }
    assert_none(&site, &["failed"]);
}
