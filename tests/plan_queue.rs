//! `[queue]` plans, against published cases, an event simulation and the settled limit.
#![allow(clippy::unwrap_used)]

mod common;

use common::{Site, stderr, stdout};
use rand_pcg::Pcg64;
use rand_pcg::rand_core::{Rng, SeedableRng};
use serde_json::Value;

const EXAMPLE: &str = include_str!("../config/plans/queue.toml");

/// A small server in which failures, a full queue and dropped requests all matter.
const SMALL: &str = r#"[queue]
arrival_rate = 3
capacity = 8
service_rate = { start = 6, floor = 2, floor_at = 20 }
lifetime = { law = "weibull", shape = 2, scale = 30 }
failure_downtime = 2
restart_downtime = 0.25
"#;

fn solve(plan: &str) -> Value {
    let site = Site::new("");
    site.write("plan.toml", plan);
    site.json(&["plan", "plan.toml"])
}

fn number(answer: &Value, field: &str) -> f64 {
    answer[field].as_f64().unwrap_or_else(|| panic!("no {field} in {answer}"))
}

#[track_caller]
fn assert_near(what: &str, found: f64, expected: f64, share: f64) {
    assert!((found / expected - 1.0).abs() <= share, "{what}: {found}, and not {expected}");
}

/// Compares unavailability, loss and response.
#[track_caller]
fn assert_measures(what: &str, answer: &Value, expected: [f64; 3], share: f64) {
    let down = 1.0 - number(answer, "availability");
    let found = [down, number(answer, "loss"), number(answer, "response")];
    for (found, expected) in found.into_iter().zip(expected) {
        assert_near(what, found, expected, share);
    }
}

#[test]
fn reproduces_the_reference_cases() {
    let all: Value = serde_json::from_str(include_str!("fixtures/plans.json")).unwrap();
    let mut count = 0;
    for case in all["cases"].as_array().unwrap() {
        let plan = case["plan"].as_str().unwrap();
        if !plan.starts_with("[queue]") {
            continue;
        }
        let answer = solve(plan);
        for field in ["age", "availability", "loss", "response"] {
            let exact = !plan.contains("objective") || plan.contains(&format!("\"{field}\""));
            let (found, expected) = (number(&answer, field), number(&case["expect"], field));
            let what = format!("{field} of {}", case["name"]);
            assert_near(&what, found, expected, if exact { 1e-4 } else { 1e-2 });
        }
        count += 1;
    }
    assert_eq!(count, 8);
}

/// A way to run [`SMALL`].
#[derive(Clone, Copy, Debug)]
struct Variant {
    age: f64,
    threshold: Option<usize>,
    by_work: bool,
    by_length: bool,
}

impl Variant {
    fn plan(self) -> String {
        let mut plan = format!("{SMALL}age = {}\n", self.age);
        if let Some(threshold) = self.threshold {
            plan += &format!("policy = \"idle\"\nthreshold = {threshold}\n");
        }
        if self.by_work {
            plan += "ages_by = \"work\"\n";
        }
        if self.by_length {
            plan += "by_length = [{ length = 0 }, { length = 8, service = 0.6, failure = 3 }]\n";
        }
        plan
    }

    /// Plays out runs event by event, by thinning a stream that is faster than all events together.
    fn simulate(self) -> [f64; 3] {
        const TICKS: f64 = 11.0;
        let mut random = Pcg64::seed_from_u64(6);
        let mut uniform = || ((random.next_u64() >> 11) as f64 + 0.5) / (1_u64 << 53) as f64;
        let [mut up, mut down, mut arrived, mut served, mut waited] = [0.0_f64; 5];
        for _ in 0..40_000 {
            let (mut now, mut work, mut queue) = (0.0, 0.0, 0_usize);
            let downtime = loop {
                if now >= self.age && self.threshold.is_none_or(|most| queue <= most) {
                    break 0.25;
                }
                let gap = -uniform().ln() / TICKS;
                let comes_due = now < self.age && now + gap >= self.age;
                let gap = if comes_due { self.age - now } else { gap };
                now = if comes_due { self.age } else { now + gap };
                waited += gap * queue as f64;
                work += if queue > 0 { gap } else { 0.0 };
                if comes_due {
                    continue;
                }
                let wear = if self.by_work { work } else { now };
                let crowd = if self.by_length { queue as f64 / 8.0 } else { 0.0 };
                let service = (6.0 - wear / 5.0).max(2.0) * (1.0 - 0.4 * crowd);
                let pick = uniform() * TICKS;
                if pick < 3.0 {
                    arrived += 1.0;
                    queue = (queue + 1).min(8);
                } else if pick < 3.0 + service && queue > 0 {
                    served += 1.0;
                    queue -= 1;
                } else if TICKS - pick < 2.0 * wear / 900.0 * (1.0 + 2.0 * crowd) {
                    break 2.0;
                }
            };
            (up, down) = (up + now, down + downtime);
            let mut left = downtime + uniform().ln() / 3.0;
            while left > 0.0 {
                arrived += 1.0;
                left += uniform().ln() / 3.0;
            }
        }
        [down / (up + down), 1.0 - served / arrived, waited / served]
    }
}

#[test]
fn agrees_with_an_event_simulation() {
    let timer = Variant { age: 16.0, threshold: None, by_work: false, by_length: false };
    for variant in [
        timer,
        Variant { threshold: Some(0), ..timer },
        Variant { threshold: Some(3), ..timer },
        Variant { by_length: true, ..timer },
        Variant { by_length: true, threshold: Some(2), ..timer },
        Variant { by_work: true, ..timer },
    ] {
        // The model ages by the mean work of all runs, and the simulation by each run's own.
        let share = if variant.by_work { 0.06 } else { 0.02 };
        let answer = solve(&variant.plan());
        assert_measures(&format!("{variant:?}"), &answer, variant.simulate(), share);
    }
}

/// The example's measures if its queue were at every moment in the steady state of M/M/1/K.
fn settled(age: f64) -> [f64; 3] {
    let scale = 7.0 * 86_400.0 / (std::f64::consts::PI.sqrt() / 2.0);
    let survival = |time: f64| (-(time / scale).powi(2)).exp();
    let queue = |time: f64| {
        let load = 200.0 / (500.0 - 350.0 * time / (4.0 * 86_400.0)).max(150.0);
        let (full, length) = (load.powi(1000), load.powi(1001));
        let mean = load / (1.0 - load) - 1001.0 * length / (1.0 - length);
        (full * (1.0 - load) / (1.0 - length), mean)
    };
    let [mut up, mut refused, mut held, mut dropped] = [0.0; 4];
    let width = age / 20_000.0;
    for slice in 0..20_000 {
        let time = (f64::from(slice) + 0.5) * width;
        let (full, length) = queue(time);
        up += width * survival(time);
        refused += width * survival(time) * 200.0 * full;
        held += width * survival(time) * length;
        dropped += (survival(time - width / 2.0) - survival(time + width / 2.0)) * length;
    }
    dropped += survival(age) * queue(age).1;
    let down = 300.0 - 290.0 * survival(age);
    let served = 200.0 * up - refused - dropped;
    [down / (up + down), 1.0 - served / (200.0 * (up + down)), held / served]
}

#[test]
fn a_stiff_server_agrees_with_the_settled_limit() {
    let answer = solve(EXAMPLE);
    let age = number(&answer, "age");
    assert_measures("best", &answer, settled(age), 1e-4);
    assert!(settled(age)[1] < settled(0.99 * age)[1].min(settled(1.01 * age)[1]));
    // Without restarts it passes into overload, where the real queue lags a little.
    assert_measures("never", &answer["never"], settled(40.0 * 86_400.0), 3e-3);
}

#[test]
fn finds_a_narrow_range_that_meets_the_limits_or_says_that_none_does() {
    let free = solve(&format!("{SMALL}objective = \"loss\""));
    let limited =
        |share: f64| solve(&format!("{SMALL}max_loss = {}", share * number(&free, "loss")));
    let narrow = limited(1.000_01);
    assert_near("age", number(&narrow, "age"), number(&free, "age"), 0.01);

    let none = limited(0.999);
    assert_eq!((&none["feasible"], &none["age"]), (&false.into(), &Value::Null));
    assert!(none["reason"].as_str().unwrap().starts_with("No age meets these limits"));
    assert_near("closest", number(&none["closest"], "age"), number(&free, "age"), 0.01);
}

#[test]
fn answers_never_and_at_once() {
    let ageless = SMALL.replace("shape = 2", "shape = 1");
    let never = solve(&ageless);
    assert_eq!((&never["verdict"], &never["age"]), (&"never".into(), &Value::Null));
    assert_near("availability", number(&never, "availability"), 30.0 / 32.0, 1e-6);
    let at_once = solve(&format!("{SMALL}objective = \"response\""));
    assert_eq!((&at_once["verdict"], number(&at_once, "age")), (&"restart".into(), 0.0));
}

#[test]
fn a_mixture_is_written_as_in_the_other_plans() {
    // With no aging, only the mean lifetime counts: 30, as in the test above.
    let laws = "mixture = [{ law = 'exponential', mean = 15, weight = 2 }, { law = 'exponential', mean = 60 }]";
    let never = &solve(&SMALL.replace("lifetime = ", &format!("{laws}\n# ")))["never"];
    assert_near("availability", number(never, "availability"), 30.0 / 32.0, 1e-4);
}

#[test]
fn the_answer_ends_with_valid_configuration() {
    let site = Site::new("");
    for (keys, unit, expected) in [
        ("policy = \"idle\"\nthreshold = 2\nage = 16", "h", "threshold = 2, max_wait = "),
        ("age = 16", "s", "initial_age = \"16s\"\nmin_age = \"8s\"\n"),
    ] {
        site.write("plan.toml", &format!("{SMALL}{keys}"));
        let args = ["plan", "plan.toml", "--time-unit", unit];
        let answer = site.json(&args);
        let policy = answer["toml"].as_str().unwrap();
        assert!(policy.contains(expected), "{policy}");
        assert!(stdout(&site.run(&args)).ends_with(policy));
        site.configure(&format!("[process.web]\ncommand = [\"/bin/true\"]\n{policy}"));
        let check = site.run(&["check"]);
        assert!(check.status.success(), "{}", stderr(&check));
    }
}

#[test]
fn bad_plans_are_refused_with_a_remedy() {
    let site = Site::new("");
    for (from, to, expected) in [
        ("capacity = 8", "capacity = 1000000", "from 1 to 10000"),
        ("capacity = 8", "capacity = 8\npolicy = \"idle\"\nthreshold = 9", "from 0 to 8"),
        ("capacity = 8", "capacity = 8\nmin_availability = 99.9", "such as 0.999"),
        ("capacity = 8", "capacity = 8\nby_length = [{ length = 1 }, { length = 1 }]", "twice"),
        ("arrival_rate = 3", "arrival_rate = 0", "not a rate above 0"),
        ("arrival_rate = 3", "arrival_rate = \"3/s\"", "--time-unit"),
        ("floor = 2", "flor = 2", "flor"),
        ("lifetime = ", "# ", "either `lifetime` or `mixture`"),
    ] {
        site.write("plan.toml", &SMALL.replace(from, to));
        let output = site.run(&["plan", "plan.toml"]);
        let message = stderr(&output);
        assert_eq!(output.status.code(), Some(2), "{to}");
        assert!(message.contains("plan.toml") && message.contains(expected), "{message}");
    }
}
