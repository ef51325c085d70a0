//! How a container is restarted, and when it is not.

use crate::common::containers::{Engine, IGNORES_TERM, SERVES};
use crate::common::units::{assert_none, assert_says, outwait};
use crate::common::{Signal, Site, stdout, wait_until};
use crate::{ALWAYS, on_both, site, watch};

/// It says when it is asked to stop, and then lingers until it is let go.
pub const LINGERS: &str = "rm -f /go; trap 'trap \"\" TERM; echo asked; while test ! -e /go; do sleep 0.05; done; exit 0' \
                           TERM; sleep 9999 & wait";

on_both! {
    a_restart_uses_its_stop_signal_and_timeout_and_keeps_its_restart_policy
    a_paused_container_is_left_alone_until_it_is_unpaused
    a_container_that_is_stopped_during_the_hook_stays_stopped
}

pub fn await_asked(engine: &Engine, name: &str, times: usize) {
    wait_until("the stop signal", || engine.text(&["logs", name]).lines().count() >= times);
}

fn a_restart_uses_its_stop_signal_and_timeout_and_keeps_its_restart_policy(engine: &Engine) {
    let script = "trap 'sleep 0.5; echo tidy' USR1; while true; do sleep 0.05; done";
    let name = engine.run("a", &[ALWAYS, "--stop-signal=SIGUSR1", "--stop-timeout=3"], script);
    let (site, _daemon) = watch(engine, &name, "");
    site.text(&["restart", "p"]);
    assert_eq!(engine.text(&["logs", &name]), "tidy");
    engine.crash(&name);
    site.nth("p", "ready", 3);
    assert_eq!([site.events("p", "failed").len(), site.events("p", "rejuvenated").len()], [1, 1]);
    // The engine did that, and not rejuvd.
    assert_eq!(engine.field(&name, "RestartCount"), "1");
}

fn a_paused_container_is_left_alone_until_it_is_unpaused(engine: &Engine) {
    let name = engine.run("a", &[ALWAYS], SERVES);
    engine.text(&["pause", &name]);
    let site = site(engine, &name, "");
    let _daemon = site.start();
    site.nth("p", "started", 1);
    site.text(&["restart", "p", "--no-wait"]);
    assert_eq!(site.nth("p", "deferred", 1)["gate"], "frozen");
    outwait(&site);
    assert_eq!(engine.field(&name, "State.Status"), "paused");
    engine.text(&["unpause", &name]);
    assert_eq!(site.nth("p", "restart_ended", 1)["ok"], true);
    assert_none(&site, &["failed", "alarm"]);
}

fn a_container_that_is_stopped_during_the_hook_stays_stopped(engine: &Engine) {
    let name = engine.run("a", &[ALWAYS], SERVES);
    let hook =
        "before = ['sh', '-c', 'touch {dir}/in; until test -e {dir}/out; do sleep 0.02; done']";
    let (site, _daemon) = watch(engine, &name, hook);
    site.text(&["restart", "p", "--no-wait"]);
    wait_until("the hook", || site.path("in").exists());
    engine.text(&["stop", &name]);
    site.write("out", "");
    site.nth("p", "overruled", 1);
    assert_eq!(engine.field(&name, "State.Running"), "false");
    assert_none(&site, &["failed", "alarm", "rejuvenated"]);
}

#[test]
#[ignore = "needs Docker and Podman"]
fn one_that_is_removed_when_it_ends_is_restarted_only_by_docker() {
    let engine = Engine::docker();
    let name = engine.run("a", &["--rm"], SERVES);
    let (on_docker, _daemon) = watch(&engine, &name, "");
    on_docker.text(&["restart", "p"]);
    assert_eq!(on_docker.status("p")["pid"], engine.pid(&name));
    let engine = Engine::podman();
    let said = stdout(&site(&engine, &engine.run("a", &["--rm"], SERVES), "").run(&["check"]));
    assert!(said.contains("create it without --rm"), "{said}");
}

/// Runs `command` on a container while our restart waits for it to end.
fn race_with(engine: &Engine, command: &str) -> (Site, crate::Daemon, String) {
    let name = engine.run("a", &[ALWAYS, "--stop-timeout=60"], LINGERS);
    let (site, daemon) = watch(engine, &name, "");
    site.text(&["restart", "p", "--no-wait"]);
    await_asked(engine, &name, 1);
    let mut other = engine.command(&[command, &name]).spawn().unwrap();
    wait_until("the second signal", || {
        let until = format!("--until={}", jiff::Timestamp::now().as_second());
        let filter = format!("--filter=container={name}");
        engine
            .text(&["events", "--since=1", &until, &filter, "--filter=event=kill"])
            .lines()
            .count()
            == 2
    });
    engine.try_to(&["exec", &name, "touch", "/go"]);
    assert!(other.wait().unwrap().success());
    (site, daemon, name)
}

#[test]
#[ignore = "needs Docker"]
fn a_stop_that_races_with_a_restart_wins() {
    let engine = Engine::docker();
    let (site, _daemon, name) = race_with(&engine, "stop");
    await_asked(&engine, &name, 2);
    engine.try_to(&["exec", &name, "touch", "/go"]);
    site.nth("p", "overruled", 1);
    assert_eq!(engine.field(&name, "State.Running"), "false");
    assert_none(&site, &["failed", "alarm"]);
}

#[test]
#[ignore = "needs Docker"]
fn a_restart_that_races_with_a_restart_leaves_it_running() {
    let engine = Engine::docker();
    let (site, _daemon, name) = race_with(&engine, "restart");
    assert_eq!(site.nth("p", "restart_ended", 1)["ok"], true);
    outwait(&site);
    site.nth("clock", "rejuvenated", 6);
    assert_eq!(engine.text(&["logs", &name]), "asked");
}

#[test]
#[ignore = "needs Docker"]
fn a_start_that_fails_is_tried_until_it_works() {
    let engine = Engine::docker();
    let name = engine.run_image("a", &[ALWAYS], &[&engine.image("1"), "/bin/sh", "-c", SERVES]);
    let (site, _daemon) = watch(&engine, &name, "");
    engine.text(&["exec", &name, "rm", "/bin/sh"]);
    site.text(&["restart", "p", "--no-wait"]);
    site.await_alarm("p", "it did not come back from a planned restart: the engine refused");
    engine.text(&["cp", "/bin/busybox", &format!("{name}:/bin/sh")]);
    assert_eq!(site.nth("p", "restart_ended", 1)["ok"], true);
    site.await_no_alarm("p");
}

#[test]
#[ignore = "needs Docker"]
fn a_stop_while_no_daemon_runs_outweighs_a_restart_that_had_not_begun() {
    let engine = Engine::docker();
    let name = engine.run("a", &[ALWAYS], SERVES);
    let hook =
        "before = ['sh', '-c', 'touch {dir}/in; while test -e {dir}/in; do sleep 0.02; done']";
    let (site, mut daemon) = watch(&engine, &name, hook);
    site.text(&["restart", "p", "--no-wait"]);
    wait_until("the hook", || site.path("in").exists());
    daemon.end(Signal::KILL);
    engine.text(&["stop", &name]);
    let _daemon = site.start();
    site.await_alarm("p", "somebody may have stopped it since");
    assert_eq!(engine.field(&name, "State.Running"), "false");
}

#[test]
#[ignore = "needs Docker"]
fn one_that_has_an_owner_or_lends_its_network_is_refused_with_the_reason() {
    let engine = Engine::docker();
    for (short, label, words) in [
        ("unit", "--label=PODMAN_SYSTEMD_UNIT=web.service", "unit = \"web.service\""),
        ("task", "--label=com.docker.swarm.task.id=1", "belongs to Swarm"),
    ] {
        let name = engine.run(short, &[label], IGNORES_TERM);
        let site = site(&engine, &name, "");
        assert!(stdout(&site.run(&["check"])).contains(words));
        let _daemon = site.start();
        site.await_alarm("p", words);
        assert!(!site.run(&["restart", "p"]).status.success());
        assert_none(&site, &["restarting"]);
    }
    let name = engine.run("lender", &[], SERVES);
    let user = engine.run("user", &[&format!("--network=container:{name}")], SERVES);
    let (site, _daemon) = watch(&engine, &name, "");
    assert!(!site.run(&["restart", "p"]).status.success());
    assert_says(&site.nth("p", "alarm", 1), "reason", &format!("{user} uses the network of"));
}

/// Each client is put in a cgroup with a unit's name, which is all that tells a unit from outside.
#[test]
#[ignore = "needs Docker, Compose and root"]
fn one_that_a_unit_waits_for_is_refused_with_the_units_name() {
    let (engine, files) = (Engine::docker(), Site::new(""));
    let [by_run, by_compose, unit] = ["a", "c", "web.service"].map(|it| engine.name(it));
    let (image, by_start) = (engine.image("1"), engine.run("b", &[], SERVES));
    let service = format!(
        "services: {{ web: {{ image: '{image}', container_name: {by_compose}, network_mode: none, \
         command: [sleep, '9999'] }} }}"
    );
    let clients = [
        (
            &by_run,
            engine.command(&[
                "run",
                "--name",
                &by_run,
                "--label",
                &engine.label(),
                &image,
                "sleep",
                "9999",
            ]),
        ),
        (&by_start, engine.command(&["start", "--attach", &by_start])),
        (&by_compose, engine.compose_command(&files.write("compose.yaml", &service), &["up"])),
    ];
    let roots = ["/sys/fs/cgroup/unified", "/sys/fs/cgroup"].map(std::path::Path::new);
    let group = roots.iter().find(|root| root.join("cgroup.procs").exists()).unwrap().join(&unit);
    for (name, mut client) in clients {
        let mut client = client.spawn().unwrap();
        std::fs::create_dir(&group).unwrap();
        std::fs::write(group.join("cgroup.procs"), client.id().to_string()).unwrap();
        wait_until("the container", || {
            !engine.text(&["ps", "-q", &format!("--filter=name={name}")]).is_empty()
        });
        let said = stdout(&site(&engine, name, "").run(&["check"]));
        engine.text(&["kill", name]);
        client.wait().unwrap();
        wait_until("the cgroup to empty", || std::fs::remove_dir(&group).is_ok());
        assert!(said.contains(&format!("belongs to {unit}")), "{said}");
    }
}
