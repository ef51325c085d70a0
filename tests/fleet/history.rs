//! Hosts that learn from each other.

use crate::common::{Signal, binary, wait_for, wait_until};
use crate::etcd::{Etcd, RUNS};
use crate::host::Host;

/// It leaks until the kernel refuses it memory, at a limit that rejuvd cannot see.
fn leaky(etcd: &Etcd, at: usize, version: &str) -> Host {
    let leak =
        format!("ulimit -c 0; ulimit -d 80000; exec {} leak --rate 16MiB", binary().display());
    let keys = format!(
        "[process.web]\ncommand = ['sh', '-c', '{leak}']\nfleet = true\nmax_down = 3\n\
         min_age = '500ms'\nsample_every = '50ms'\nversion_command = ['echo', '{version}']"
    );
    let mut host = Host::new(etcd, at, &keys);
    host.start();
    host
}

#[test]
#[ignore = "needs root and etcd"]
fn one_crash_teaches_the_hosts_of_that_version_and_their_logs_keep_it() {
    let mut etcd = Etcd::settled();
    let first = leaky(&etcd, 0, "1.0");
    first.site.nth("web", "failed", 1);
    wait_until("the run to be shared", || !etcd.keys(RUNS).is_empty());
    etcd.ctl(&["put", &format!("{RUNS}bad"), r#"{"format":1,"host":"$(touch owned)"}"#]);
    let (mut same, newer) = (leaky(&etcd, 1, "1.0"), leaky(&etcd, 2, "2.0"));
    let taken = same.site.nth("web", "fleet_runs", 1);
    assert_eq!(taken["runs"][0]["origin"]["host"], "h0");
    same.site.await_alarm("web", "rejuvd/test/runs/web/bad");
    same.site.nth("web", "rejuvenated", 1);
    newer.site.nth("web", "failed", 1);
    assert!(newer.site.events("web", "fleet_runs").is_empty());

    // With neither etcd nor a daemon, the log alone gives the same decision.
    etcd.kill_all();
    same.end(Signal::TERM);
    let logged = same.site.events("web", "decided").pop().unwrap();
    let explained = same.site.json(&["explain", "web"]);
    assert_eq!(explained["decision"]["reason"], logged["reason"]);
    assert_eq!(logged["verdict"], "restart");
    assert!(explained["evidence"]["from_fleet"].as_u64() > Some(0));

    drop((first, newer));
    etcd.wipe();
    same.start();
    let own = wait_for("etcd to be filled again", || etcd.keys(RUNS).pop());
    assert!(etcd.ctl(&["get", &own]).contains(r#""host":"h1""#));
    same.site.await_no_alarm("web");
}
