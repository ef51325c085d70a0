//! A host with no etcd.

use crate::common::{Signal, pid_of, signal};
use crate::etcd::Etcd;
use crate::host::Host;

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
