//! What is measured, from the host and from a container.

use std::process::Stdio;

use serde_json::Value;

use crate::common::containers::{Engine, SERVES, rejuvd_image};
use crate::common::units::assert_none;
use crate::common::wait_for;
use crate::{ALWAYS, on_both, watch};

const MIB: f64 = 1_048_576.0;
const LIMIT: [&str; 2] = ["--memory=64m", "--memory-swap=64m"];
/// 8 MiB that cannot be reclaimed, and 32 MiB of file cache.
const FILLS: &str = "dd if=/dev/zero of=/dev/shm/held bs=1M count=8; \
                     dd if=/dev/zero of=/cached bs=1M count=32 conv=fsync; echo filled";

on_both! {
    the_host_sees_memory_without_file_cache_and_the_limit
    a_leak_is_restarted_before_its_first_oom_kill
}

/// Our own image, whose `leak` really leaks, on this engine.
pub fn leaker(engine: &Engine) -> String {
    let image = rejuvd_image();
    if !engine.try_to(&["image", "inspect", &image]).status.success() {
        let mut save = std::process::Command::new("docker");
        let mut save = save.args(["save", &image]).stdout(Stdio::piped()).spawn().unwrap();
        let loaded = engine.command(&["load"]).stdin(save.stdout.take().unwrap()).output().unwrap();
        assert!(save.wait().unwrap().success() && loaded.status.success());
    }
    image
}

fn filled(engine: &Engine) -> String {
    let name = engine.run("a", &LIMIT, &format!("{FILLS}; {SERVES}"));
    wait_for("the files", || {
        engine.text(&["logs", &name]).contains("filled").then_some(name.clone())
    })
}

#[track_caller]
fn assert_is_without_cache(status: impl Fn() -> Value) -> Value {
    let readings = wait_for("a reading", || {
        Some(status()["readings"].clone()).filter(|it| it["memory"].is_object())
    });
    let mib = |field: &str| readings["memory"][field].as_f64().unwrap() / MIB;
    assert!((8.0..12.0).contains(&mib("value")) && (mib("limit") - 64.0).abs() < 0.1, "{readings}");
    readings
}

fn the_host_sees_memory_without_file_cache_and_the_limit(engine: &Engine) {
    let (site, _daemon) = watch(engine, &filled(engine), "sample_every = '100ms'");
    assert!(assert_is_without_cache(|| site.status("p"))["fds"].is_object());
}

#[test]
#[ignore = "needs Docker"]
fn a_container_beside_it_sees_the_same() {
    let engine = Engine::docker();
    let site = crate::common::Site::new("");
    let file =
        site.write("inside.toml", &format!("[process.p]\ncontainer = '{}'", filled(&engine)));
    let socket = engine.socket().replace("unix://", "--volume=") + ":/var/run/docker.sock";
    let config = format!("--volume={}:/etc/rejuvd/rejuvd.toml:ro", file.display());
    let sight = [
        "--pid=host",
        "--cgroupns=host",
        "--volume=/sys/fs/cgroup:/sys/fs/cgroup:ro",
        "--cap-add=SYS_PTRACE",
    ];
    for (short, more) in [("socket", &[][..]), ("sight", &sight)] {
        let daemon = engine.run_image(
            short,
            &[&[&*socket, &config], more].concat(),
            &[&rejuvd_image(), "run"],
        );
        let status = || {
            let json = engine.try_to(&["exec", &daemon, "rejuvd", "status", "--json"]).stdout;
            serde_json::from_slice::<Value>(&json).unwrap_or_default()["processes"][0].clone()
        };
        assert_eq!(assert_is_without_cache(status)["fds"].is_object(), !more.is_empty());
    }
}

fn a_leak_is_restarted_before_its_first_oom_kill(engine: &Engine) {
    let image = leaker(engine);
    let site = crate::site(engine, &engine.name("a"), "sample_every = '100ms'\nforecast = 'act'");
    let _daemon = site.start();
    engine.run_image("a", &[&[ALWAYS], &LIMIT[..]].concat(), &[&image, "leak", "--rate=5MiB"]);
    site.nth("p", "rejuvenated", 1);
    assert_none(&site, &["failed"]);
}
