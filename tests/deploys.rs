//! Seeing deploys, on real commands and a real systemd.

#![allow(clippy::unwrap_used)]

mod common;

use std::os::unix::fs::PermissionsExt;

use common::systemd::{self, Unit, systemctl};
use common::*;
use serde_json::Value;

const IDLE: &str = "while sleep 0.1; do :; done\n";

/// Waits for the version of the `nth` run: the first told, or that with what was `launched`.
fn version(site: &Site, nth: usize, launched: bool) -> Value {
    wait_for(&format!("the version of run {nth}"), || {
        let log = site.log();
        let run = log.split(|event| event["event"] == "started").nth(nth)?;
        let told = if launched { "launched" } else { "version" };
        run.iter().find(|event| event[told].is_string()).cloned()
    })
}

/// Ends the `nth` run, which the test's daemon started.
fn end_run(site: &Site, nth: usize) {
    signal(pid_of(&site.nth("app", "started", nth)), Signal::TERM);
}

/// Installs `sleep` under another name. The loader ignores the bytes of `build`.
fn install(site: &Site, build: &str) {
    let draft = site.path("app.new");
    let script = format!("cat /bin/sleep > '{0}'; echo {build} >> '{0}'", draft.display());
    // A file written from this process could be held open by another test's fork.
    assert!(std::process::Command::new("sh").args(["-c", &script]).status().unwrap().success());
    std::fs::set_permissions(&draft, PermissionsExt::from_mode(0o755)).unwrap();
    std::fs::rename(draft, site.path("sleep")).unwrap();
}

fn app(keys: &str) -> Site {
    Site::new(&format!("[process.app]\nmin_age = '1ms'\n{keys}"))
}

#[test]
fn a_new_executable_is_a_deploy_and_a_reinstall_is_not() {
    let site = app("command = ['{dir}/sleep', '600']");
    install(&site, "one");
    let mut daemon = site.start();
    let first = version(&site, 1, false);
    install(&site, "one");
    end_run(&site, 1);
    let second = version(&site, 2, false);
    assert_eq!((&second["event"], &second["version"]), (&"version".into(), &first["version"]));

    daemon.end(Signal::TERM);
    install(&site, "two");
    let _daemon = site.start();
    let deploy = version(&site, 3, false);
    assert_eq!((&deploy["event"], &deploy["previous"]), (&"deployed".into(), &first["version"]));
    let next = deploy["seq"].as_u64().unwrap() + 1;
    wait_until("a decision", || site.events("app", "decided").iter().any(|e| e["seq"] == next));
}

#[test]
fn a_script_counts_and_its_data_does_not() {
    let site = app("command = ['sh', '-e', 'app.sh', 'data.sh']\ndirectory = '.'");
    site.write("app.sh", IDLE);
    site.write("data.sh", "one");
    let _daemon = site.start();
    version(&site, 1, false);
    site.write("data.sh", "two");
    end_run(&site, 1);
    assert_eq!(version(&site, 2, false)["event"], "version");
    site.write("app.sh", &format!("# fixed\n{IDLE}"));
    end_run(&site, 2);
    assert_eq!(version(&site, 3, false)["event"], "deployed");
}

#[test]
fn what_a_wrapper_executes_counts() {
    let site = app("command = ['sh', '-c', 'sleep 0.1; exec {dir}/sleep 600']");
    install(&site, "one");
    let _daemon = site.start();
    assert_eq!(version(&site, 1, true)["event"], "version");
    install(&site, "two");
    end_run(&site, 1);
    assert_eq!(version(&site, 2, true)["event"], "deployed");
    assert_eq!(site.events("app", "deployed").len(), 1);
}

#[test]
fn version_command_replaces_the_files_and_its_failure_is_no_deploy() {
    let site = app("command = ['{dir}/sleep', '600']");
    install(&site, "one");
    let mut daemon = site.start();
    version(&site, 1, false);
    daemon.end(Signal::TERM);
    site.configure(
        "[process.app]\ncommand = ['{dir}/sleep', '600']\ndirectory = '.'\n\
         version_command = ['cat', 'release']",
    );
    site.write("release", "1.0\n");
    let _daemon = site.start();
    assert_eq!(version(&site, 2, false)["version"], "1.0");

    install(&site, "two");
    std::fs::remove_file(site.path("release")).unwrap();
    end_run(&site, 2);
    wait_until("a warning", || site.read("daemon.log").contains("exited with status 1"));
    site.write("release", "1.0\n");
    version(&site, 3, false);
    assert!(site.events("app", "deployed").is_empty());

    site.write("release", &"1.1\n".repeat(100_000));
    end_run(&site, 3);
    let deploy = version(&site, 4, false);
    assert_eq!(
        (&deploy["previous"], deploy["version"].as_str().unwrap().len()),
        (&"1.0".into(), 8)
    );
}

#[test]
fn a_version_command_that_hangs_delays_nothing_and_ends_with_the_run() {
    let site = app("command = ['sleep', '600']\n\
         version_command = ['sh', '-c', 'sleep 600 & echo $! >> {dir}/pids; wait']");
    let _daemon = site.start();
    let pid = wait_for("its child", || site.read("pids").lines().next()?.parse().ok());
    end_run(&site, 1);
    site.nth("app", "started", 2);
    wait_until("its child to end", || !is_alive(pid));
    assert!(!site.read("daemon.log").contains("killed after"));
}

#[test]
#[ignore = "needs .ci/with-systemd"]
fn a_unit_is_deployed_by_its_executable_its_file_and_its_drop_ins() {
    let _turn = systemd::exclusive();
    let site = app("unit = 'deploys.service'");
    install(&site, "one");
    let settings =
        format!("ExecStart={} 600\n[Unit]\nStartLimitIntervalSec=0", site.path("sleep").display());
    let unit = Unit::start("deploys", &settings);
    let _daemon = site.start();
    version(&site, 1, false);
    let mut runs = 1;
    let mut restart = || {
        systemctl(&["daemon-reload"]);
        unit.ask("restart");
        runs += 1;
        version(&site, runs, false)["event"].clone()
    };
    let file = "/etc/systemd/system/deploys.service";
    for _ in 0..5 {
        install(&site, "one");
        std::fs::write(file, std::fs::read(file).unwrap()).unwrap();
        assert_eq!(restart(), "version");
    }
    install(&site, "two");
    assert_eq!(restart(), "deployed");
    std::fs::write(file, std::fs::read_to_string(file).unwrap().replace(" 600", " 700")).unwrap();
    assert_eq!(restart(), "deployed");
    std::fs::create_dir(format!("{file}.d")).unwrap();
    std::fs::write(format!("{file}.d/pool.conf"), "[Service]\nEnvironment=POOL=2\n").unwrap();
    assert_eq!(restart(), "deployed");
    assert_eq!(restart(), "version");
    assert_eq!(site.events("app", "deployed").len(), 3);
}
