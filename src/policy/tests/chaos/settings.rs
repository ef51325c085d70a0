//! Random policies. The referee reads them as they were drawn, and the engine as TOML.

use std::ops::Range;
use std::time::Duration;

use super::Rule;
use crate::rng::SeededRng;

const LADDER: &str = "levels = [
    { name = 'trim', reading = 'fds', above = 100, signal = 'USR1' },
    { name = 'restart', reading = 'fds', above = 300, restart = true },
    { name = 'reboot', reading = 'fds', above = 400, command = ['stand-in'] },
]";

/// What a reload leaves as it is.
#[derive(Clone, Debug)]
pub struct Shape {
    pub name: String,
    pub is_unit: bool,
    pub members: usize,
    pub has_before: bool,
    pub has_after: bool,
}

#[derive(Clone, Debug)]
pub struct Settings {
    pub shape: Shape,
    pub min_age: Duration,
    pub observe: bool,
    /// The hours of each day, in UTC.
    pub window: Option<Range<i64>>,
    pub max_down: usize,
    /// Keys that the referee has no rule about.
    others: Vec<&'static str>,
}

impl Shape {
    pub fn draw(name: &str, rng: &mut SeededRng) -> Self {
        let (is_unit, members) = (rng.one_in(2), rng.pick(&[1, 1, 2, 3]));
        let (has_before, has_after) = (!rng.one_in(3), !rng.one_in(4));
        Self { name: name.into(), is_unit, members, has_before, has_after }
    }

    pub fn member_names(&self) -> Vec<String> {
        match self.members {
            1 => vec![String::new()],
            many => (1..=many).map(|number| number.to_string()).collect(),
        }
    }
}

impl Settings {
    pub fn draw(shape: Shape, rng: &mut SeededRng) -> Self {
        let mut others = vec![rng.pick(&[
            "estimator = 'fixed'\ninitial_age = '20m'",
            "estimator = 'fixed'\ninitial_age = '20m'\nmax_age = '30m'",
            "estimator = 'fixed'\ninitial_age = '3h'",
            "estimator = 'ttt'\nmax_age = '2h'",
            "initial_age = '40m'",
        ])];
        let optional = [
            "budget = { restarts = 2, per = '1h' }",
            "idle = { command = ['x'], max_wait = '10m', every = '1m' }",
            "fds_limit = 600\nforecast = 'act'",
            "ready_timeout = '2m'",
            LADDER,
        ];
        others.extend(
            optional.into_iter().filter(|keys| rng.one_in(if *keys == LADDER { 2 } else { 3 })),
        );
        let opens = rng.below(4) as i64;
        Self {
            shape,
            min_age: Duration::from_secs(rng.pick(&[1, 60, 300, 900])),
            observe: rng.one_in(8),
            window: rng.one_in(3).then(|| opens..opens + rng.pick(&[1, 2, 12])),
            max_down: rng.pick(&[1, 1, 2]),
            others,
        }
    }

    /// Nothing stands in the way of a restart every two hours.
    pub fn calm(&self) -> Self {
        let others = vec!["estimator = 'fixed'\ninitial_age = '2h'"];
        Self { observe: false, window: None, others, ..self.clone() }
    }

    /// With `lie`, it leaves out what the engine needs to keep that rule.
    pub fn toml(&self, lie: Option<Rule>) -> String {
        let Shape { name, is_unit, members, has_before, has_after } = &self.shape;
        let target = match (is_unit, members) {
            (true, 1) => format!("unit = '{name}'"),
            (true, _) => format!("unit = '{name}@*'"),
            (false, 1) => "command = ['x']".into(),
            (false, _) => format!("command = ['x']\nreplicas = {members}"),
        };
        let mut lines =
            vec![format!("[process.{name}]\n{target}\ntimezone = 'UTC'\nsample_every = '2m'")];
        let unless = |rule| lie != Some(rule);
        let min_age = if unless(Rule::MinAge) { self.min_age.as_secs() } else { 1 };
        lines.push(format!("min_age = '{min_age}s'"));
        lines.push(format!("max_down = {}", if unless(Rule::MaxDown) { self.max_down } else { 9 }));
        let window = self.window.as_ref().filter(|_| unless(Rule::Window));
        lines.extend(window.map(|at| format!("windows = ['{:02}:00-{:02}:00']", at.start, at.end)));
        lines.extend((self.observe && unless(Rule::Observe)).then(|| "mode = 'observe'".into()));
        lines.extend(has_before.then(|| "before = ['drain']".into()));
        lines.extend((*has_after && unless(Rule::HooksPair)).then(|| "after = ['undrain']".into()));
        lines.extend(self.others.iter().map(ToString::to_string));
        lines.join("\n") + "\n"
    }
}
