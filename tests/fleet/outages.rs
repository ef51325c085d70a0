//! A host whose etcd is away, or full.

use crate::common::{Signal, pid_of, signal, wait_until};
use crate::etcd::Etcd;
use crate::host::{DUE, Host, Observed};

#[test]
#[ignore = "needs root and etcd"]
fn supervision_goes_on_while_planned_restarts_wait() {
    let mut etcd = Etcd::new(1);
    let keys = "
        [process.web]
        command = ['sh', '-c', 'rm -f {dir}/hung; exec sleep 600']
        health = { command = ['test', '!', '-e', '{dir}/hung'], every = '50ms', misses = 2 }
        fleet = true
        estimator = 'fixed'
        initial_age = '1s'
        min_age = '200ms'
        [process.alone]
        command = ['sleep', '600']";
    let mut host = Host::new(&etcd, 0, keys);
    host.start();
    let site = &host.site;
    site.await_alarm("web", "10.77.0.1:2400: Connection refused");
    host.await_gate("fleet");
    assert!(host.check().contains("PROBLEM [fleet]"));
    assert!(!site.run(&["pause", "web", "--fleet"]).status.success());
    assert!(site.json(&["status", "--fleet"])["error"].is_string());

    signal(pid_of(&site.nth("web", "started", 1)), Signal::KILL);
    site.nth("web", "ready", 2);
    host.await_gate("fleet");
    site.write("hung", "");
    site.nth("web", "ready", 3);
    site.text(&["restart", "alone"]);
    assert!(site.events("web", "restarting").is_empty());

    etcd.start();
    site.nth("web", "rejuvenated", 1);
    site.await_no_alarm("web");
    assert!(etcd.keys("rejuvd/test/state/web/pause").is_empty(), "a refused pause came later");
}

#[test]
#[ignore = "needs root and etcd"]
fn an_etcd_that_is_full_raises_one_alarm_until_it_has_room() {
    let mut etcd = Etcd::new(1);
    etcd.server_flags = "--quota-backend-bytes 1000000".into();
    etcd.start();
    etcd.settle();
    let host = Host::with_service(&etcd, 0, DUE);
    host.site.nth("web", "restart_ended", 1);
    let ballast = "x".repeat(100_000);
    wait_until("etcd to be full", || !etcd.try_ctl(&["put", "ballast", &ballast]).status.success());
    host.site.await_alarm("web", "compact and defragment etcd");
    let alarms = host.site.events("web", "alarm").len();
    // Each connection lists the keys, and the alarm has to stand through several.
    let listings = etcd.calls("Range");
    wait_until("more tries", || etcd.calls("Range") > listings + 3);
    assert!(host.site.events("web", "alarm_ended").is_empty());

    etcd.compact();
    etcd.ctl(&["defrag"]);
    etcd.ctl(&["alarm", "disarm"]);
    Observed::await_round(&etcd, [&host]);
    host.site.await_no_alarm("web");
    assert_eq!(host.site.events("web", "alarm").len(), alarms);
}
