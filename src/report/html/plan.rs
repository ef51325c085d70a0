//! The page of `plan`.

use super::chart::{Chart, Series, Shape};
use super::page::{self, capitalized, element, note};
use super::scale::{Scale, Unit, span};
use crate::plan::Plan;
use crate::report::plan::{Answer, Axis, Curve, Kind};
use crate::units::TimeUnit;

const STYLES: [&str; 6] =
    ["blue", "red dashed", "green dotted", "purple mixed", "grey dashed", "ink dotted"];

pub fn plan_page(plan: &Plan, answer: &Answer) -> String {
    let alike = answer.curves.chunk_by(|a, b| (a.x, a.y) == (b.x, b.y));
    let mut parts = vec![
        element("h2", &format!("The {} plan", plan.model)),
        page::answer(&answer.words.join("\n")),
        page::table(&answer.table),
        note("These are estimates from the model in the plan file, not measurements."),
        answer.notes.iter().map(|text| note(&format!("Note: {text}"))).collect(),
        page::plots(alike.filter_map(chart)),
    ];
    if !answer.policy.is_empty() {
        parts.extend([element("h3", "The policy to paste"), page::code(&answer.policy.join("\n"))]);
    }
    page::page("rejuvd plan", &parts.concat())
}

/// Curves of one measure share a plot.
fn chart(curves: &[Curve]) -> Option<Chart> {
    let first = curves.first()?;
    let points = || curves.iter().flat_map(|curve| curve.points.iter().chain(&curve.chosen));
    let ((left, right), (low, mut high)) =
        (span(points().map(|at| at.0)), span(points().map(|at| at.1)));
    // The cost of very early restarts has no bound, and would flatten the rest.
    let (start, end) = (first.points.iter().find(|at| at.1.is_finite())?.1, first.points.last()?.1);
    if curves.len() == 1 && start == high && end > 0.0 {
        high = high.min(2.0 * first.chosen.map_or(end, |at| at.1.max(end)));
    }
    let bottom =
        if low > 0.7 * high && low < high { low - 0.05 * (high - low) } else { low.min(0.0) };
    let lines = curves.iter().zip(STYLES.into_iter().cycle()).map(|(curve, style)| {
        Series::new(&curve.name, Shape::Line, style, curve.points.iter().copied())
    });
    let choices = curves.iter().filter_map(|curve| curve.chosen);
    let across = first.x.label;
    let x_note =
        if first.x.kind == Kind::Time(TimeUnit::Bare) { ", in the unit of the plan" } else { "" };
    let ending = match first.chosen {
        Some(_) => "; the dot is the choice",
        None if curves.len() > 1 => ", with one line for each policy",
        None => "",
    };
    Some(Chart {
        caption: format!("What the model expects, depending on the {across}{ending}."),
        x: Scale::new(capitalized(across) + x_note, unit(first.x), left.min(0.0), right),
        y: Scale::new(
            capitalized(first.y.label),
            unit(first.y),
            bottom,
            high + 0.05 * (high - bottom),
        ),
        title: format!("Estimated: {}", first.y.label),
        series: lines.chain([Series::new("The choice", Shape::Choice, "ink", choices)]).collect(),
    })
}

fn unit(axis: Axis) -> Unit {
    match axis.kind {
        Kind::Number | Kind::Time(TimeUnit::Bare) => Unit::Number,
        Kind::Share => Unit::Share,
        Kind::Time(TimeUnit::Seconds) => Unit::Seconds,
    }
}
