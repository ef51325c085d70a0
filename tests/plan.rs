//! `rejuvd plan`: its files and sweeps, and the `[age]` and `[levels]` models.

#![allow(clippy::unwrap_used)]

mod common;

use common::*;
use rand_pcg::Pcg64;
use rand_pcg::rand_core::{Rng, SeedableRng};
use serde_json::{Value, json};

const AGE: &str = include_str!("../config/plans/age.toml");
const LEVELS: &str = include_str!("../config/plans/levels.toml");
const WEIBULL: &str = "[age]\nlifetime = { law = 'weibull', shape = 2, scale = 100 }\n";

fn site(plan: &str) -> Site {
    let site = Site::new("");
    site.write("plan.toml", plan);
    site
}

#[track_caller]
fn solve(plan: &str) -> Value {
    site(plan).json(&["plan", "plan.toml"])
}

fn number(value: &Value) -> f64 {
    value.as_f64().unwrap()
}

#[track_caller]
fn assert_near(found: &Value, wanted: f64, tolerance: f64) {
    assert!((number(found) - wanted).abs() <= tolerance * wanted, "{found} is not {wanted}");
}

fn assert_holds(found: &Value, wanted: &Value) {
    for (key, wanted) in wanted.as_object().unwrap() {
        match wanted.as_f64() {
            Some(wanted) => assert_near(&found[key], wanted, 1e-5),
            None => assert_holds(&found[key], wanted),
        }
    }
}

struct SeededRng(Pcg64);

impl SeededRng {
    fn new() -> Self {
        Self(Pcg64::seed_from_u64(6))
    }

    fn uniform(&mut self) -> f64 {
        (f64::from(self.0.next_u32()) + 0.5) / 2_f64.powi(32)
    }

    fn exponential(&mut self, mean: f64) -> f64 {
        -mean * self.uniform().ln()
    }
}

#[test]
fn the_reference_cases_are_reproduced() {
    let reference: Value = serde_json::from_str(include_str!("fixtures/plans.json")).unwrap();
    let cases = reference["cases"].as_array().unwrap().iter();
    let cases = cases.map(|case| (case["plan"].as_str().unwrap(), &case["expect"]));
    let ours = cases.filter(|(plan, _)| plan.starts_with("[age]") || plan.starts_with("[levels]"));
    assert_eq!(ours.inspect(|(plan, expect)| assert_holds(&solve(plan), expect)).count(), 14);
}

#[test]
fn the_best_age_of_two_dips_agrees_with_simulated_cycles() {
    // The early failures make a dip near 7, and the late ones a dip near 70.
    for (early, is_first_dip) in [(0.1, false), (0.9, true)] {
        let answer = solve(&format!(
            "[age]\nmixture = [{{ weight = {early}, law = 'weibull', shape = 8, scale = 10 }},
             {{ weight = {}, law = 'weibull', shape = 8, scale = 100 }}]
             failure_downtime = 2\nrestart_downtime = 0.5\nrobust_time = 1\naged_cost_rate = 0.01",
            1.0 - early
        ));
        let simulated = |due: f64| {
            let (mut rng, mut clock, mut bill) = (SeededRng::new(), 0.0, 0.0);
            for _ in 0..100_000 {
                let scale = if rng.uniform() < early { 10.0 } else { 100.0 };
                let life = scale * rng.exponential(1.0).powf(0.125);
                let (aged, down, price) =
                    if life < due { (life, 2.0, 10.0) } else { (due, 0.5, 1.0) };
                clock += rng.exponential(1.0) + aged + rng.exponential(down);
                bill += price + 0.01 * aged;
            }
            bill / clock
        };
        let age = number(&answer["age"]);
        assert_eq!(age < 10.0, is_first_dip, "{age}");
        assert_near(&answer["rate"], simulated(age), 0.02);
        assert_near(&answer["never_rate"], simulated(f64::INFINITY), 0.02);
        for other in [3.0, 6.0, 9.0, 30.0, 60.0, 90.0] {
            assert!(simulated(other) > 0.99 * simulated(age), "{other} beats {age}");
        }
    }
}

#[test]
fn the_age_can_be_never_at_once_or_at_a_bound() {
    let flat = "[age]\nlifetime = { law = 'exponential', mean = 10 }\n";
    let age = |plan: String| solve(&plan)["age"].clone();
    assert_eq!(age(flat.into()), Value::Null);
    assert_eq!(age(format!("{flat}robust_time = 100")), 0.0);
    assert_eq!(age(format!("{flat}max_age = 50")), 50.0);
    assert_eq!(age(format!("{WEIBULL}min_age = 60")), 60.0);
    assert_eq!(age(format!("{WEIBULL}max_age = 20")), 20.0);
}

#[test]
fn a_fit_sees_through_restarts_that_cut_most_runs_short() {
    let mut rng = SeededRng::new();
    let row = |_| match 100.0 * rng.exponential(1.0).sqrt() {
        life @ ..60.0 => format!("{life:.3},1\n"),
        _ => "60,0\n".into(),
    };
    let site = site("[age]\nhistory = 'runs.csv'");
    site.write("runs.csv", &format!("time,failed\n{}", (0..5000).map(row).collect::<String>()));
    let answer = site.json(&["plan", "plan.toml"]);
    assert_near(&answer["fit"]["shape"], 2.0, 0.06);
    assert_near(&answer["age"], number(&solve(WEIBULL)["age"]), 0.05);
    site.write("runs.csv", "time,failed\n5,1\n9,0\n");
    assert!(stderr(&site.run(&["plan", "plan.toml"])).contains("a fit needs failures"));
}

#[test]
fn the_plot_of_a_fit_is_in_the_unit_of_its_runs() {
    let site = site("[age]\nhistory = 'runs.csv'");
    for (runs, is_bare) in [("23\n27\n31\n", true), ("23h\n27h\n31h\n", false)] {
        site.write("runs.csv", runs);
        let page = stdout(&site.run(&["plan", "plan.toml", "--html", "-"]));
        assert_eq!(page.contains("in the unit of the plan"), is_bare);
        assert_eq!(page.contains(">20h<"), !is_bare, "{page}");
    }
}

#[test]
fn a_time_unit_only_labels_the_answer() {
    let site = site(&format!("{WEIBULL}restart_downtime = 1\nrestart_cost_rate = 2"));
    let bare = site.json(&["plan", "plan.toml"]);
    let days = site.json(&["plan", "plan.toml", "--time-unit", "d"]);
    assert_eq!((&bare["time_unit"], &days["time_unit"]), (&Value::Null, &json!("s")));
    assert_near(&days["age"], number(&bare["age"]) * 86_400.0, 1e-6);
}

#[test]
fn a_sweep_answers_as_the_edited_file_would() {
    let site = site(WEIBULL);
    let csv = stdout(&site.run(&["plan", "plan.toml", "--sweep", "lifetime.shape=1:2:3"]));
    let rows: Vec<Vec<&str>> = csv.lines().map(|line| line.split(',').collect()).collect();
    assert_eq!([&rows[0][..2], &rows[1][..2]], [["lifetime.shape", "age"], ["1", ""]]);
    assert_near(&solve(WEIBULL)["age"], rows[3][1].parse().unwrap(), 1e-12);

    site.write("plan.toml", LEVELS);
    let sweep = site.json(&["plan", "plan.toml", "--sweep", "level.0.stay=1h,3h"]);
    assert_eq!(sweep["steps"][1]["value"], 10_800.0);
    assert_eq!(sweep["steps"][1]["answer"], solve(&LEVELS.replace("\"12h\"", "\"3h\"")));
    let output = site.run(&["plan", "plan.toml", "--sweep", "level.9.stay=1h,3h"]);
    assert!(stderr(&output).contains("has no `level.9.stay`"));
}

#[test]
fn the_keys_to_paste_are_valid_configuration() {
    let at_once = "[age]\nlifetime = { law = 'exponential', mean = '1h' }\nrobust_time = '1d'";
    let with_gaps = LEVELS.replace("reading = ", "# ");
    let plans = [(AGE, "\ninitial_age = "), (LEVELS, "\nlevels = ["), (WEIBULL, "# initial_age")];
    for (plan, key) in
        plans.into_iter().chain([(at_once, "\ninitial_age = \"24h\""), (&with_gaps, "# levels")])
    {
        let toml = solve(plan)["toml"].as_str().unwrap().to_owned();
        assert!(toml.contains(key), "{toml}");
        let site = Site::new(&toml.replace("unit = \"app.service\"", "command = ['sleep', '9']"));
        let output = site.run(&["check"]);
        assert!(output.status.success(), "{toml}{}{}", stdout(&output), stderr(&output));
    }
}

#[test]
fn mistakes_are_named_with_their_place() {
    let cases = [
        (String::new(), "there is no model"),
        (format!("{WEIBULL}[levels]"), "line 3, column 2: there are two models"),
        (format!("{WEIBULL}restart_cots = 1"), "line 3, column 1: unknown key"),
        (WEIBULL.replace('{', "[{").replace('}', "}]"), "expected one law, such as"),
        (WEIBULL.replace("scale", "scael"), "line 2, column 42: unknown key `scael`"),
        (format!("{WEIBULL}robust_time = '1h'"), "--time-unit"),
        (format!("{WEIBULL}restart_cost = 0"), "line 3, column 1: a restart costs nothing"),
        (LEVELS.replace("level = 3", "level = 4"), "numbered from 0 to 3"),
        (LEVELS.replace("\"8h\"", "0"), "level 1: `stay` is 0"),
        (LEVELS.replace("USR1", "TERM"), "that signal ends the process"),
    ];
    for (plan, message) in cases {
        let output = site(&plan).run(&["plan", "plan.toml"]);
        assert_eq!(output.status.code(), Some(2), "{message}");
        assert!(stderr(&output).contains(message), "{}", stderr(&output));
    }
}

#[test]
fn levels_agree_with_a_simulated_service() {
    let answer = solve(
        "[levels]\nat = 5\nrepair = { takes = 3, cost_rate = 9 }
         level = [{ stay = 4, performance = 1 }, { stay = 2, performance = 0.7, failure_share = 0.3 },
                  { stay = 5, performance = 0.2, up = false, cost_rate = 1 }]
         policies.p = [{ wait = 3, takes = 1, back = 1, performance = 0.5, up = true, cost_rate = 2 }]",
    );
    // 0 to 2 are the levels, 3 is the repair, and 4 and 5 are the action at levels 1 and 2.
    let worth =
        [[1., 1., 0.], [0.7, 1., 0.], [0.2, 0., 1.], [0., 0., 9.], [0.5, 1., 2.], [0.5, 1., 2.]];
    let mut rng = SeededRng::new();
    let mut step = |state: usize| {
        let lasts = rng.exponential([4.0, 2.0, 5.0, 3.0, 1.0, 1.0][state]);
        let action = rng.exponential(3.0);
        match state {
            1 | 2 if action < lasts => (action, state + 3),
            1 if rng.uniform() < 0.3 => (lasts, 3),
            _ => (lasts, [1, 2, 3, 0, 0, 1][state]),
        }
    };
    let (mut spent, mut found, mut state) = ([0.0; 6], [0.0; 6], 0);
    for _ in 0..300_000 {
        let (lasts, next) = step(state);
        spent[state] += lasts;
        state = next;
    }
    for _ in 0..100_000 {
        let (mut clock, mut next) = (0.0, 0);
        while clock < 5.0 {
            let (lasts, after) = step(next);
            (clock, state, next) = (clock + lasts, next, after);
        }
        found[state] += 1.0;
    }
    for (when, weights) in [("steady", spent), ("at", found)] {
        for (index, measure) in ["performance", "availability", "cost"].into_iter().enumerate() {
            let total: f64 = weights.iter().zip(worth).map(|(weight, of)| weight * of[index]).sum();
            assert_near(
                &answer["policies"]["p"][when][measure],
                total / weights.iter().sum::<f64>(),
                0.02,
            );
        }
    }
}

/// Levels that slow down evenly, and two actions that each level may have.
fn ladder(levels: u32, more: &str) -> (String, [&'static str; 2]) {
    let level = |at| {
        format!("{{ stay = 5, performance = {} }},", f64::from(levels - at) / f64::from(levels))
    };
    let light = "wait = 1, takes = 1, back = 1, up = true, performance = 0.3, cost_rate = 3";
    let full = "wait = 1, takes = 0.2, to = 0, cost_rate = 20";
    let plan = format!(
        "[levels]\nrepair = {{ takes = 3, cost_rate = 9 }}\nlevel = [{}]
         actions = [{{ {light} }}, {{ {full} }}]\n{more}\n",
        (0..levels).map(level).collect::<String>()
    );
    (plan, [light, full])
}

#[test]
fn the_search_keeps_exactly_the_assignments_that_no_other_beats() {
    let (mut plan, actions) = ladder(4, "[levels.policies]");
    let found = solve(&plan);
    assert_eq!(found["search"], json!({"tried": 27, "complete": true}));
    for code in 0..27_usize {
        let action = |level: u32| {
            Some(format!(
                "{{ level = {level}, {} }},",
                actions.get(code / 3_usize.pow(level - 1) % 3)?
            ))
        };
        plan += &format!("p{code} = [{}]\n", (1..4).filter_map(action).collect::<String>());
    }
    let gains = |it: &Value| {
        let of = |measure| number(&it["steady"][measure]);
        [of("performance"), of("availability"), -of("cost")]
    };
    let all: Vec<_> = solve(&plan)["policies"].as_object().unwrap().values().map(gains).collect();
    let beats = |a: &[f64; 3], b: &[f64; 3]| a != b && a.iter().zip(b).all(|(a, b)| a >= b);
    let wanted: Vec<_> =
        all.iter().filter(|it| !all.iter().any(|other| beats(other, it))).collect();
    let found: Vec<_> = found["unbeaten"].as_array().unwrap().iter().map(gains).collect();
    assert!((2..27).contains(&wanted.len()) && found.len() == wanted.len());
    assert!(wanted.iter().all(|it| found.contains(it)));
}

#[test]
fn many_levels_settle_to_the_long_run_and_the_search_owns_up_to_its_bound() {
    let policy =
        "at = 1e9\npolicies.p = [{ level = 9, wait = 1e-6, takes = 2, to = 0, cost_rate = 1 }]";
    let answer = solve(&ladder(12, policy).0);
    assert_holds(&answer["policies"]["p"]["at"], &answer["policies"]["p"]["steady"]);
    assert_eq!(answer["search"]["complete"], false);
    assert!(answer["reason"].as_str().unwrap().contains("a better one may exist"));
}

#[test]
fn levels_take_their_times_from_a_real_daemon() {
    let site = Site::new(
        "[process.a]\ncommand = ['bash', 'hoarder']\nmin_age = '200ms'\nsample_every = '50ms'
         levels = [{ name = 'high', reading = 'fds', above = 40, signal = 'USR1', for = '300ms', settle = '1s' }]",
    );
    site.write(
        "hoarder",
        r#"trap 'for fd in $(seq 10 49); do eval "exec $fd<&-"; done' USR1
        trap 'for fd in $(seq 10 49); do eval "exec $fd</dev/null"; done' USR2
        echo set > traps; while :; do sleep 0.05; done"#,
    );
    let mut daemon = site.start();
    let (pid, ready) = (pid_of(&site.nth("a", "started", 1)), site.nth("a", "ready", 1));
    wait_until("the traps", || !site.read("traps").is_empty());
    signal(pid, Signal::USR2);
    let settled = site.nth("a", "action_settled", 1);
    let [entered, left] = ["level_entered", "level_left"].map(|kind| site.nth("a", kind, 1));
    signal(pid, Signal::KILL);
    let (failed, again) = (site.nth("a", "failed", 1), site.nth("a", "ready", 2));
    daemon.end(Signal::TERM);
    let stopped = site.nth("a", "stopped", 1);

    let plan = "[levels]\nlog = 'state'\nrepair = { cost_rate = 1e6 }\nactions = [{ up = true, performance = 1 }]
        level = [{ performance = 1 }, { name = 'high', performance = 0.5, stay = '1s' }]";
    site.write("plan.toml", plan);
    let answer = site.json(&["plan", "plan.toml"]);
    let at = |event: &Value| number(&event["monotonic_s"]);
    let end = |nth, event: &Value| {
        let started = site.nth("a", "started", nth);
        at(&started) - number(&started["uptime_s"]) + number(&event["uptime_s"])
    };
    let below =
        [at(&entered) - at(&ready), end(1, &failed) - at(&left), end(2, &stopped) - at(&again)];
    let below: f64 = below.iter().map(|span| span.max(0.0)).sum();
    assert_near(&answer["level"][0]["stay"], below / 2.0, 1e-3);
    assert_eq!(answer["level"][0]["failure_share"], 0.5);
    assert_near(&answer["repair"]["takes"], number(&again["downtime_s"]), 1e-6);
    let action = &answer["unbeaten"][0]["actions"][0];
    assert_eq!((&action["wait"], &action["to"]), (&settled["wait_s"], &json!(0)));

    site.write("saved.json", &stdout(&site.run(&["log", "--json"])));
    site.write("plan.toml", &plan.replace("'state'", "'saved.json'"));
    assert_eq!(site.json(&["plan", "plan.toml"]), answer);
    site.write("plan.toml", &plan.replace(", stay = '1s'", ""));
    assert!(stderr(&site.run(&["plan", "plan.toml"])).contains("the log does not show `stay` yet"));
}
