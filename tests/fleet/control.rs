//! What an operator sees of a fleet, and can do to it.

use crate::common::{Signal, signal, wait_until};
use crate::etcd::Etcd;
use crate::host::{DUE, Host, Observed};

/// No planned restart comes by itself.
fn calm_hosts<const N: usize>(etcd: &Etcd) -> [Host; N] {
    let hosts: [Host; N] = std::array::from_fn(|at| Host::with_service(etcd, at, ""));
    hosts.iter().for_each(|host| hosts[0].sees(&host.name, "state", "up"));
    hosts
}

fn ask_for_restart(host: &Host) {
    host.site.text(&["restart", "web", "--no-wait"]);
}

#[test]
#[ignore = "needs root and etcd"]
fn status_shows_who_holds_a_slot_and_who_waits() {
    let etcd = Etcd::settled();
    let [a, b, c] = calm_hosts(&etcd);
    a.linger();
    ask_for_restart(&a);
    a.await_lingering();
    for (place, host) in [(1, &c), (2, &b)] {
        ask_for_restart(host);
        a.sees(&host.name, "waits", place);
    }
    assert!(b.await_gate("pool").contains("web on h0"));
    let table = c.site.text(&["status", "--fleet"]);
    let slots = table.lines().skip(1).take(3).map(|line| line.rsplit("  ").next().unwrap());
    assert_eq!(Vec::from_iter(slots), ["holds", "waits (2)", "waits (1)"], "{table}");
    a.remove("linger");
    b.site.nth("web", "restart_ended", 1);
    let journal = etcd.site.read("journal");
    let stops = journal.lines().filter_map(|line| line.strip_suffix(" stopped"));
    assert_eq!(Vec::from_iter(stops), ["h0", "h2", "h1"]);
    assert!(a.site.refusal(&["status", "--fleet", "wbe"]).contains("no process"));
}

#[test]
#[ignore = "needs root and etcd"]
fn a_pause_holds_on_every_host_and_outlives_a_wipe() {
    let mut etcd = Etcd::settled();
    let [a, b] = [0, 1].map(|at| Host::with_service(&etcd, at, DUE));
    a.site.text(&["pause", "web", "--fleet"]);
    [&a, &b].into_iter().for_each(|host| _ = host.await_gate("paused"));
    assert!(b.site.text(&["resume", "web"]).contains("the whole fleet stays paused"));
    assert!(b.site.refusal(&["pause", "webs", "--fleet"]).contains("did you mean `web`"));
    let before = Observed::of(&etcd).total();
    etcd.wipe();
    wait_until("the pause to be back", || etcd.keys("rejuvd/test/state/web/").len() == 3);
    assert!(b.site.text(&["status", "--fleet"]).contains("paused by root on h0"));
    assert_eq!(Observed::of(&etcd).total(), before);
    b.site.text(&["resume", "web", "--fleet"]);
    Observed::await_round(&etcd, [&a, &b]);

    b.site.text(&["pause", "web", "--fleet", "--for", "1s"]);
    a.site.nth("web", "fleet_resumed", 2);
    Observed::await_round(&etcd, [&a, &b]);
}

#[test]
#[ignore = "needs root and etcd"]
fn a_failed_restart_halts_the_others_until_it_is_mended() {
    let etcd = Etcd::settled();
    let [a, b] = [0, 1].map(|at| Host::with_service(&etcd, at, DUE));
    a.site.write("broken", "");
    b.site.await_alarm("web", "the restart of web on h0 failed");
    b.await_gate("halted");
    b.sees("h0", "state", "restart_failed");
    a.remove("broken");
    Observed::await_round(&etcd, [&a, &b]);
    b.site.await_no_alarm("web");
}

#[test]
#[ignore = "needs root and etcd"]
fn a_member_that_is_down_by_itself_takes_the_room() {
    let etcd = Etcd::settled();
    let [a, b] = calm_hosts(&etcd);
    b.signal_supervisor(Signal::STOP);
    signal(b.site.read("pid").trim().parse().unwrap(), Signal::TERM);
    a.sees("h1", "state", "down");
    ask_for_restart(&a);
    assert!(a.await_gate("member_down").contains("until web on h1 is up"));
    b.signal_supervisor(Signal::CONT);
    a.site.nth("web", "restart_ended", 1);
    assert_eq!(Observed::of(&etcd).most_down, 1);
}

#[test]
#[ignore = "needs root and etcd"]
fn a_host_that_is_gone_blocks_until_it_is_dropped() {
    let etcd = Etcd::settled();
    let [a, mut b, mut c] = calm_hosts(&etcd);
    assert!(a.site.refusal(&["drop", "h1"]).contains("h1 is alive"));
    assert!(a.site.refusal(&["drop", "nobody"]).contains("no host"));
    b.end(Signal::TERM);
    a.sees("h1", "state", "silent");
    ask_for_restart(&a);
    assert!(a.await_gate("silent_host").contains("rejuvd drop h1"));
    a.site.text(&["drop", "h1"]);
    a.site.nth("web", "restart_ended", 1);

    a.edit("[fleet]", "[fleet]\ndrop_after = '1s'");
    a.site.text(&["reload"]);
    c.end(Signal::TERM);
    a.site.text(&["restart", "web"]);
    wait_until("the host to be dropped", || a.members().len() == 1);
    b.start();
    a.sees("h1", "state", "up");
}

#[test]
#[ignore = "needs root and etcd"]
fn a_reload_moves_a_host_to_another_name_or_fleet_or_out() {
    let etcd = Etcd::settled();
    let [a, b] = calm_hosts(&etcd);
    b.edit("host = 'h1'", "host = 'h0'");
    b.site.await_alarm("web", "another daemon is `h0`");
    b.edit("name = 'test'", "name = 'test2'");
    b.site.await_no_alarm("web");
    wait_until("each to be alone", || a.members().len() == 1 && b.members().len() == 1);
    assert_eq!(etcd.keys("rejuvd/test2/state/"), ["rejuvd/test2/state/web/on/h0"]);

    b.edit("fleet = true", "");
    wait_until("its record to go", || etcd.keys("rejuvd/test2/state/").is_empty());
    b.site.text(&["restart", "web"]);
    let config = a.site.read("rejuvd.toml").replace("fleet = true", "");
    a.site.configure(&config[config.find("[process.web]").unwrap()..]);
    wait_until("all of it to go", || etcd.keys("rejuvd/test/") == ["rejuvd/test/format"]);
    a.site.text(&["restart", "web"]);
    assert!(a.site.refusal(&["status", "--fleet"]).contains("in no fleet"));
}

#[test]
#[ignore = "needs root and etcd"]
fn the_guides_commands_work() {
    let (etcd, page) = (Etcd::settled(), include_str!("../../docs/guides/fleet.md"));
    let [a, mut b] = calm_hosts(&etcd);
    b.site.text(&["restart", "web"]);
    b.end(Signal::TERM);
    a.sees("h1", "state", "silent");
    let commands =
        page.lines().filter_map(|it| it.trim_start_matches("$ ").strip_prefix("sudo rejuvd "));
    let said = String::from_iter(commands.map(|command| match command {
        "check" => a.check(),
        _ => a.site.text(&Vec::from_iter(command.replace("web-3", "h1").split(' '))),
    }));
    for phrase in ["shares the fleet", "members down, and max_down is 1", "  decided  "] {
        assert!(page.contains(phrase) && said.contains(phrase), "{phrase}: {said}");
    }
    assert_eq!(a.members().len(), 1);
}
