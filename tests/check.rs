//! `rejuvd check` on a file that is valid, and cannot work.

#![allow(clippy::unwrap_used)]

mod common;

use std::io::{BufRead, BufReader};
use std::process::{Command, Output, Stdio};

use common::systemd::{Unit, exclusive, systemctl};
use common::units::SLEEPER;
use common::*;
use futures_util::StreamExt;

#[track_caller]
fn assert_refused(output: Output, words: &str) {
    assert!(
        output.status.code() == Some(1) && stdout(&output).contains(words),
        "{}",
        stdout(&output)
    );
}

#[test]
fn one_process_under_two_names() {
    let mut service = Command::new("sleep").arg("600").spawn().unwrap();
    let checks = ["pidfile = 'link/pid'", "pidfile = 'copy'", "pid_command = ['cat', '{dir}/pid']"].map(|second| {
        let site = Site::new(&format!("[defaults]\nrestart = ['true']\n[process.a]\npidfile = 'pid'\n[process.b]\n{second}"));
        std::os::unix::fs::symlink(".", site.path("link")).unwrap();
        ["pid", "copy"].iter().for_each(|name| _ = site.write(name, &service.id().to_string()));
        site.run(&["check"])
    });
    service.kill().and_then(|()| service.wait()).unwrap();
    checks.into_iter().for_each(|check| assert_refused(check, "PROBLEM b: `a` already watches"));
}

#[test]
fn a_limit_or_a_level_on_a_counter_that_is_not_there() {
    for key in [
        "limits = [{ reading = 'counter', above = 9 }]",
        "levels = [{ reading = 'counter', above = 9, signal = 'USR1' }]",
    ] {
        let site = Site::new(&format!("[defaults]\n{key}\n[process.a]\ncommand = ['true']"));
        assert_refused(site.run(&["check"]), "add `counter`");
    }
}

#[test]
fn a_clock_or_a_limit_on_a_latency_that_nothing_measures() {
    for key in ["clock = 'latency'", "limits = [{ reading = 'latency', above = '1s' }]"] {
        let health = "health = { tcp = '127.0.0.1:1' }";
        let site =
            Site::new(&format!("[process.a]\ncommand = ['true']\nreplicas = 2\n{health}\n{key}"));
        assert_refused(site.run(&["check"]), "is set on latency, which nothing measures");
    }
}

#[test]
#[ignore = "needs systemd"]
fn a_unit_under_two_names_or_with_no_process() {
    let _turn = exclusive();
    let unit = Unit::start("real@1", SLEEPER);
    let plain = Unit::start("plain", SLEEPER);
    std::os::unix::fs::symlink(&plain.name, "/etc/systemd/system/alias.service").unwrap();
    systemctl(&["daemon-reload"]);
    let pid = format!("pid_command = ['echo', '{}']\nrestart = ['true']", unit.pid());
    for (first, second) in
        [("plain", "unit = 'alias'"), ("pla*", "unit = 'alias'"), ("real@*", &pid)]
    {
        let site = Site::new(&format!("[process.a]\nunit = '{first}'\n[process.b]\n{second}"));
        assert_refused(site.run(&["check"]), "`a` already watches");
    }
    for (name, kind) in [("once", "oneshot"), ("wrapper", "forking")] {
        let _unit =
            Unit::start(name, &format!("Type={kind}\nRemainAfterExit=yes\nExecStart=/bin/true"));
        assert_refused(
            Site::new(&format!("[process.a]\nunit = '{name}'")).run(&["check"]),
            "no process to watch",
        );
    }
}

/// Stands in for a systemd that is too old, whose version is all that is asked.
async fn answer_as_239(bus: zbus::Connection, mut calls: zbus::MessageStream) {
    while let Some(Ok(call)) = calls.next().await {
        if call.header().member().is_some_and(|member| member == "Get") {
            let version = zbus::wire::Variant::from("239 (239-82.el8)");
            bus.reply(&call.header(), &version).await.unwrap();
        }
    }
}

#[test]
#[ignore = "needs D-Bus"]
fn a_systemd_that_is_too_old() {
    let site = Site::new("[process.a]\nunit = 'a'");
    let address = format!("unix:path={}", site.path("bus").display());
    let mut bus = Command::new("dbus-daemon");
    bus.args(["--session", "--nofork", "--print-address", "--address", &address]);
    let mut bus = bus.stdout(Stdio::piped()).spawn().unwrap();
    assert!(BufReader::new(bus.stdout.take().unwrap()).lines().next().is_some());
    let mut check = site.command(&["check"]);
    check.env("DBUS_SYSTEM_BUS_ADDRESS", &address);
    let runtime = tokio::runtime::Builder::new_current_thread().enable_all().build().unwrap();
    let output = runtime.block_on(async {
        let builder = zbus::connection::Builder::address(address.as_str());
        let systemd = builder.build().await.unwrap();
        let (name, path) = (Some("org.freedesktop.DBus"), "/org/freedesktop/DBus");
        let wanted = ("org.freedesktop.systemd1", 0u32);
        systemd.call_method(name, path, name, "RequestName", &wanted).await.unwrap();
        tokio::spawn(answer_as_239(systemd.clone(), zbus::MessageStream::from(&systemd)));
        tokio::task::spawn_blocking(move || check.output().unwrap()).await.unwrap()
    });
    bus.kill().and_then(|()| bus.wait()).unwrap();
    assert_refused(output, "systemd 239 is too old");
}
