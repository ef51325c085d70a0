//! `rejuvd add` and `remove`, and the folder of drop-ins that they write.

#![allow(clippy::unwrap_used)]

mod common;

use std::fs;
use std::os::unix::fs::{PermissionsExt, symlink};
use std::process::{Output, Stdio};

use common::systemd::{Unit, exclusive, shared, systemctl, tool};
use common::{Signal, Site, is_alive, pid_of, signal, stderr, stdout, wait_until};
use rustix::fs::{CWD, Mode, mkfifoat};

const SLEEP: [&str; 3] = ["--", "sleep", "600"];

fn add(site: &Site, words: &[&str]) -> Output {
    site.command(&["add"]).args(words).args(SLEEP).output().unwrap()
}

/// What a command that must succeed printed, with its lines joined.
#[track_caller]
fn said(output: Output) -> String {
    assert!(output.status.success(), "{}", stderr(&output));
    println!("{}", stdout(&output));
    Vec::from_iter(stdout(&output).split_whitespace()).join(" ")
}

#[track_caller]
fn assert_refused(output: &Output, words: &str) {
    assert_eq!(output.status.code(), Some(2), "{}{}", stdout(output), stderr(output));
    assert!(stderr(output).contains(words), "no {words:?} in {}", stderr(output));
}

fn drop_ins(site: &Site) -> Vec<String> {
    let entries = fs::read_dir(site.path("rejuvd.d")).into_iter().flatten();
    let mut names =
        Vec::from_iter(entries.map(|it| it.unwrap().file_name().into_string().unwrap()));
    names.sort();
    names
}

fn drop_in(site: &Site, file: &str, text: &str) {
    fs::create_dir_all(site.path("rejuvd.d")).unwrap();
    site.write(&format!("rejuvd.d/{file}"), text);
}

fn sleeper(name: &str) -> String {
    format!("[process.{name}]\ncommand = ['sleep', '600']\n")
}

fn table(site: &Site, name: &str) -> toml::Value {
    let file: toml::Table = site.read(&format!("rejuvd.d/{name}.toml")).parse().unwrap();
    file["process"][name].clone()
}

fn set_mode(site: &Site, name: &str, mode: u32) {
    fs::set_permissions(site.path(name), PermissionsExt::from_mode(mode)).unwrap();
}

fn await_refusal(site: &Site, words: &str) {
    wait_until(words, || site.read("daemon.log").contains(words));
}

#[test]
fn with_no_file_and_no_daemon_it_says_how_to_start_one() {
    let site = Site::new("");
    fs::remove_file(site.path("rejuvd.toml")).unwrap();
    let text = said(add(&site, &["api", "--state-dir", "state"]));
    assert!(text.contains("no memory limit") || text.contains("the limit of"), "{text}");
    assert!(text.ends_with("rejuvd --config rejuvd.toml --state-dir state run"), "{text}");
    assert_eq!(drop_ins(&site), ["api.toml"]);
    assert_eq!(table(&site, "api")["forecast"].as_str(), Some("act"));
    let _daemon = site.spawn(site.command(&["--state-dir", "state", "run"]));
    wait_until("its start", || {
        stdout(&site.run(&["log", "--state-dir=state"])).contains("started")
    });
}

#[test]
fn a_running_daemon_takes_it_up_and_lets_it_go() {
    let site = Site::new(&sleeper("old"));
    let _daemon = site.start();
    let old = pid_of(&site.nth("old", "started", 1));
    assert!(said(add(&site, &["api"])).contains("is watching it now"));
    let pid = pid_of(&site.nth("api", "started", 1));
    signal(pid, Signal::KILL);
    let pid = pid_of(&site.nth("api", "started", 2));

    assert!(said(site.run(&["remove", "api"])).contains("stopping the command"));
    wait_until("the command to end", || !is_alive(pid));
    assert!(drop_ins(&site).is_empty() && is_alive(old));
    assert_eq!(site.events("api", "failed").len(), 1);
    assert!(said(add(&site, &["api"])).contains("forget api"));
}

#[test]
fn a_main_file_that_was_always_empty_is_no_obstacle() {
    let site = Site::new("");
    site.write("rejuvd.toml", "");
    let _daemon = site.spawn(site.command(&["run", "--state-dir=state"]));
    wait_until("the daemon", || site.path("state/control").exists());
    assert!(said(add(&site, &["api", "--state-dir=state"])).contains("is watching it now"));
}

#[test]
fn flags_become_keys_and_words_stay_as_they_were_typed() {
    let site = Site::new("[defaults]\nforecast = 'warn'");
    let odd = "a \"b\" 'c' \\ $HOME\n[process.x]";
    site.write_program("own-program", "#!/bin/sh\n");
    let flags = "add a.b --failure-cost 20 --mode observe --memory-limit 1GiB --set max_age=7d \
                 --set env.V=1.10 --set budget.restarts=2 --set budget.per=1d --set windows=['Sat']";
    let mut command = site.command(&Vec::from_iter(flags.split_whitespace()));
    let text =
        said(command.args(["--", "own-program", odd]).env("PATH", site.path("")).output().unwrap());
    assert!(text.contains("only observes") && text.contains("rejuvd only warns"), "{text}");
    let (program, folder) = (site.path("own-program"), site.path("x"));
    let (program, folder) = (program.to_str().unwrap(), folder.parent().unwrap().to_str().unwrap());
    let expected = toml::toml! {
        command = [program, odd]
        directory = folder
        mode = "observe"
        failure_cost = 20
        memory_limit = "1GiB"
        max_age = "7d"
        env = { V = "1.10" }
        budget = { restarts = 2, per = "1d" }
        windows = ["Sat"]
    };
    assert_eq!(table(&site, "a.b"), expected.into());
    let mode = site.path("rejuvd.d/a.b.toml").metadata().unwrap().permissions().mode();
    assert_eq!(mode & 0o777, 0o640, "`env` may hold a secret");
    assert_eq!(site.json(&["check"])["ok"], true);
}

#[test]
fn what_is_refused_leaves_nothing_behind() {
    let site = Site::new("[process.old]\nunit = 'old@*'");
    for name in ["", "../x", "a/b", ".hidden", "a b", "a\nb", "..", &"x".repeat(129)] {
        assert_refused(&add(&site, &[name]), "cannot be the name");
    }
    for (words, remedy) in [
        ("old", "line 2, column 10: `old` is there already"),
        ("a --set max_aeg=1h", "did you mean `max_age`?"),
        ("a --set max_age=90", "`max_age`: "),
        ("a --set max_age", "KEY=VALUE"),
        ("a --set windows=[Sat]", "not valid TOML"),
        ("a --memory-limit lots", "`memory_limit`"),
        ("a --initial-age 1s", "lower `min_age`"),
        ("a --mode act --set mode=observe", "given twice"),
        ("a --set before=['no-such-hook']", "no-such-hook"),
    ] {
        assert_refused(&add(&site, &Vec::from_iter(words.split(' '))), remedy);
    }
    assert_refused(&site.run(&["add", "a", "--unit", "old@1"]), "`old` already watches");
    assert_refused(&site.run(&["add", "a.service"]), "rejuvd add a --unit a.service");
    assert_refused(&site.run(&["add", "a", "--", "no-such-program"]), "a was not added");
    site.configure("mistake");
    assert_refused(&add(&site, &["a"]), "fix the configuration first: rejuvd.toml, line 2");
    assert!(!site.path("rejuvd.d").exists() && !site.path("state").exists());
}

#[test]
fn of_several_at_once_one_wins() {
    let site = Site::new("");
    let start = |_| {
        let mut command = site.command(&["add", "api"]);
        command.args(SLEEP).stdout(Stdio::null()).stderr(Stdio::null()).spawn().unwrap()
    };
    let all = Vec::from_iter((0..6).map(start));
    let mut codes =
        Vec::from_iter(all.into_iter().map(|mut it| it.wait().unwrap().code().unwrap()));
    codes.sort();
    assert_eq!((codes, drop_ins(&site)), (vec![0, 2, 2, 2, 2, 2], vec!["api.toml".into()]));
}

#[test]
fn it_is_undone_if_the_daemon_reads_another_configuration() {
    let (site, other) = (Site::new(""), Site::new(""));
    let _daemon = site.start();
    wait_until("the daemon", || site.path("state/control").exists());
    let output = add(&other, &["api", "--state-dir", site.path("state").to_str().unwrap()]);
    assert!(!output.status.success() && stderr(&output).contains("--config"));
    assert!(drop_ins(&other).is_empty());
}

#[test]
fn remove_edits_no_file_that_holds_more() {
    let site = Site::new(&sleeper("old"));
    drop_in(&site, "two.toml", &(sleeper("a") + &sleeper("b")));
    drop_in(&site, "any-name.toml", &sleeper("api"));
    assert_refused(&site.run(&["remove", "old"]), "line 2, column 10: `old` is in the main file");
    assert_refused(&site.run(&["remove", "b"]), "two.toml, line 3");
    assert_refused(&site.run(&["remove", "apy"]), "did you mean `api`?");
    // Removing a file may be what mends the configuration.
    drop_in(&site, "bad.toml", "[process.bad]\nmdoe = 1");
    said(site.run(&["remove", "bad"]));
    said(site.run(&["remove", "api"]));
    assert_eq!(drop_ins(&site), ["two.toml"]);
}

#[test]
fn a_mistake_is_blamed_on_its_own_file_and_line() {
    let site = Site::new("[defaults]\nmax_age = '1h'\n[process.old]\nunit = 'old'");
    site.json(&["pause", "old"]);
    for (text, words) in [
        ("[process.a]\nunit = 'a'\nmdoe = 1", "rejuvd.d/a.toml, line 3, column 1: unknown key"),
        ("[process.a]\nunit = 'a'\nmin_age = '2h'", "rejuvd.toml, line 3, column 1: process `a`"),
        ("\n[process.old]\nunit = 'a'", "a.toml, line 2, column 10: `old` is in rejuvd.toml too"),
        ("[process.a]\nunit = 'old'", "`old` already watches old.service, in rejuvd.toml"),
        ("[defaults]\nmode = 'observe'", "a.toml, line 1, column 2: a file in this folder holds"),
        ("unit = 'a'", "put `unit` in one"),
        ("[process.a", "a.toml, line 1"),
    ] {
        drop_in(&site, "a.toml", text);
        assert_refused(&site.run(&["check"]), words);
        assert!(stderr(&site.run(&["status"])).contains(words));
    }
}

#[test]
fn leftovers_are_ignored_and_the_commands_see_the_rest() {
    let site = Site::new("");
    for name in ["a.toml~", ".a.toml", "a.toml.dpkg-old", "#a.toml#", ".a.toml.swp", "a.conf"] {
        drop_in(&site, name, "not TOML");
    }
    symlink("nowhere", site.path("rejuvd.d/.#a.toml")).unwrap();
    drop_in(&site, "a.toml", "\u{feff}[process.a]\r\ncommand = ['sleep', '600']\r\n");
    assert_eq!(site.json(&["check"])["processes"][0]["process"], "a");
    assert!(stderr(&site.run(&["check"])).contains("a.conf is ignored"));
    site.json(&["pause", "a"]);
    mkfifoat(CWD, site.path("rejuvd.d/pipe.toml"), Mode::RUSR).unwrap();
    assert_refused(&site.run(&["check"]), "pipe.toml is not a file");
}

#[test]
fn the_folder_is_watched_even_if_it_comes_later() {
    let site = Site::new(&sleeper("old"));
    let _daemon = site.start();
    site.nth("old", "started", 1);
    drop_in(&site, "a.toml", &sleeper("a"));
    let pid = pid_of(&site.nth("a", "started", 1));
    drop_in(&site, "a.toml", "");
    await_refusal(&site, "a.toml: the file is empty");
    assert!(is_alive(pid));
    fs::remove_dir_all(site.path("rejuvd.d")).unwrap();
    wait_until("the command to end", || !is_alive(pid));

    fs::create_dir(site.path("available")).unwrap();
    let real = site.write("available/b.toml", &sleeper("b"));
    fs::create_dir(site.path("rejuvd.d")).unwrap();
    symlink(real, site.path("rejuvd.d/b.toml")).unwrap();
    site.nth("b", "started", 1);
    fs::write(site.path("available/b.toml"), sleeper("c")).unwrap();
    site.nth("c", "started", 1);
}

#[test]
fn what_others_can_change_is_refused() {
    let site = Site::new("");
    drop_in(&site, "a.toml", &sleeper("a"));
    for (name, open, closed) in [("rejuvd.d/a.toml", 0o666, 0o644), ("rejuvd.d", 0o1777, 0o755)] {
        set_mode(&site, name, open);
        for output in [site.run(&["check"]), site.run(&["run"]), add(&site, &["b"])] {
            assert_refused(&output, &format!("{name}: run `chmod go-w`"));
        }
        set_mode(&site, name, closed);
    }
    let _daemon = site.start();
    site.nth("a", "started", 1);
    set_mode(&site, "rejuvd.d", 0o777);
    drop_in(&site, "b.toml", &sleeper("b"));
    await_refusal(&site, "other users can change");
    assert!(site.events("b", "started").is_empty());
}

#[test]
#[ignore = "needs .ci/with-systemd"]
fn a_unit_brings_its_past_and_outlives_its_removal() {
    let (_turn, site) = (exclusive(), Site::new(""));
    let unit = Unit::start("added", "ExecStart=/bin/sleep 600\nRestart=on-failure\nMemoryMax=1G");
    unit.crash();
    let pid = unit.pid();
    tool("journalctl", &["--sync"]);
    let _daemon = site.start();
    wait_until("the daemon", || site.path("state/control").exists());
    let text = said(site.run(&["add", "api", "--unit", "added"]));
    assert!(text.contains("with 1 failure") && text.contains("the limit of 1 GiB"), "{text}");
    assert!(!text.contains("Restart=") && !text.contains("no memory limit"), "{text}");
    assert_eq!(pid_of(&site.nth("api", "started", 1)), pid);

    symlink("added.service", "/etc/systemd/system/alias.service").unwrap();
    systemctl(&["daemon-reload"]);
    assert_refused(&site.run(&["add", "b", "--unit", "alias"]), "`api` already watches");
    assert_refused(&site.run(&["add", "b", "--unit", "absent"]), "absent.service");
    assert!(said(site.run(&["remove", "api"])).contains("has not stopped it"));
    wait_until("the daemon to let go", || site.status("api").is_null());
    assert_eq!((unit.pid(), site.events("api", "imported").len()), (pid, 1));
}

#[test]
#[ignore = "needs .ci/with-systemd"]
fn it_names_what_keeps_it_from_helping() {
    let (_turn, site) = (shared(), Site::new(""));
    let _unit = Unit::start("bare", "ExecStart=/bin/sleep 600");
    let text = said(site.run(&["add", "bare", "--unit", "bare.service"]));
    for words in ["Restart=on-failure", "no memory limit", "No daemon is running"] {
        assert!(text.contains(words), "{text}");
    }
}

#[test]
#[ignore = "needs .ci/with-systemd"]
fn a_leak_is_caught_in_its_first_run() {
    let (_turn, site) = (shared(), Site::new("[defaults]\nsample_every = '50ms'"));
    let leaker = site.write("leaker.sh", include_str!("data/leaker.sh"));
    let start = format!("ExecStart=/bin/bash {} memory\nMemoryMax=40M", leaker.display());
    let _daemon = site.start();
    let _unit = Unit::start("leaky", &start);
    said(site.run(&["add", "leaky", "--unit", "leaky", "--min-age", "200ms"]));
    site.nth("leaky", "rejuvenated", 1);
    assert!(site.events("leaky", "failed").is_empty());
}
