//! Which ends of a run are failures.

use crate::common::containers::{Engine, IGNORES_TERM, SERVES};
use crate::common::units::{assert_none, assert_says};
use crate::common::{Signal, wait_until};
use crate::{ALWAYS, on_both, site, watch};

on_both! {
    nothing_that_a_person_does_is_a_failure
    a_crash_with_no_restart_policy_is_an_alarm_until_the_container_is_removed
    an_oom_kill_is_a_failure_for_lack_of_memory
    history_survives_a_new_container_and_a_new_image_is_a_deploy
}

fn nothing_that_a_person_does_is_a_failure(engine: &Engine) {
    let name = engine.run("a", &[ALWAYS, "--stop-timeout=1"], IGNORES_TERM);
    let (site, _daemon) = watch(engine, &name, "");
    let commands: [&[&str]; 4] = [&["restart"], &["stop"], &["kill"], &["rm", "--force"]];
    for (index, command) in commands.into_iter().enumerate() {
        engine.text(&["start", &name]);
        site.nth("p", "ready", index + 1);
        engine.text(&[command, &[&name]].concat());
        site.nth("p", "stopped", index + 1);
    }
    wait_until("the stop to be final", || site.log().last().unwrap()["event"] == "overruled");
    assert_none(&site, &["failed", "alarm"]);
}

fn a_crash_with_no_restart_policy_is_an_alarm_until_the_container_is_removed(engine: &Engine) {
    let name = engine.run("a", &[], "while test ! -e /go; do sleep 0.05; done; exit 3");
    let (site, _daemon) = watch(engine, &name, "");
    engine.try_to(&["exec", &name, "touch", "/go"]);
    assert_eq!(site.nth("p", "failed", 1)["cause"], "exited with status 3");
    site.await_alarm("p", "it is down (exited with status 3)");
    assert_eq!(engine.field(&name, "State.Running"), "false");
    engine.text(&["rm", &name]);
    site.await_no_alarm("p");
}

fn an_oom_kill_is_a_failure_for_lack_of_memory(engine: &Engine) {
    let (image, folder) = (crate::readings::leaker(engine), crate::common::Site::new(""));
    // Some storage drivers charge a program's pages to its container, which then thrashes at its
    // limit and is never killed. The pages of this copy are the host's.
    let (source, copy) =
        (engine.run_image("source", &[], &[&image, "--version"]), folder.path("rejuvd"));
    engine.text(&["cp", &format!("{source}:/usr/bin/rejuvd"), copy.to_str().unwrap()]);
    let program = format!("--volume={}:/usr/bin/rejuvd:ro", copy.display());
    let flags = [ALWAYS, "--memory=32m", "--memory-swap=32m", &program];
    let name = engine.run_image("a", &flags, &[&image, "leak", "--rate=10MiB"]);
    let (site, _daemon) = watch(engine, &name, "sample_every = '100ms'\nforecast = 'off'");
    // Under Podman the cause comes from the readings, which the first run may end too soon for.
    let failed = site.nth("p", "failed", 2);
    assert_eq!(failed["kind"], "oom", "{failed}");
    assert_none(&site, &["stopped"]);
}

fn history_survives_a_new_container_and_a_new_image_is_a_deploy(engine: &Engine) {
    let name = engine.run("a", &[ALWAYS], SERVES);
    let (site, _daemon) = watch(engine, &name, "");
    site.nth("p", "version", 1);
    engine.crash(&name);
    site.nth("p", "version", 2);
    engine.text(&["rm", "--force", &name]);
    engine.run("a", &[ALWAYS], SERVES);
    site.nth("p", "version", 3);
    assert_none(&site, &["deployed"]);
    // The old one makes way under another name, as in a blue-green deploy.
    engine.text(&["rename", &name, &engine.name("old")]);
    engine.run_image("a", &[ALWAYS], &[&engine.make_image("2"), "sh", "-c", SERVES]);
    site.nth("p", "deployed", 1);
    assert_says(&site.nth("p", "stopped", 2), "cause", "renamed");
    assert_eq!(site.status("p")["failed"], 1);
    assert_eq!(site.status("p")["pid"], engine.pid(&name));
}

#[test]
#[ignore = "needs Docker"]
fn a_container_keeps_its_age_and_its_run_from_one_daemon_to_the_next() {
    let engine = Engine::docker();
    let name = engine.run("a", &[ALWAYS], SERVES);
    let started: jiff::Timestamp = engine.field(&name, "State.StartedAt").parse().unwrap();
    let age_at = |time: jiff::Timestamp| time.duration_since(started).as_secs_f64();
    wait_until("it to age", || age_at(jiff::Timestamp::now()) > 4.0);
    let (site, mut daemon) = watch(&engine, &name, "");
    let event = site.nth("p", "started", 1);
    let age = age_at(event["time"].as_str().unwrap().parse().unwrap());
    assert!((event["uptime_s"].as_f64().unwrap() - age).abs() < 3.0, "{event}");
    daemon.end(Signal::TERM);
    let _daemon = site.start();
    site.nth("p", "watching", 2);
    wait_until("it to be in view", || site.run(&["restart", "p"]).status.success());
    assert_none(&site, &["stopped", "failed", "alarm"]);
}

#[test]
#[ignore = "needs Docker"]
fn a_signal_to_reload_excuses_no_crash() {
    let engine = Engine::docker();
    let name = engine.run("a", &[], IGNORES_TERM);
    let (site, _daemon) = watch(&engine, &name, "");
    engine.text(&["kill", "--signal=HUP", &name]);
    engine.crash(&name);
    assert_eq!(site.nth("p", "failed", 1)["cause"], "killed by SIGKILL");
}

#[test]
#[ignore = "needs Docker"]
fn a_container_that_dies_at_once_is_a_crash_loop_until_it_is_stopped() {
    let engine = Engine::docker();
    let site = site(&engine, &engine.name("a"), "");
    // On a busy engine, even `exit 1` can outlast a short `min_age`, which ends the streak.
    site.write("rejuvd.toml", &site.read("rejuvd.toml").replace("'100ms'", "'1m'"));
    let _daemon = site.start();
    site.await_alarm("p", "no running container matches");
    let name = engine.run("a", &[ALWAYS], "exit 1");
    site.await_alarm("p", "it does not stay up (exited with status 1)");
    engine.text(&["stop", &name]);
    site.await_no_alarm("p");
}
