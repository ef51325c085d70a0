//! Each part by itself, with no engine around it.

use super::bench::time;
use crate::config::{Config, Document};
use crate::events::{Event, History, RunId};
use crate::policy::context::{Context, Host, Outbox, Presence};
use crate::policy::gates::Gates;
use crate::policy::gates::table::{GATES, Pool, Situation};
use crate::policy::gates::verdict::Cause;
use crate::policy::learner::Learner;
use crate::policy::operation::Operation;
use crate::policy::operation::retry::Retries;
use crate::policy::operation::state::{FollowUp, Input, Plan, State};
use crate::policy::readings::Readings;
use crate::policy::scheduler::Scheduler;
use crate::policy::*;
use crate::units::{Mono, Now};

/// Gives `test` the context of a ready run that is an hour old, at 10:00.
fn with_run(keys: &str, test: impl FnOnce(&mut Context)) {
    let text = format!("[process.a]\nunit = 'a'\ntimezone = 'UTC'\n{keys}");
    let cx = &mut Context {
        now: Now {
            mono: Mono::after_boot(time("10h")),
            wall: "2026-01-05T10:00:00Z".parse().unwrap(),
        },
        process: "a",
        member: "",
        pool_size: 1,
        policy: &Config::parse(&Document::new("test", text)).unwrap().processes["a"],
        capabilities: &Capabilities::default(),
        host: Host { max_parallel_restarts: 1, log_is_failing: false },
        history: &mut History::default(),
        learner: &mut Learner::default(),
        neighbours: &mut Default::default(),
        outbox: &mut Outbox::default(),
    };
    cx.record(Event::Started { pid: 2, run: RunId("1".into()), uptime: time("1h") });
    cx.record(Event::Ready { downtime: None });
    test(cx);
}

#[test]
fn the_scheduler_moves_the_learners_age_into_a_window() {
    with_run("initial_age = '3h'\nwindows = ['14:00-15:00']", |cx| {
        cx.decide();
        let readings = Readings::default();
        let runs = [readings.of_run(cx).map(|run| (run, true))];
        let timing = Scheduler::new(None, 1, &[], 1).timings(&runs).remove(0).unwrap();
        assert_eq!([timing.due, timing.at], ["12h", "14h"].map(|at| Mono::after_boot(time(at))));
    });
}

#[test]
fn a_restart_is_ordered_only_after_the_disk_the_gates_the_hook_and_the_start_check() {
    with_run("before = ['drain']\nafter = ['undrain']", |cx| {
        let (mut operation, run) = (Operation::default(), RunId("1".into()));
        operation.begin(cx, Plan::Restart("it is due".into()));
        let mut apply = |input| {
            let follow_up = operation.apply(cx, &Presence::default(), input);
            let is_ordered = cx.outbox.actions.iter().any(|it| matches!(it, Action::Order(..)));
            (follow_up, is_ordered, operation.slot_stage(cx).is_some())
        };
        // The first three come too early.
        for input in [
            Input::Gates(None),
            Input::StartChecked(None),
            Input::RunReady,
            Input::Stored,
            Input::Gates(None),
        ] {
            assert_eq!(apply(input), (None, false, true));
        }
        assert_eq!(apply(Input::BeforeDone(Ok(()))).0, Some(FollowUp::CheckStart(run.clone())));
        assert_eq!(apply(Input::StartChecked(None)), (None, false, true));
        for input in
            [Input::Gates(None), Input::RunEnded(&run, &Ending::Restarted), Input::RunReady]
        {
            assert_eq!(apply(input), (None, true, true));
        }
        assert_eq!(apply(Input::AfterDone), (None, true, false));
        assert_eq!(*operation.state(), State::Idle);
    });
}

#[test]
fn the_gates_open_only_at_a_grant_for_the_latest_claim() {
    with_run("", |cx| {
        let (mut gates, retries) = (Gates::default(), &Retries::default());
        let pool = Pool { members: &[], hold: None };
        let (timing, check_is_doubtful, start_limited_until, was_rescheduled) = Default::default();
        let situation = Situation {
            pool,
            timing,
            retries,
            check_is_doubtful,
            start_limited_until,
            is_frozen: false,
            halts_fleet: false,
            was_rescheduled,
        };
        let mut step = |reply: Option<(&SlotClaim, SlotAnswer)>| {
            if let Some((claim, answer)) = reply {
                gates.on_slot(SlotReply { id: cx.id(), claim: claim.clone(), answer });
            }
            let is_open = gates.pass(cx, Cause::MildAction, situation, "");
            gates.end_step(cx, is_open.then_some(SlotStage::Hold));
            cx.outbox.actions.drain(..).find_map(|action| match action {
                Action::Claim(_, claim) => claim,
                _ => None,
            })
        };
        let queue = step(None).unwrap();
        assert_eq!(step(Some((&queue, SlotAnswer::HostIsFull))), None);
        let take = step(Some((&queue, SlotAnswer::Granted))).unwrap();
        // However slow the provider, neither the wait nor an old reply changes anything.
        assert_eq!([step(None), step(Some((&queue, SlotAnswer::Granted)))], [None, None]);
        let hold = step(Some((&take, SlotAnswer::Granted))).unwrap();
        let stages = [queue, take, hold].map(|claim| claim.stage);
        assert_eq!(stages, [SlotStage::Queue, SlotStage::Take, SlotStage::Hold]);
    });
}

#[test]
fn the_manual_has_each_gate_in_order_with_what_overrides_it() {
    let page = include_str!("../../../docs/reference/restarts.md");
    let rows = page.lines().skip_while(|line| !line.starts_with("| `gate`")).skip(2);
    let documented = rows.take_while(|line| !line.is_empty()).flat_map(|line| {
        let cells = Vec::from_iter(line.split('|').map(str::trim));
        let overrides = [cells[3] == "yes", cells[4] == "yes"];
        cells[1].split(", ").map(move |name| (name.replace('`', "\""), overrides))
    });
    let mut table = Vec::from_iter(GATES.iter().map(|row| {
        let waits = !row.overridden_by.contains(&Cause::Request)
            && row.gate != crate::events::Gate::CannotStart;
        assert_eq!(
            row.gate.holds_requests(),
            waits,
            "correct Gate::holds_requests for {:?}",
            row.gate
        );
        let overrides =
            [Cause::LastChance, Cause::Request].map(|cause| row.overridden_by.contains(&cause));
        let name = serde_json::to_string(&row.gate).unwrap();
        let events = include_str!("../../../docs/reference/event-log.md");
        assert!(
            events.contains(&name.replace('"', "`")),
            "name {name} in docs/reference/event-log.md"
        );
        (name, overrides)
    }));
    table.dedup();
    assert_eq!(
        table,
        Vec::from_iter(documented),
        "correct the table in docs/reference/restarts.md"
    );
}
