//! Fleets of containers and of workers.

use crate::common::containers::Engine;
use crate::common::wait_until;
use crate::etcd::{Etcd, RUNS};
use crate::host::{DUE, Host, Observed};

const PROCESS: &str = "[process.web]\nfleet = true\nmin_age = '1s'";

fn assert_take_turns_and_publish(etcd: &Etcd, hosts: &[Host], members: usize) {
    wait_until("two restarts of each member", || {
        Observed::of(etcd).restarts.values().filter(|count| **count >= 2).count() == members
    });
    assert_eq!(Observed::of(etcd).most_down, 1);
    let runs = etcd.ctl(&["get", "--prefix", RUNS]);
    for host in hosts {
        assert!(runs.contains(&format!(r#""host":"{}""#, host.name)), "{runs}");
        assert_eq!(host.members().len(), members);
        assert!(host.site.events("web", "failed").is_empty());
    }
}

#[test]
#[ignore = "needs root, etcd and Docker"]
fn containers_on_two_hosts_take_turns() {
    let (etcd, engine) = (Etcd::settled(), Engine::docker());
    let journal = format!("--volume={}:/journal", etcd.site.write("journal", "").display());
    let hosts = [0, 1].map(|at| {
        let script = format!(
            "trap 'echo h{at} stopped >> /journal; rm /up; exit 0' TERM; sleep 0.3; \
             echo h{at} started >> /journal; touch /up; sleep 9999 & wait"
        );
        let health =
            ["--health-cmd=test -e /up", "--health-interval=100ms", "--health-start-period=1m"];
        let name = engine.run(&format!("h{at}"), &[&health[..], &[&journal]].concat(), &script);
        let mut host = Host::new(
            &etcd,
            at,
            &format!("{PROCESS}\n{DUE}\ncontainer = '{name}'\n{}", engine.key()),
        );
        host.start();
        host
    });
    assert_take_turns_and_publish(&etcd, &hosts, 2);
}

#[test]
#[ignore = "needs root and etcd"]
fn the_workers_of_two_masters_take_turns() {
    let etcd = Etcd::settled();
    let journal = etcd.site.path("journal");
    let hosts = [0, 1].map(|at| {
        let hook = |word| {
            format!(
                "['sh', '-c', 'echo h{at}/$REJUVD_MEMBER {word} >> $0; sleep 0.2', {journal:?}]"
            )
        };
        let keys = format!(
            "{PROCESS}\n{DUE}\ncommand = ['bash', '{{dir}}/master.sh', '{{dir}}']\nworkers = true\n\
             sample_every = '100ms'\nbefore = {}\nafter = {}",
            hook("stopped"),
            hook("started")
        );
        let mut host = Host::new(&etcd, at, &keys);
        host.site.write("master.sh", include_str!("../data/master.sh"));
        host.site.write("wanted", "2\n");
        host.start();
        host
    });
    assert_take_turns_and_publish(&etcd, &hosts, 4);
}
