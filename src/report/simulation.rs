//! The results of a simulation.

use super::table;
use crate::simulation::{Comparison, Excess, ScenarioResult, Schedules, Strategy};
use crate::text::{count, printable};
use crate::units::TimeUnit;

pub fn comparison_text(comparison: &Comparison) -> String {
    let Comparison { trials, seed, horizons, scenarios, mean } = comparison;
    let (trials, runs) = (count(*trials, "trial"), horizons.last().copied().unwrap_or(0));
    let heading = format!(
        "Extra cost over the best fixed age, in {trials} of {} (seed {seed}).",
        count(runs, "run")
    );
    let mut parts = vec![format!("{heading}\n")];
    for scenario in scenarios {
        let best = best_age(scenario.best_age, scenario.time_unit);
        let rows = excess_table(&scenario.policies, horizons, Some(scenario));
        parts.push(format!("{}: {best}\n{rows}", printable(&scenario.name)));
    }
    if scenarios.len() > 1 {
        let rows = excess_table(mean, horizons, None);
        parts.push(format!("Mean of the {} scenarios\n{rows}", scenarios.len()));
    }
    parts.join("\n")
}

fn best_age(age: Option<f64>, unit: TimeUnit) -> String {
    match age {
        None => "it is best never to restart".into(),
        Some(0.0) => "it is best to restart as soon as aging begins".into(),
        Some(age) => format!("it is best to restart at {}", unit.show_due(age)),
    }
}

fn label(policy: Strategy, scenario: Option<&ScenarioResult>) -> String {
    match (policy, scenario) {
        (Strategy::Never, _) => "never restart".into(),
        (Strategy::Timer, None) => "fixed timer".into(),
        (Strategy::Timer, Some(scenario)) => {
            let source = if scenario.has_initial_age { "" } else { ", half the mean lifetime" };
            format!("fixed at {}{source}", scenario.time_unit.show(scenario.fixed_age))
        }
        (Strategy::Estimator(_), _) => policy.name(),
        (Strategy::WeibullFit, _) => "refitted Weibull".into(),
        (Strategy::Floor, _) => "one crash, then the true best age".into(),
    }
}

fn excess_table(policies: &[Excess], horizons: &[usize], of: Option<&ScenarioResult>) -> String {
    let title = |runs: &usize| format!("FIRST {}", count(*runs, "run").to_uppercase());
    let line = |label, cells: Vec<String>, last| [vec![label], cells, vec![last]].concat();
    let mut rows =
        vec![line("POLICY".into(), horizons.iter().map(title).collect(), "FAILURES".into())];
    rows.extend(policies.iter().map(|policy| {
        let figures = policy.excess_percent.iter().zip(&policy.standard_error);
        let cells = figures.map(|(excess, error)| match error {
            0.05.. => format!("{excess:.1}% +/- {error:.1}"),
            _ => format!("{excess:.1}%"),
        });
        let failures = policy.failures.last().map_or(String::new(), |mean| format!("{mean:.1}"));
        line(label(policy.policy, of), cells.collect(), failures)
    }));
    table(&rows)
}

pub fn schedules_text(result: &Schedules) -> String {
    let show = |age: Option<f64>| age.map_or("-".into(), |age| result.time_unit.show(age));
    let mut rows = vec![["ESTIMATOR", "MEAN", "MEDIAN", "SD", "NO RESTART"].map(String::from)];
    rows.extend(result.schedules.iter().map(|schedule| {
        [
            schedule.estimator.into(),
            show(schedule.mean),
            show(schedule.median),
            show(schedule.standard_deviation),
            count(schedule.trials_with_no_restart, "trial"),
        ]
    }));
    format!(
        "The restart age after {}, in {} (seed {}). In truth {}.\n\n{}",
        count(result.runs, "complete run"),
        count(result.trials, "trial"),
        result.seed,
        best_age(result.best_age, result.time_unit),
        table(&rows)
    )
}
