//! What rejuvd refuses to trust, and what it keeps to itself.

#![allow(clippy::unwrap_used)]

mod common;

use std::os::unix::fs::{PermissionsExt, lchown, symlink};
use std::os::unix::process::CommandExt;
use std::process::Command;

use common::*;

const NOBODY: u32 = 65534;

fn chmod(site: &Site, name: &str, mode: u32) {
    std::fs::set_permissions(site.path(name), PermissionsExt::from_mode(mode)).unwrap();
}

#[track_caller]
fn assert_refused(site: &Site, words: &str) {
    for command in ["check", "run"] {
        let output = site.run(&[command]);
        assert!(output.status.code() == Some(2) && stderr(&output).contains(words), "{output:?}");
    }
}

#[test]
fn a_configuration_or_state_folder_that_others_can_change_is_refused() {
    let site = Site::new("");
    chmod(&site, "rejuvd.toml", 0o646);
    assert_refused(&site, "chmod go-w");
    chmod(&site, "rejuvd.toml", 0o644);
    std::fs::create_dir(site.path("open")).unwrap();
    std::fs::rename(site.path("rejuvd.toml"), site.path("open/real.toml")).unwrap();
    symlink("open/real.toml", site.path("rejuvd.toml")).unwrap();
    chmod(&site, "open", 0o777);
    assert_refused(&site, "open: run");
    chmod(&site, "open", 0o1777);
    assert_eq!(site.json(&["check"])["ok"], true);
    std::fs::create_dir(site.path("state")).unwrap();
    chmod(&site, "state", 0o1777);
    assert_refused(&site, "the state folder");
}

#[test]
fn a_reload_refuses_it_too() {
    let site = Site::new("[process.app]\ncommand = ['sleep', '600']");
    let daemon = site.start();
    let pid = pid_of(&site.nth("app", "started", 1));
    chmod(&site, "rejuvd.toml", 0o666);
    std::fs::write(site.path("rejuvd.toml"), "state_dir = 'state'").unwrap();
    signal(daemon.pid(), Signal::HUP);
    wait_until("the refusal", || site.read("daemon.log").contains("stays in force: refusing"));
    assert!(is_alive(pid));
}

#[test]
fn mistakes_are_reported_without_their_secrets() {
    let lines = [
        "env = 'TOKEN=hunter2'",
        "env = { TOKEN = hunter2 }",
        "env = { TOKEN = ['hunter2'] }",
        "max_age = 'https://me:hunter2@localhost/'",
        "mode = 'https://localhost/?key=hunter2'",
    ];
    for line in lines {
        let output = Site::new(&format!("[process.a]\ncommand = ['true']\n{line}")).run(&["check"]);
        let said = stderr(&output);
        assert!(said.contains("line 4") && !said.contains("hunter2"), "{said}");
    }
}

#[test]
#[ignore = "needs root"]
fn a_users_pidfile_names_only_that_users_processes() {
    let _turn = systemd::shared();
    let site = Site::new("[process.app]\npidfile = 'link'\nrestart = ['true']");
    let mut roots = Command::new("sleep").arg("600").spawn().unwrap();
    let mut theirs = Command::new("sleep").arg("600").uid(NOBODY).spawn().unwrap();
    symlink("run/pid", site.path("link")).unwrap();
    std::fs::create_dir(site.path("run")).unwrap();
    for owned in ["run/pid", "run", "link"] {
        for (pid, allowed) in [(roots.id(), false), (theirs.id(), true)] {
            site.write("run/pid", &pid.to_string());
            lchown(site.path(owned), Some(NOBODY), None).unwrap();
            let output = site.run(&["check"]);
            assert_eq!(output.status.success(), allowed, "{owned}: {output:?}");
            assert_eq!(stdout(&output).contains("belongs to nobody"), !allowed);
        }
        lchown(site.path(owned), Some(0), None).unwrap();
    }
    lchown(site.path("rejuvd.toml"), Some(NOBODY), None).unwrap();
    assert_refused(&site, "belongs to nobody");
    for child in [&mut roots, &mut theirs] {
        child.kill().unwrap();
        child.wait().unwrap();
    }
}
