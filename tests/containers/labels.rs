//! Containers that are found by their labels. Each test has an engine to itself.

use crate::ALWAYS;
use crate::common::containers::{Engine, SERVES, rejuvd_image};
use crate::common::units::assert_says;
use crate::common::{Signal, Site, stdout, wait_for, wait_until};

const ENABLE: &str = "--label=rejuvd.enable=true";

fn site(engine: &Engine, more: &str) -> Site {
    Site::new(&format!("[containers]\ndiscover = true\n{}\n{more}", engine.key()))
}

#[test]
#[ignore = "needs Docker and root"]
fn a_label_is_all_that_it_takes_and_a_bad_one_concerns_that_container_alone() {
    let engine = Engine::private(false);
    let site = site(&engine, "[defaults]\nmin_age = '100ms'");
    let _daemon = site.start();
    let plain = engine.run("plain", &[], SERVES);
    let hook = format!("--label=rejuvd.before=['touch', '{}']", site.path("ran").display());
    let bad = engine.run("bad", &[ENABLE, "--label=rejuvd.max_age=200ms", &hook], SERVES);
    let good = engine.run("good", &[ENABLE, "--label=rejuvd.max_age=1s"], SERVES);
    site.nth(&good, "rejuvenated", 2);
    assert_eq!(site.status(&good)["alarm"], serde_json::Value::Null);
    assert_eq!(site.status(&bad)["alarms"][0]["kind"], "bad_label");
    assert_says(&site.status(&bad), "alarm", "`rejuvd.before`");
    assert!(
        site.events(&bad, "restarting").is_empty() && site.events(&plain, "watching").is_empty()
    );
    site.text(&["restart", &bad]);
    assert!(!site.path("ran").exists());
    assert_eq!(site.status(&bad)["alarms"][0]["kind"], "bad_label");
    assert!(
        stdout(&site.run(&["check"]))
            .contains(&format!("PROBLEM {bad}: a label or annotation is wrong"))
    );
    assert!(site.refusal(&["remove", &good]).contains("because of its label"));

    engine.text(&["rm", "--force", &bad]);
    assert_eq!(site.nth(&bad, "unwatched", 1)["removed"], true);
    engine.run("bad", &[ENABLE], SERVES);
    site.nth(&bad, "ready", 3);
    site.await_no_alarm(&bad);
    assert_eq!(site.status(&bad)["rejuvenated"], 1);
}

#[test]
#[ignore = "needs Podman"]
fn what_was_found_is_known_without_the_engine_and_a_table_comes_first() {
    let mut engine = Engine::podman();
    let name = engine.run("a", &[ENABLE, ALWAYS, "--label=rejuvd.max_age=3d"], SERVES);
    let site = site(&engine, "");
    let mut daemon = site.start();
    site.nth(&name, "ready", 1);
    daemon.end(Signal::TERM);
    engine.end(Signal::TERM);
    site.text(&["pause", &name]);
    assert!(site.text(&["explain", &name]).contains("3d"));
    let _daemon = site.start();
    site.await_alarm(&name, "out of view");
    engine.start();
    site.await_no_alarm(&name);
    assert_eq!(site.events(&name, "started").len(), 1);

    site.text(&["add", "own", "--container", &name]);
    site.nth("own", "ready", 1);
    wait_until("the labels to give way", || site.status(&name).is_null());
}

/// The example as it is shipped, but for the socket, which is that of the test's engine.
#[test]
#[ignore = "needs Docker, Compose and root"]
fn the_compose_example_saves_its_leaking_service() {
    let (engine, files) = (Engine::private(false), Site::new(""));
    let image = crate::readings::leaker(&engine);
    engine.text(&["tag", &image, "rejuvd"]);
    let socket = engine.socket().replace("unix://", "- ") + ":";
    let example =
        include_str!("../../config/compose.yaml").replace("- /var/run/docker.sock:", &socket);
    assert!(example.contains(&socket) && image == rejuvd_image());
    let file = files.write("compose.yaml", &example);
    engine.compose(&file, &["up", "-d"]);
    let daemon = engine.compose(&file, &["ps", "-q", "rejuvd"]);
    let name = format!("{}:leaky", engine.project());
    let status = wait_for("the first run to end", || {
        let json = engine.try_to(&["exec", &daemon, "rejuvd", "status", "--json"]).stdout;
        let status =
            serde_json::from_slice::<serde_json::Value>(&json).ok()?["processes"][0].clone();
        (status["recent_runs"].as_u64() > Some(0) && status["state"] == "running").then_some(status)
    });
    assert_eq!(
        (&status["process"], &status["rejuvenated"]),
        (&name.clone().into(), &1.into()),
        "{status}"
    );
    let log = engine.text(&["exec", &daemon, "rejuvd", "log", &name]);
    assert!(log.contains("limit of 64"), "{log}");
    let check = engine.text(&["exec", &daemon, "rejuvd", "check", "--discover"]);
    assert!(check.contains("from the engine"), "{check}");
}
