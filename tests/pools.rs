//! Pools of real processes: replicas of a command, and patterns of units.

#![allow(clippy::unwrap_used)]

mod common;

use common::systemd::{Unit, systemctl};
use common::*;
use serde_json::Value;

fn replicas(count: usize) -> String {
    format!(
        "[process.w]\nreplicas = {count}\nenv = {{ PORT = '80{{member}}' }}\n\
         command = ['sh', '-c', 'echo $REJUVD_MEMBER $PORT > {{dir}}/$0; exec sleep 600', 'm{{member}}']"
    )
}

/// Waits until these are the members and all run, and returns their process ids.
#[track_caller]
fn await_members(site: &Site, names: &[&str]) -> Vec<u32> {
    wait_for(&format!("the members {names:?}"), || {
        let status = site.json(&["status"]);
        let rows = status["processes"].as_array().unwrap();
        let members = rows.iter().map(|row| row["member"].as_str().unwrap_or_default());
        (members.eq(names.iter().copied()) && rows.iter().all(|row| row["state"] == "running"))
            .then(|| rows.iter().map(pid_of).collect())
    })
}

fn assert_in_turn(site: &Site, restarts: usize) {
    let is_edge = |e: &Value| e["event"] == "restarting" || e["event"] == "restart_ended";
    let edges: Vec<Value> = site.log().into_iter().filter(is_edge).collect();
    assert_eq!(edges.len(), 2 * restarts);
    assert!(
        edges.chunks(2).all(|two| two[0]["member"] == two[1]["member"] && two[1]["ok"] == true)
    );
}

#[test]
fn replicas_know_their_number_and_a_new_count_changes_only_the_difference() {
    let site = Site::new(&replicas(2));
    let _daemon = site.start();
    let two = await_members(&site, &["1", "2"]);
    wait_until("the second to speak", || site.read("m2") == "2 802\n");
    site.configure(&replicas(3));
    let three = await_members(&site, &["1", "2", "3"]);
    assert_eq!(three[..2], two);
    site.configure(&replicas(1));
    assert_eq!(await_members(&site, &["1"]), two[..1]);
    assert!(!is_alive(three[1]) && !is_alive(three[2]));
    assert!(site.events("w", "failed").is_empty());
}

#[test]
fn members_restart_in_turn_or_alone() {
    let site = Site::new(&format!("max_parallel_restarts = 3\n{}", replicas(3)));
    let _daemon = site.start();
    await_members(&site, &["1", "2", "3"]);
    assert_eq!(site.json(&["restart", "w"])["members"].as_array().unwrap().len(), 3);
    assert_in_turn(&site, 3);
    let before = await_members(&site, &["1", "2", "3"]);
    site.json(&["restart", "w/2"]);
    assert_eq!(before.into_iter().map(is_alive).collect::<Vec<_>>(), [true, false, true]);
}

#[test]
fn stale_members_leave() {
    let site = Site::new(&replicas(3));
    let mut daemon = site.start();
    await_members(&site, &["1", "2", "3"]);
    daemon.end(Signal::KILL);
    site.configure(&replicas(2));
    let _daemon = site.start();
    assert_eq!(site.nth("w", "left", 1)["member"], "3");
    await_members(&site, &["1", "2"]);
    site.configure(&replicas(2).replace("replicas = 2", ""));
    await_members(&site, &[""]);
}

#[test]
fn mistakes_in_a_pool_are_refused() {
    for (keys, remedy) in [
        ("command = ['true']\nreplicas = 0", "from 1 to"),
        ("unit = 'a'\nreplicas = 2", "write a pattern"),
        ("unit = '*'", "begin with a name"),
        ("unit = 'w@*'\n[process.b]\nunit = 'w@1'", "already watches"),
        ("unit = 'w@a*'\n[process.b]\nunit = 'w?*b'", "already watches"),
    ] {
        let output = Site::new(&format!("[process.a]\n{keys}")).run(&["check"]);
        assert_eq!(output.status.code(), Some(2), "{keys}");
        assert!(stderr(&output).contains(remedy), "{}", stderr(&output));
    }
}

#[test]
#[ignore = "needs .ci/with-systemd"]
fn a_pattern_follows_instances_as_they_come_fail_and_go() {
    let _turn = systemd::shared();
    let _template = Unit::install("pool@", "[Service]\nExecStart=/bin/sleep 600\n");
    let [a, b, c] = ["a", "b", "c-1"].map(|name| Unit { name: format!("pool@{name}.service") });
    let site = Site::new("[process.w]\nunit = 'pool@*.service'");
    assert_eq!(site.run(&["check"]).status.code(), Some(1));
    systemctl(&["start", &a.name, &b.name]);
    assert!(stdout(&site.run(&["check"])).contains("a pool of 2"));
    let _daemon = site.start();
    await_members(&site, &["a", "b"]);
    c.ask("start");
    await_members(&site, &["a", "b", "c-1"]);
    site.json(&["restart", "w"]);
    assert_in_turn(&site, 3);
    assert!(site.events("w", "left").is_empty());

    signal(c.pid(), Signal::KILL);
    assert_eq!(site.nth("w", "failed", 1)["member"], "c-1");
    b.ask("stop");
    assert_eq!(site.nth("w", "left", 1)["member"], "b");
    let held = site.run(&["restart", "w/a", "--timeout", "300ms"]);
    assert!(!held.status.success() && stdout(&held).contains("until w/c-1 is ready"));
    c.ask("reset-failed");
    assert_eq!(site.nth("w", "left", 2)["member"], "c-1");
    site.nth("w", "rejuvenated", 4);
}
