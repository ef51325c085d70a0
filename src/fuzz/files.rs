//! What the commands that need no daemon read, and what they make of it.

use std::time::Duration;

use super::{as_file, split};
use crate::config::{Document, RuleKeys};
use crate::history::series::{self, GraphHints, Step};
use crate::history::{self, Hints};
use crate::plan::{Plan, Sweep};
use crate::policy::{Evidence, assess};
use crate::report::Advice;
use crate::report::plan::Answer;
use crate::report::plan::sweep::csv;
use crate::simulation::{Scenario, read_lifetimes, replay};

pub fn history(input: &[u8]) -> Option<()> {
    let time_unit = input.len().is_multiple_of(2).then_some(3600.0);
    let hints = Hints { time_unit, ..Hints::default() };
    let past = as_file(input, |path| history::read(path, &hints)).ok()?;
    assert!(past.runs.iter().all(|run| run.age.is_finite() && run.age >= 0.0), "a bad age");
    let rules = &super::daemon::POLICY.rules;
    let assessment = assess(&Evidence::of_runs(past.lifetimes(), rules), rules);
    assert!(assessment.decision.due.is_none_or(|due| due.value.is_finite()), "a bad due age");
    Advice { past: &past, rules, assessment: &assessment, graph: &[] }.text();
    Some(())
}

pub fn graph(input: &[u8]) -> Option<()> {
    let memory_limit = input.len().is_multiple_of(2).then_some(1e9);
    let hints = GraphHints { memory_limit, ..GraphHints::default() };
    let recording = as_file(input, |path| series::read(path, &hints, &|_| {})).ok()?;
    let (mut age, mut ends) = (Duration::ZERO, 0);
    let mut check = |step| match step {
        Step::Sample(sample) => {
            assert!(sample.uptime >= age, "a run grows younger");
            assert!(sample.values.iter().all(|it| (0.0..1e18).contains(&it.1)), "a bad reading");
            age = sample.uptime;
        }
        Step::Ended { uptime, .. } => {
            assert!(uptime >= std::mem::take(&mut age), "a sample is older than its run");
            ends += 1;
        }
    };
    (0..recording.series.len()).for_each(|index| recording.play(index, &mut check).unwrap());
    assert_eq!(ends, recording.series.iter().map(|it| it.runs.len()).sum::<usize>());
    Some(())
}

pub fn plan(input: &[u8]) -> Option<()> {
    let ((parser, bytes, text), keys) = (split(input)?, RuleKeys::default());
    match parser {
        "plan" => drop(Answer::of(&plan_in(&text)?).ok()?.text()),
        "sweep" => {
            let (sweep, text) = text.split_once('\n')?;
            let sweep: Sweep = sweep.parse().ok().filter(|_| !sweep.contains("history"))?;
            // A thousand steps of a slower model would pass for a hang.
            let plan = plan_in(text).filter(|plan| plan.model == "age")?;
            csv(&sweep.key, &sweep.run(&plan, Answer::of).ok()?).ok()?;
        }
        "scenarios" => drop(Scenario::all_in(&Document::new("input", text), &keys, None).ok()?),
        "law" => drop(Scenario::of_law("", &[text.parse().ok()?], None, &keys, None).ok()?),
        "lifetimes" => {
            let (lifetimes, unit) = as_file(bytes, |path| read_lifetimes(path, None)).ok()?;
            let due =
                replay(&lifetimes[..lifetimes.len().min(20)], &keys.for_analysis(unit, None).ok()?);
            assert!(due.into_iter().flatten().all(f64::is_finite), "a bad due age");
        }
        _ => return None,
    }
    Some(())
}

/// Only one that names no file to read.
fn plan_in(text: &str) -> Option<Plan> {
    let tables: toml::Table = text.parse().unwrap_or_default();
    let names_file = tables.values().any(|keys| keys.get("history").or(keys.get("log")).is_some());
    Plan::new(Document::new("input", text), None).ok().filter(|_| !names_file)
}
