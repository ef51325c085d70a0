//! Who gets a slot, and when.

use super::store::Store;
use super::world::World;
use crate::coordination::fleet::admin::{AdminCommand, AdminError};
use crate::policy::SlotStage::{Check, Queue, Take};
use crate::policy::{Condition, FleetFact, FleetPause, SlotAnswer};
use crate::rng::{SeededRng, seeds};

/// Gives each slot back at once, and returns who had them.
fn turns(world: &mut World) -> Vec<usize> {
    std::iter::from_fn(|| {
        let holder = world.holders().pop()?;
        world.claim(holder, None);
        Some(holder)
    })
    .collect()
}

fn run(world: &mut World, command: AdminCommand) -> Result<(), AdminError> {
    command.check(&world.nodes[0].host.view)?;
    while let Some(txn) = command.next_write(&world.nodes[0].host.view) {
        world.store.commit(txn);
        world.settle();
    }
    Ok(())
}

#[test]
fn the_nearest_to_its_limit_goes_first_and_then_the_longest_wait() {
    let mut world = World::new(5, 1);
    world.nodes[1].report(Condition::Up, Some("1h"));
    world.nodes[2].report(Condition::Up, Some("5m"));
    [0, 4, 3, 1, 2].into_iter().for_each(|at| world.want(at));
    world.nodes[3].assert_held("after web on h0");
    assert_eq!(turns(&mut world), [0, 2, 1, 4, 3]);
}

#[test]
fn urgent_members_cannot_starve_another() {
    let mut world = World::new(3, 1);
    (0..2).for_each(|at| world.nodes[at].report(Condition::Up, Some("1s")));
    [0, 2, 1].into_iter().for_each(|at| world.want(at));
    let order = [(); 4].map(|()| {
        let holder = world.holders()[0];
        world.claim(holder, None);
        world.want(holder);
        holder
    });
    assert!(order.contains(&2), "{order:?}");
}

#[test]
fn a_member_that_waits_for_idle_holds_nobody_up_and_keeps_its_ticket() {
    let mut world = World::new(4, 1);
    (0..4).for_each(|at| world.want(at));
    world.nodes[1].is_busy = true;
    world.claim(0, None);
    world.nodes[2].assert_held("after web on h1");
    world.pass("1s");
    world.nodes[1].is_busy = false;
    world.settle();
    assert_eq!(turns(&mut world), [2, 1, 3]);
}

#[test]
fn a_member_that_is_down_takes_room_and_the_least_max_down_holds() {
    let mut world = World::new(3, 3);
    world.add("strict", 2);
    world.nodes[2].report(Condition::Down, None);
    world.settle();
    (0..2).for_each(|at| world.want(at));
    world.nodes[1].assert_held("until web on h2 is up");
    assert_eq!(world.holders(), [0]);

    world.nodes[3].report(Condition::RestartFailed, None);
    world.settle();
    assert_eq!(world.nodes[0].outlook().failed, ["web on strict"]);
    world.claim(0, Some(Check));
    world.nodes[0].assert_held("is up");
}

#[test]
fn a_silent_holder_blocks_the_others_until_it_is_dropped_by_time_or_by_hand() {
    for by_hand in [false, true] {
        let mut world = World::new(3, 1);
        world.want(1);
        world.cut_off(1);
        world.want(0);
        assert_eq!(
            run(&mut world, AdminCommand::Drop("h1".into())),
            Err(AdminError::IsAlive("h1".into()))
        );
        world.pass("10m");
        world.nodes[0]
            .assert_held("for up to 10m (max_down). If it is gone for good, run `rejuvd drop h1`");
        match by_hand {
            true => run(&mut world, AdminCommand::Drop("h1".into())).unwrap(),
            false => world.pass("15s"),
        }
        assert!(world.nodes[0].holds());
        world.claim(0, None);
        world.connect(1);
        world.want(2);
        world.nodes[2].assert_held("after web on h1");
        world.claim(1, Some(Check));
        world.nodes[1].assert_held("lease ran out");
    }
}

#[test]
fn a_grant_that_waited_for_a_frozen_daemon_is_asked_for_again() {
    for (frozen, is_granted) in [(2, true), (4, false), (20, false)] {
        let mut world = World::new(1, 1);
        world.nodes[0].claim(Some(Take));
        assert!(world.step(0));
        let later = world.now + std::time::Duration::from_secs(frozen);
        let host = &mut world.nodes[0].host;
        assert_eq!(host.news(later).replies.len(), usize::from(is_granted), "{frozen}");
        assert_eq!(host.next_step(later).is_some(), frozen == 4, "{frozen}");
    }
}

#[test]
fn a_short_loss_of_etcd_is_waited_out_and_a_long_one_is_told() {
    let mut world = World::new(1, 1);
    world.want(0);
    world.cut_off(0);
    world.claim(0, Some(Check));
    world.pass("4s");
    world.connect(0);
    world.settle();
    assert_eq!(world.nodes[0].answer, Some(SlotAnswer::Granted));
    let away = FleetFact::OutOfReach("no answer".into());
    assert!(!world.nodes[0].facts.contains(&away));
    world.cut_off(0);
    world.claim(0, Some(Check));
    world.pass("5s");
    world.nodes[0].assert_held("no answer");
    assert_eq!(world.nodes[0].facts.last(), Some(&away));
}

#[test]
fn a_slot_and_a_pause_outlive_a_wipe_a_restore_and_a_deletion() {
    for loss in ["wipe", "restore", "restore beside others", "deletion"] {
        let mut world = World::new(3, 1);
        let mut snapshot = world.store.clone();
        if loss == "restore beside others" {
            (0..100).for_each(|_| snapshot.put("other", "program"));
        }
        let pause = FleetPause { until: None, by: "me".into() };
        run(&mut world, AdminCommand::Pause("web".into(), pause.clone())).unwrap();
        world.want(2);
        world.cut_off(2);
        match loss {
            "deletion" => world.store.delete(|_| true),
            _ => {
                world.replace_store(if loss == "wipe" { Store::default() } else { snapshot });
                (0..2).for_each(|at| world.connect(at));
            }
        }
        world.want(0);
        world.nodes[0].assert_held("for every host to report");
        world.pass("1m");
        assert_eq!(world.holders(), [2], "{loss}");
        assert_eq!(world.nodes[1].outlook().pause, Some(pause), "{loss}");
        world.connect(2);
        world.claim(2, None);
        assert_eq!(world.holders(), [0], "{loss}");
    }
}

#[test]
fn a_host_that_is_lost_with_etcds_data_still_counts() {
    let mut world = World::new(2, 1);
    world.replace_store(Store::default());
    world.connect(0);
    world.want(0);
    world.pass("1m");
    world.nodes[0].assert_held("h1 is silent");
}

#[test]
fn a_host_that_returns_is_not_taken_to_be_up_by_its_old_record() {
    let mut world = World::new(2, 1);
    world.cut_off(1);
    world.pass("1m");
    world.want(0);
    world.nodes[1].report(Condition::Down, None);
    world.connect(1);
    while world.step(1) {
        while world.catch_up(0) | world.step(0) {}
    }
    world.nodes[0].assert_held("until web on h1 is up");
}

#[test]
fn a_host_that_comes_back_long_after_a_wipe_restores_nothing_outdated() {
    let mut world = World::new(2, 1);
    let pause = FleetPause { until: None, by: "me".into() };
    run(&mut world, AdminCommand::Pause("web".into(), pause)).unwrap();
    world.replace_store(Store::default());
    world.connect(0);
    world.pass("1m");
    run(&mut world, AdminCommand::Resume("web".into())).unwrap();
    world.connect(1);
    world.settle();
    assert_eq!(world.nodes[1].outlook().pause.clone().unwrap().until, Some(Default::default()));
}

#[test]
fn a_second_daemon_of_one_name_and_a_later_format_get_no_slot() {
    let mut world = World::new(1, 2);
    world.add("h0", 2);
    world.want(1);
    world.nodes[1].assert_held("another daemon is `h0`");
    world.cut_off(0);
    world.pass("15s");
    assert_eq!(world.holders(), [1]);
    world.store.put("rejuvd/test/format", r#"{"format":2}"#);
    world.claim(1, Some(Check));
    world.nodes[1].assert_held("it has format 2");
}

#[test]
fn an_idle_fleet_writes_nothing_and_a_turn_costs_the_same_in_any_size() {
    let costs = [3, 30].map(|hosts| {
        let mut world = World::new(hosts, 1);
        let before = world.store.requests;
        world.pass("1m");
        assert_eq!(world.store.requests, before);
        (0..hosts).for_each(|at| world.want(at));
        assert_eq!(turns(&mut world).len(), hosts);
        (world.store.requests - before).div_ceil(hosts)
    });
    assert_eq!(costs, [3, 3]);
}

#[test]
fn max_down_holds_and_all_are_served_under_random_faults() {
    for seed in seeds(40) {
        let mut random = SeededRng::new(seed);
        let max_down = 1 + random.below(2);
        let mut world = World::new(5, max_down);
        for _ in 0..1500 {
            let at = random.below(5);
            let node = &mut world.nodes[at];
            match random.below(40) {
                0..5 if node.stage.is_none() => node.claim(Some(Queue)),
                5..8 if node.holds() => node.claim(random.pick(&[None, None, Some(Check)])),
                8 if random.one_in(3) => world.cut_off(at),
                9 | 10 if node.is_cut_off => world.connect(at),
                11..14 => world.tick(),
                14 => node.report(Condition::Up, random.pick(&[None, Some("1m"), Some("1h")])),
                15..21 => _ = world.catch_up(at),
                _ => _ = world.step(at),
            }
            assert!(world.holders().len() <= max_down, "seed {seed}");
        }
        (0..5).for_each(|at| world.connect(at));
        for _ in 0..5 {
            world.pass("2s");
            turns(&mut world);
        }
        assert!(world.nodes.iter().all(|node| node.stage.is_none()), "seed {seed}");
    }
}
