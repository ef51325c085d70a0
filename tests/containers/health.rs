//! The container's own HEALTHCHECK.

use crate::common::containers::{Engine, SERVES};
use crate::common::units::{assert_none, assert_says, outwait};
use crate::common::wait_until;
use crate::{ALWAYS, site, watch};

const QUICK: [&str; 2] = ["--health-interval=100ms", "--health-retries=2"];

fn run(engine: &Engine, check: &str, more: &[&str]) -> String {
    let check = format!("--health-cmd={check}");
    engine.run(
        "a",
        &[&[ALWAYS, &check], &QUICK[..], more].concat(),
        &format!("rm -f /up /sick; {SERVES}"),
    )
}

#[test]
#[ignore = "needs Docker"]
fn a_new_run_is_ready_when_its_check_passes() {
    let engine = Engine::docker();
    let name = run(&engine, "test -e /up", &["--health-start-period=1h"]);
    engine.text(&["exec", &name, "touch", "/up"]);
    // The container's own allowance counts, although it is longer.
    let (site, _daemon) = watch(&engine, &name, "ready_timeout = '100ms'");
    site.text(&["restart", "p", "--no-wait"]);
    site.nth("p", "started", 2);
    wait_until("checks to fail", || engine.field(&name, "State.Health.Log | len") == "5");
    assert_eq!(site.events("p", "ready").len(), 1);
    engine.text(&["exec", &name, "touch", "/up"]);
    assert_eq!(site.nth("p", "restart_ended", 1)["ok"], true);
    assert_none(&site, &["failed", "alarm"]);
}

#[test]
#[ignore = "needs Docker"]
fn a_run_that_turns_unhealthy_is_replaced_but_not_for_a_pause() {
    let engine = Engine::docker();
    let name = run(&engine, "test ! -e /sick", &[]);
    let (site, _daemon) = watch(&engine, &name, "");
    engine.text(&["pause", &name]);
    outwait(&site);
    engine.text(&["unpause", &name]);
    wait_until("a pass", || engine.field(&name, "State.Health.Status") == "healthy");
    assert_none(&site, &["failed"]);
    engine.text(&["exec", &name, "touch", "/sick"]);
    site.nth("p", "ready", 2);
    let failed = site.nth("p", "failed", 1);
    assert_eq!(failed["hung"], true);
    assert_says(&failed, "cause", "HEALTHCHECK");
}

#[test]
#[ignore = "needs Docker"]
fn a_check_that_never_passed_ends_no_run_and_health_takes_its_place() {
    let engine = Engine::docker();
    let name = run(&engine, "curl localhost", &[]);
    let site = site(&engine, &name, "");
    let _daemon = site.start();
    site.await_alarm("p", "has never passed, so the run is left alone");
    site.write("rejuvd.toml", &(site.read("rejuvd.toml") + "\nhealth = { command = ['true'] }"));
    site.nth("p", "ready", 1);
    site.await_no_alarm("p");
    site.text(&["restart", "p"]);
    assert_none(&site, &["failed"]);
}

/// With no systemd beside it, Podman runs a check only when it is told to.
#[test]
#[ignore = "needs Podman"]
fn podmans_checks_count_too() {
    let engine = Engine::podman();
    let name =
        engine.run("a", &[ALWAYS, "--health-cmd=test ! -e /sick", "--health-retries=1"], SERVES);
    let site = site(&engine, &name, "");
    let _daemon = site.start();
    site.nth("p", "started", 1);
    engine.text(&["healthcheck", "run", &name]);
    site.nth("p", "ready", 1);
    engine.text(&["exec", &name, "touch", "/sick"]);
    engine.try_to(&["healthcheck", "run", &name]);
    assert_eq!(site.nth("p", "failed", 1)["hung"], true);
    site.nth("p", "started", 2);
}
