//! The parsers of files and values, and what is done with all that they accept.

use std::time::Duration;

use crate::config::{Config, Document, Policy};
use crate::events::{self, Ledger};
use crate::history::{self, Hints};
use crate::plan::Plan;
use crate::policy::{Ending, Engine, Evidence, Fact, Measurement, MemberId, RunStart, assess};
use crate::report::Advice;
use crate::units::{Mono, Now, parse_duration, parse_size, show_bytes, show_duration};

const SHEETS: [&str; 9] = [
    "time,failed\n12.5,1\n30,0\n7,1\n",
    "Uptime (h);Status\n1.234,5;crash\n2,5;planned\n",
    "start,end,exit code\n2026-01-05 10:00:00,2026-01-06T11:30:00+01:00,137\n2026-01-07 10:00,2026-01-08 09:00,0\n",
    "started\tended\tcrashed\n13/01/2026 1:05 PM\t14/01/2026 02:00 AM\tyes\n",
    "start|end\nMon Jan 5 10:00:00 UTC 2026|Tue, 6 Jan 2026 11:00:00 +0100\n1767600000|1767700000\n",
    "# runs\n\"duration\",\"service\"\n\"1h 30m\",a\n2 days 03:04:05,a\nP1DT2H3.5S,a\n1-02:03:04,a\n",
    "start,end\n2026-01-05,2026-01-09\n2026-01-09,2026-02-01\n",
    "start,end\n46027.5,46028.25\n",
    "3 5.5 8 13\n",
];

const CONFIGS: [&str; 4] = [
    "max_parallel_restarts = 2\nmetrics_address = '127.0.0.1:9477'\n[defaults]\nfailure_cost = 10\n\
     restart_cost = 1\nfailure_cost_rate = 2\nfailure_downtime = '5m'\nrobust_time = '1h'\n\
     [process.a]\nunit = 'a@*.service'\nmin_age = '5m'\ninitial_age = '1d'\nmax_age = '7d'\nmax_down = 2",
    "[process.a]\ncommand = ['a', '{member}']\nreplicas = 2\ninitial_age = '2h'\ntimezone = 'UTC'\n\
     windows = ['Mon-Fri 02:00-04:00', 'Sat,Sun']\nblackouts = ['22:00-06:00']\nstop_timeout = '9s'\n\
     budget = { restarts = 2, per = '1d' }\nidle = { command = ['x'], max_wait = '1h', every = '1m' }",
    "[process.a]\ncommand = ['a']\nsample_every = '1h'\nfds_limit = 900\nmemory_limit = '2GiB'\n\
     onset = { reading = 'fds', above = 50 }\nlimits = [{ reading = 'fds', above = 100, for = '5m' }]\n\
     levels = [{ name = 'trim', reading = 'memory', above = '1.5G', signal = 'USR1' }]",
    "[process.a]\npidfile = 'a.pid'\nrestart = ['x']\nwebhook = 'https://u:p@example.org:8/a?b=1'\n\
     health = { http = 'http://[::1]:80/up', every = '5s', misses = 3 }\n\
     counter = { http = 'http://localhost:1/m', metric = 'jobs{q=\"a\"}' }",
];

const PLANS: [&str; 4] = [
    "[age]\nlifetime = { law = 'weibull', shape = 3, mean = 5 }\nfailure_cost = 10\nrestart_cost = 1\n\
     failure_downtime = 0.1\ninitial_age = 1",
    "[job]\nlength = { law = 'weibull', shape = 2, mean = 10 }\ndeadline = 40\nrestart_downtime = 0.3\n\
     lifetime = { law = 'lognormal', sigma = 0.5, median = 15 }\npoints = 2\nperiodic = true\n\
     recovery = { fixed = 1, per_time = 0.1 }",
    "[levels]\nat = 48\nlevel = [{ stay = 12, performance = 1 }, { stay = 8, performance = 0.9 }]\n\
     repair = { takes = 0.5, cost_rate = 200 }\n\
     actions = [{ name = 'restart', wait = 0.1, takes = 0.03, to = 0, cost_rate = 40 }]",
    "[queue]\narrival_rate = 2\ncapacity = 3\nservice_rate = { start = 5, floor = 1.5, floor_at = 96 }\n\
     lifetime = { law = 'weibull', shape = 2, mean = 168 }\nfailure_downtime = 0.8\nrestart_downtime = 0.1\n\
     policy = 'timer'\nobjective = 'loss'",
];

fn journal() -> String {
    let (started, failed) =
        ("39f53479d3a045ac8e11786248231fbf", "d9b373ed55a64feb8242e02dbe79a49c");
    let entries = (1..).zip([started, failed, started, failed, started]).map(|(step, id)| {
        let (micros, run): (u64, u64) = (step * step * 1_000_000_000, step.div_ceil(2));
        let entry = serde_json::json!({
            "__REALTIME_TIMESTAMP": (1_767_600_000_000_000 + micros).to_string(),
            "__MONOTONIC_TIMESTAMP": micros.to_string(), "_BOOT_ID": "b1", "UNIT": "a.service",
            "INVOCATION_ID": run.to_string(), "MESSAGE_ID": id, "UNIT_RESULT": "signal",
        });
        format!("{entry}\n")
    });
    entries.collect()
}

fn fuzz_histories(corpus: &[&str], usual: u64) {
    let file = tempfile::NamedTempFile::new().unwrap();
    let read = |bytes: &[u8], time_unit| {
        std::fs::write(file.path(), bytes).unwrap();
        history::read(file.path(), &Hints { time_unit, ..Hints::default() })
    };
    let unread = corpus.iter().filter_map(|text| read(text.as_bytes(), None).err());
    assert_eq!(Vec::from_iter(unread.map(|error| error.to_string())), [""; 0]);
    let config = Config::parse(&Document::new("test", "[process.a]\nunit = 'a'\nmin_age = '1s'"));
    let rules = &config.unwrap().processes["a"].rules.clone();
    super::bytes(corpus, usual, |bytes| {
        let Ok(past) = read(bytes, (bytes.len() % 2 == 0).then_some(3600.0)) else { return };
        assert!(past.runs.iter().all(|run| run.age.is_finite() && run.age >= 0.0), "a bad age");
        let assessment = assess(&Evidence::of_runs(past.lifetimes(), rules), rules);
        assert!(assessment.decision.due.is_none_or(|due| due.value.is_finite()), "a bad due age");
        Advice { past: &past, rules, assessment: &assessment }.text();
    });
}

#[test]
fn sheets() {
    fuzz_histories(&SHEETS, 300);
}

#[test]
fn journals() {
    fuzz_histories(&[&journal()], 60);
}

/// A run that leaks and fails, and the start of the next.
fn live_under(policy: std::sync::Arc<Policy>) {
    let mut now =
        Now { mono: Mono(Duration::from_secs(9)), wall: "2026-01-05T00:00:00Z".parse().unwrap() };
    let mut engine = Engine::new(Ledger::default(), "boot".into());
    engine.watch(now, "a", policy);
    let id = MemberId { process: "a".into(), member: String::new() };
    let run = events::RunId("1".into());
    let start =
        RunStart { run: run.clone(), pid: 2, since: now.mono, start_limited_until: now.mono };
    engine.handle(now, &id, Fact::Running(start.clone()));
    engine.handle(now, &id, Fact::Ready);
    for hour in 0..8 {
        let step = Duration::from_secs(3600);
        now = Now { mono: now.mono + step, wall: now.wall + step };
        let values = vec![(events::Reading::Fds, f64::from(hour) * 30.0)];
        engine.handle(
            now,
            &id,
            Fact::Measured(run.clone(), Measurement { values, ..Measurement::default() }),
        );
        engine.handle(now, &id, Fact::Stored);
    }
    engine.handle(
        now,
        &id,
        Fact::Ended { run, at: now.mono, ending: Ending::Failed("crash".into()) },
    );
    let next = RunStart { run: events::RunId("2".into()), since: now.mono, ..start };
    engine.handle(now, &id, Fact::Running(next));
    assert!(engine.next_wake().is_none_or(|at| at > now.mono), "a wake in the past");
}

#[test]
fn configurations() {
    let parse = |text: &str| Config::parse(&Document::new("test", text));
    CONFIGS.iter().for_each(|text| drop(parse(text).unwrap()));
    super::texts(&CONFIGS, 400, |text| {
        parse(text)
            .into_iter()
            .flat_map(|config| config.processes.into_values())
            .for_each(live_under);
    });
}

#[test]
fn periods_and_urls() {
    let corpus =
        ["Mon-Fri 02:00-04:00", "Sat,Sun", "22:00-24:00", "https://u:p@[::1]:8/{member}?b#c"];
    super::texts(&corpus, 1000, |text| {
        for (key, value) in [("windows", format!("['{text}']")), ("webhook", format!("'{text}'"))] {
            let text = format!("[process.a]\nunit = 'a'\ntimezone = 'UTC'\n{key} = {value}");
            let _ = format!("{:?}", Config::parse(&Document::new("test", text)));
        }
    });
}

#[test]
fn plans() {
    let solve = |text: &str| Plan::new(Document::new("test", text), None)?.solve().map(drop);
    PLANS.iter().for_each(|text| solve(text).unwrap());
    super::texts(&PLANS, 20, |text| drop(solve(text)));
}

#[test]
fn durations_and_sizes() {
    let corpus = ["1h 30m", "0.001h", "999y 11months 1.5s 999999999ns", "1.5 GiB", "512kb"];
    super::texts(&corpus, 5000, |text| {
        let _ = parse_duration(text).map(show_duration);
        assert!(
            parse_size(text).inspect(|size| drop(show_bytes(*size))).map_or(true, f64::is_finite)
        );
    });
}
