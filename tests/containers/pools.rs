//! Replicas.

use std::collections::BTreeSet;

use crate::common::containers::{Engine, SERVES};
use crate::common::units::assert_none;
use crate::common::{Site, wait_until};
use crate::watch;

fn compose_file(site: &Site, engine: &Engine, version: &str) -> std::path::PathBuf {
    let text = format!(
        "services:\n  web:\n    image: {}\n    network_mode: none\n    restart: unless-stopped\n    \
         command: [sh, -c, \"rm -f /up; sleep 0.3; touch /up; {SERVES}\"]\n    \
         healthcheck: {{ test: [CMD, test, -e, /up], interval: 100ms, start_period: 1m }}\n",
        engine.image(version)
    );
    site.write("compose.yaml", &text)
}

#[test]
#[ignore = "needs Docker and Compose"]
fn replicas_go_one_at_a_time_and_follow_what_compose_does() {
    let (engine, files) = (Engine::docker(), Site::new(""));
    let file = compose_file(&files, &engine, "1");
    engine.compose(&file, &["up", "-d", "--scale", "web=3"]);
    engine.compose(&file, &["run", "-d", "web"]);
    let (site, _daemon) = watch(&engine, &format!("{}/web", engine.project()), "");
    site.write("rejuvd.toml", &format!("max_parallel_restarts = 3\n{}", site.read("rejuvd.toml")));
    site.text(&["reload"]);
    site.nth("p", "ready", 3);
    site.text(&["restart", "p"]);
    let is_step = |it: &&str| ["restarting", "rejuvenated", "ready"].contains(it);
    let log = site.log();
    let steps = Vec::from_iter(log.iter().filter_map(|it| it["event"].as_str()).filter(is_step));
    assert_eq!(steps[3..], ["restarting", "rejuvenated", "ready"].repeat(3));

    engine.make_image("2");
    engine.compose(&compose_file(&files, &engine, "2"), &["up", "-d", "--scale", "web=2"]);
    site.nth("p", "ready", 8);
    let members = || {
        let rows = site.json(&["status"])["processes"].as_array().unwrap().clone();
        BTreeSet::from_iter(rows.iter().filter_map(|row| Some(row["member"].as_str()?.to_string())))
    };
    wait_until("one to leave", || members().len() == 2);
    assert_eq!(site.events("p", "deployed").len(), 1);
    engine.compose(&file, &["down"]);
    wait_until("all to leave", || members().is_empty());
    assert_none(&site, &["failed", "alarm"]);
}
