//! `scan`, `add`, `check` and `remove`.

use crate::ALWAYS;
use crate::common::containers::{Engine, SERVES};
use crate::common::{Site, stderr, wait_until};

#[test]
#[ignore = "needs Docker and root"]
fn scan_finds_what_crashes_or_grows_and_its_command_protects_it() {
    let (engine, site) = (Engine::private(false), Site::new(""));
    let image = crate::readings::leaker(&engine);
    engine.run("healthy", &[ALWAYS], SERVES);
    let crashes = engine.run("crashes", &[ALWAYS], SERVES);
    engine.crash(&crashes);
    wait_until("the restart", || engine.field(&crashes, "RestartCount") == "1");
    let grows = engine.run_image("grows", &["--memory=1g"], &[&image, "leak", "--rate=2MiB"]);
    let run = |args: &[&str]| {
        let output =
            site.command(args).arg("--json").env("DOCKER_HOST", engine.socket()).output().unwrap();
        assert!(output.status.success(), "{}", stderr(&output));
        serde_json::from_slice::<serde_json::Value>(&output.stdout).unwrap()
    };
    let found = run(&["scan", "--watch=3s"])["containers"].take();
    let words = |key: &str| {
        Vec::from_iter(found.as_array().unwrap().iter().map(|it| it[key].as_str().unwrap()))
    };
    assert_eq!(
        (words("container"), words("finding")),
        (vec![&*crashes, &grows], vec!["crashes", "grows"])
    );

    // The daemon has no DOCKER_HOST, so `add` has to pass it on.
    let _daemon = site.start();
    let added = run(&Vec::from_iter(words("command")[1].split(' ').skip(3))).to_string();
    assert!(added.contains("limit of 1 GiB") || added.contains("limit of 1.0 GiB"), "{added}");
    assert!(added.contains("restart policy"), "{added}");
    site.nth(&grows, "ready", 1);
    assert_eq!(run(&["scan", "--watch=3s"])["containers"][1]["watched_as"], grows);
    let refusal = |args: &[&str]| {
        site.refusal(&[args, &["--set", &format!("engine={}", engine.socket())]].concat())
    };
    assert!(
        refusal(&["add", "twin", "--container", &engine.name("*")]).contains("already watches")
    );
    let typo = refusal(&["add", "typo", "--container", &engine.name("healty")]);
    assert!(typo.contains(&format!("did you mean `{}`?", engine.name("healthy"))), "{typo}");
    assert!(site.text(&["remove", &grows]).contains("has not stopped it"));
}
