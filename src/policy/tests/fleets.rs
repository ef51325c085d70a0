//! A process that hears from the other hosts of a fleet.

use std::collections::BTreeMap;

use jiff::Timestamp;

use super::bench::{Bench, time};
use super::service::{GIB, Service};
use crate::events::{Clock, EndKind, History, Origin, Outcome, PastRun, Reading, Summary, Version};
use crate::policy::{Condition, Control, FleetFact, FleetPause, Outlook, assess_history};
use crate::rng::{SeededRng, seeds};

const FLEET: &str = "fleet = true\n[fleet]\netcd = ['http://etcd:2379']";

fn bench(keys: &str) -> Bench {
    let mut bench = Bench::new(&format!("[process.a]\nunit = 'a'\n{keys}\n{FLEET}"));
    bench.adopt("a", "0s");
    bench.version("a", "v1");
    bench.measure("a", Some(10.0));
    bench
}

fn hourly() -> Bench {
    bench("estimator = 'fixed'\ninitial_age = '1h'")
}

fn history(bench: &Bench) -> &History {
    &bench.engine.ledger().processes["a"]
}

fn of_other(run: PastRun, version: Option<Version>) -> PastRun {
    let origin = Origin { host: Some("other".into()), version, lasted: None };
    PastRun { origin: Some(origin.into()), deployed: false, ..run }
}

/// It ended `ago`.
fn run(bench: &Bench, ago: &str, uptime: &str, outcome: Outcome, version: &str) -> PastRun {
    let run = PastRun::new(bench.now.wall - time(ago), time(uptime), outcome);
    of_other(run, Some(Version::new(version.into(), "files")))
}

fn shared(service: &Service) -> FleetFact {
    let runs = history(&service.bench).runs_to_share();
    FleetFact::Runs(runs.map(|(run, version)| of_other(run.clone(), version)).collect())
}

/// It leaks 0.1 GiB an hour from 0.2 GiB, until it is killed at `room`.
fn leak(service: &mut Service, room: f64) -> f64 {
    service.live((room - 0.2) / 0.1, Reading::Memory, |age| GIB * (0.2 + 0.1 * age))
}

fn leaky(limit: Option<f64>) -> Service {
    let mut service = Service::new(2, FLEET);
    (service.memory_limit, service.ends_by) = (limit.map(|gib| gib * GIB), EndKind::Oom);
    service
}

#[test]
fn one_crash_elsewhere_protects_this_host_and_a_replay_agrees() {
    let (mut first, mut second) = (leaky(None), leaky(None));
    leak(&mut first, 2.0);
    second.bench.hear("a", shared(&first));
    (0..5).for_each(|_| _ = leak(&mut second, 2.0));
    assert_eq!((first.failures, second.failures, second.clock()), (1, 0, Some(Clock::Memory)));
    assert_eq!(history(&second.bench).totals.failed, 0);

    let before = (history(&second.bench).runs.clone(), second.decision().clone());
    second.bench.replay();
    second.bench.hear("a", shared(&first));
    second.bench.pass("2m");
    assert_eq!((history(&second.bench).runs.clone(), second.decision().clone()), before);
    assert_eq!(second.bench.said("fleet_runs"), ["a run on other failed after 18h"]);
}

#[test]
fn a_host_is_judged_by_its_own_limit() {
    for (theirs, ours) in [(2.0, 1.0), (1.0, 2.0), (2.0, 0.5), (1.0, 8.0)] {
        let (mut first, mut second) = (leaky(Some(theirs)), leaky(Some(ours)));
        (0..4).for_each(|_| _ = leak(&mut first, theirs));
        second.bench.hear("a", shared(&first));
        let life = (ours - 0.2) / 0.1;
        for _ in 0..4 {
            let age = leak(&mut second, ours);
            assert!(age > 0.8 * life && age < life, "{theirs} and {ours} GiB: {age} of {life} h");
            leak(&mut first, theirs);
            second.bench.hear("a", shared(&first));
        }
        assert_eq!((first.failures, second.failures), (1, 0));
    }
}

#[test]
fn a_member_that_waits_tells_how_near_it_is_to_where_another_crashed() {
    let (mut first, mut second) = (leaky(None), leaky(None));
    leak(&mut first, 2.0);
    second.bench.hear("a", shared(&first));
    second.bench.engine.set_log_trouble(second.bench.now, Some("it is full".into()));
    second.follow(15.0, Reading::Memory, |age| GIB * (0.2 + 0.1 * age));
    let left = second.bench.roster.unwrap().members[0].time_left.unwrap();
    assert!(left.abs_diff(time("3h")) < time("10m"), "{left:?}");
}

#[test]
fn versions_are_kept_apart_until_the_deploy_gets_here() {
    let mut bench = bench("");
    bench.pass("1d");
    let runs = [("3h", "v1"), ("2h", "v2"), ("1h", "v1"), ("30m", "v2")];
    let runs = runs.map(|(ago, version)| run(&bench, ago, "10h", Outcome::Failed, version));
    bench.hear("a", FleetFact::Runs(runs.into()));
    bench.pass("1m");
    let versions = |bench: &Bench| {
        let show = |run: &PastRun| {
            format!("{}{}", run.version().unwrap(), ["", "!"][run.deployed as usize])
        };
        Vec::from_iter(history(bench).runs.iter().map(show))
    };
    assert_eq!(versions(&bench), ["v1", "v1"]);
    bench.stop("a");
    bench.adopt("a", "0s");
    bench.version("a", "v2");
    bench.pass("1h");
    bench.stop("a");
    assert_eq!(versions(&bench), ["v1", "v1", "v1", "v2!", "v2", "v2"]);
    let own = history(&bench).runs_to_share().map(|(_, version)| version.unwrap().to_string());
    assert_eq!(Vec::from_iter(own), ["v2", "v1"]);
}

#[test]
fn a_host_whose_service_starts_late_waits_to_know_its_version() {
    let mut bench = Bench::new(&format!("[process.a]\nunit = 'a'\n{FLEET}"));
    let runs = [("2h", "v1"), ("1h", "v2")];
    let runs = runs.map(|(ago, version)| run(&bench, ago, "10h", Outcome::Failed, version));
    bench.hear("a", FleetFact::Runs(runs.into()));
    bench.pass("1h");
    bench.adopt("a", "0s");
    bench.version("a", "v2");
    bench.pass("1h");
    assert_eq!(history(&bench).runs.len(), 1);
}

#[test]
fn what_was_forgotten_or_has_left_the_window_is_not_taken_again() {
    let mut bench = bench("");
    let old = vec![run(&bench, "30d", "10h", Outcome::Failed, "v1")];
    bench.hear("a", FleetFact::Runs(old.clone()));
    bench.pass("1m");
    assert_eq!(history(&bench).runs.len(), 1);
    bench.control("a", Control::Forget).unwrap();
    bench.hear("a", FleetFact::Runs(old));
    bench.pass("30d");
    assert!(history(&bench).runs.is_empty());

    let many = (0..1100).map(|ago| run(&bench, &format!("{ago}m"), "1h", Outcome::Stopped, "v1"));
    let many = FleetFact::Runs(many.collect());
    for _ in 0..2 {
        bench.hear("a", many.clone());
        bench.pass("5m");
    }
    assert_eq!((bench.said("fleet_runs").len(), history(&bench).runs.len()), (2, 1000));
}

#[test]
fn old_news_gives_an_overdue_run_its_grace_and_a_fresh_crash_does_not() {
    for is_fresh in [false, true] {
        let mut bench = bench("estimator = 'npi'\nmin_failures = 1");
        if is_fresh {
            bench.hear("a", FleetFact::Runs(Vec::new()));
        }
        bench.pass("20h");
        let runs = ["1s", "1h", "2h"].map(|ago| run(&bench, ago, "10h", Outcome::Failed, "v1"));
        bench.hear("a", FleetFact::Runs(runs.into()));
        bench.pass("1h");
        assert_eq!(bench.restart_times(), [time(if is_fresh { "20h" } else { "20h 5m" })]);
    }
}

#[test]
fn hosts_that_fail_together_at_other_ages_had_an_outage() {
    let mut bench = bench("");
    bench.hear("a", FleetFact::Runs(Vec::new()));
    bench.pass("3h");
    bench.crash("a");
    let mut other = run(&bench, "1s", "20h", Outcome::Failed, "v1");
    bench.hear("a", FleetFact::Runs(vec![other.clone()]));
    assert!(bench.said("outage")[0].starts_with("a/other failed at the same moment"));
    (other.outcome, other.outage) = (Outcome::Stopped, true);
    bench.hear("a", FleetFact::Runs(vec![other]));
    let config = format!("[process.a]\nunit = 'a'\n{FLEET}");
    let config = crate::config::Config::parse(&crate::config::Document::new("test", config));
    let decision = assess_history(history(&bench), &config.unwrap().processes["a"]).decision;
    assert_eq!((decision.runs, decision.failures), (2, 0));
}

#[test]
fn a_failed_restart_elsewhere_halts_this_host_unless_somebody_asks() {
    let mut bench = hourly();
    let failed = Outlook { failed: vec!["a on web-3".into()], ..Outlook::default() };
    bench.hear("a", FleetFact::Outlook(failed));
    bench.pass("2h");
    bench.control("a", Control::Restart { member: None }).unwrap();
    bench.pass("2h");
    assert!(bench.alarm("a").unwrap().contains("the restart of a on web-3 failed"));
    let other = Outlook { failed: vec!["a on web-4".into()], ..Outlook::default() };
    bench.hear("a", FleetFact::Outlook(other));
    assert!(bench.said("deferred").pop().unwrap().contains("web-4"));
    bench.hear("a", FleetFact::Outlook(Outlook::default()));
    assert_eq!((bench.restart_times(), bench.alarm("a")), (vec![time("2h"), time("4h")], None));
}

#[test]
fn a_member_reports_a_failed_restart_across_a_replay_and_may_try_again_though_halted() {
    let mut bench = hourly();
    let condition = |bench: &Bench| bench.roster.as_ref().unwrap().members[0].condition;
    assert_eq!(condition(&bench), Condition::Up);
    bench.restarts_fail = true;
    bench.pass("1h");
    bench.replay_blind();
    assert_eq!(condition(&bench), Condition::Down, "it is not in view yet");
    bench.show();
    assert_eq!(condition(&bench), Condition::RestartFailed);
    let failed = Outlook { failed: vec!["a on web-3".into()], ..Outlook::default() };
    bench.hear("a", FleetFact::Outlook(failed));
    bench.restarts_fail = false;
    bench.pass("10m");
    assert_eq!((bench.restart_times().len(), condition(&bench)), (1, Condition::Up));
    bench.stop("a");
    assert_eq!(condition(&bench), Condition::Down);
    bench.configure("[process.a]\nunit = 'a'");
    assert_eq!((&bench.roster, bench.alarm("a")), (&None, None));
}

#[test]
fn the_fleets_pause_and_this_hosts_are_apart() {
    let mut bench = hourly();
    let pause = Some(FleetPause { until: Some(bench.now.wall + time("3h")), by: "me".into() });
    bench.hear("a", FleetFact::Outlook(Outlook { pause: pause.clone(), ..Outlook::default() }));
    assert!(bench.control("a", Control::Resume).unwrap().contains("--fleet"));
    bench.pass("210m");
    bench.control("a", Control::Pause { length: None }).unwrap();
    bench.hear("a", FleetFact::Outlook(Outlook { pause, ..Outlook::default() }));
    bench.pass("2h");
    assert_eq!(bench.restart_times(), [time("3h")]);
    assert_eq!(bench.said("fleet_paused").len(), 1);
}

#[test]
fn the_fleets_pause_leaves_a_hung_run_alone_as_any_pause_does() {
    let mut bench = bench("");
    let (pause, hung) = (Some(FleetPause { until: None, by: "me".into() }), bench.run_of("a"));
    bench.hear("a", FleetFact::Outlook(Outlook { pause, ..Outlook::default() }));
    bench.pass("1h");
    bench.hang("a", "10s");
    bench.pass("1h");
    assert_eq!(bench.run_of("a"), hung);
    bench.hear("a", FleetFact::Outlook(Outlook::default()));
    bench.pass("1m");
    assert_ne!(bench.run_of("a"), hung);
}

#[test]
fn an_alarm_of_the_fleet_does_not_hide_that_the_service_is_down() {
    let mut bench = hourly();
    bench.hear("a", FleetFact::OutOfReach("no answer".into()));
    bench.pass("30m");
    bench.crash("a");
    bench.pass("11m");
    assert_eq!(history(&bench).alarms.all().len(), 2);
    assert!(bench.alarm("a").unwrap().starts_with("it is down"));
}

#[test]
fn hosts_that_began_together_are_spread_out() {
    let times = [0, 1, 2, 3].map(|younger| {
        let mut bench = hourly();
        let others = (0..4).rev().filter(|at| *at != 3 - younger);
        let began =
            others.map(|at| bench.now.wall + time("1ms") * at - time("1ms") * (3 - younger));
        bench.hear(
            "a",
            FleetFact::Outlook(Outlook { began: began.collect(), ..Outlook::default() }),
        );
        bench.pass("1h");
        bench.restart_times()[0].as_secs()
    });
    assert_eq!(times, [3600, 3510, 3420, 3330]);
}

#[test]
fn no_run_that_etcd_may_hold_upsets_the_policy() {
    let amounts = [0.0, 1e-30, 1.0, 1e9, 2e9, 1e20, -1e20];
    let times = ["1ms", "5m", "1h", "7300d"].map(time);
    for seed in seeds(30) {
        let (mut random, mut service) = (SeededRng::new(seed), leaky(Some(2.0)));
        let moments = [Timestamp::MIN, Timestamp::MAX, service.bench.now.wall];
        let runs = (0..=random.below(8)).map(|_| {
            let mut amount = || random.pick(&amounts);
            let (start, end, rise) = (amount(), amount(), amount());
            let [limit, jump] = [amount(), amount()].map(|it| Some(it).filter(|it| *it > 0.0));
            let [steady, at_limit, climbed, shared] = [(); 4].map(|()| !random.one_in(3));
            let summary =
                Summary { start, end, rise, steady, at_limit, climbed, limit, shared, jump };
            let outcome = random.pick(&[Outcome::Failed, Outcome::Failed, Outcome::Rejuvenated]);
            let run = PastRun {
                kind: random.pick(&[EndKind::Oom, EndKind::Crashed]),
                downtime: Some(random.pick(&times)),
                readings: BTreeMap::from([
                    (random.pick(&Reading::ALL), summary),
                    (Reading::Memory, summary),
                ])
                .into(),
                ..PastRun::new(random.pick(&moments), random.pick(&times), outcome)
            };
            of_other(run, None)
        });
        let outlook = Outlook { began: moments.into(), ..Outlook::default() };
        service.bench.hear("a", FleetFact::Runs(Vec::new()));
        service.bench.hear("a", FleetFact::Runs(runs.collect()));
        service.bench.hear("a", FleetFact::Outlook(outlook));
        let age = leak(&mut service, 2.0);
        assert!(age >= 5.0 / 60.0, "seed {seed}: a restart before min_age");
        let runs = history(&service.bench).runs.clone();
        service.bench.replay();
        assert_eq!(history(&service.bench).runs, runs, "seed {seed}");
    }
}
