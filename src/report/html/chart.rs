//! Draws a plot. Places are in percent, so it fits any width while its text keeps its size.

use std::collections::BTreeSet;

use super::page::{element, escape};
use super::scale::Scale;

/// Lines are thinned to this many columns, and marks to a grid, whatever the number of runs.
const COLUMNS: f64 = 250.0;
const MARK_GRID: (f64, f64) = (40.0, 18.0);
/// Up to this many marks are all drawn.
const FEW_MARKS: usize = 200;

pub type Point = (f64, f64);

#[derive(Clone, Copy, PartialEq)]
pub enum Shape {
    /// Broken at each point that is not finite.
    Line,
    /// The outline of an area.
    Band,
    Cross,
    Dot,
    Ring,
    /// The one point that matters.
    Choice,
}

pub struct Series {
    name: String,
    shape: Shape,
    /// Classes of the style sheet.
    style: &'static str,
    pub points: Vec<Point>,
}

pub struct Chart {
    pub title: String,
    /// One sentence, for a reader with no statistics.
    pub caption: String,
    pub x: Scale,
    pub y: Scale,
    pub series: Vec<Series>,
}

impl Series {
    pub fn new(
        name: impl Into<String>,
        shape: Shape,
        style: &'static str,
        points: impl IntoIterator<Item = Point>,
    ) -> Self {
        Self { name: name.into(), shape, style, points: points.into_iter().collect() }
    }

    fn group(&self, drawing: &str) -> String {
        let shape = match self.shape {
            Shape::Band => " band",
            Shape::Dot | Shape::Choice => " dot",
            Shape::Ring => " ring",
            Shape::Line | Shape::Cross => "",
        };
        format!("<g class=\"{}{shape}\">{drawing}</g>", self.style)
    }

    fn legend(&self) -> String {
        let sample = match self.shape {
            Shape::Line => "<path d=\"M0 6h24\"/>".into(),
            Shape::Band => "<path d=\"M0 0h24v12H0z\"/>".into(),
            shape => mark(shape, (50.0, 50.0)),
        };
        let (sample, name) = (self.group(&sample), escape(&self.name));
        format!("<span><svg aria-hidden=\"true\">{sample}</svg>{name}</span>")
    }
}

impl Chart {
    pub fn figure(&self) -> String {
        let shown = || self.series.iter().filter(|series| !series.points.is_empty());
        let drawings: String = shown().map(|series| series.group(&self.draw(series))).collect();
        format!(
            "<figure>{}<div class=\"axis\">{}</div>\n\
             <div class=\"plot\"><svg role=\"img\" aria-label=\"{}\">{}{drawings}</svg></div>\n\
             <div class=\"axis across\">{}</div><p class=\"legend\">{}</p>{}</figure>\n",
            element("h3", &self.title),
            escape(&self.y.label),
            escape(&self.title),
            self.grid(),
            escape(&self.x.label),
            shown().map(Series::legend).collect::<String>(),
            element("figcaption", &self.caption),
        )
    }

    fn grid(&self) -> String {
        let across = self.x.ticks().into_iter().map(|(value, label)| {
            let x = self.x.place(value);
            format!(
                "<line x1=\"{x:.1}%\" x2=\"{x:.1}%\" y2=\"100%\"/>\
                 <text x=\"{x:.1}%\" y=\"100%\" dy=\"18\" text-anchor=\"middle\">{label}</text>"
            )
        });
        let up = self.y.ticks().into_iter().map(|(value, label)| {
            let y = 100.0 - self.y.place(value);
            format!(
                "<line y1=\"{y:.1}%\" y2=\"{y:.1}%\" x2=\"100%\"/>\
                 <text x=\"-8\" y=\"{y:.1}%\" dy=\"4\" text-anchor=\"end\">{label}</text>"
            )
        });
        across.chain(up).collect()
    }

    fn draw(&self, series: &Series) -> String {
        let places =
            series.points.iter().map(|(x, y)| (self.x.place(*x), 100.0 - self.y.place(*y)));
        if matches!(series.shape, Shape::Line | Shape::Band) {
            return format!(
                "<svg class=\"lines\" viewBox=\"0 0 100 100\" preserveAspectRatio=\"none\">\
                 <path d=\"{}\"/></svg>",
                path(&places.collect::<Vec<_>>())
            );
        }
        let mut taken = BTreeSet::new();
        let cell = |place: f64, cells: f64| (place * cells / 100.0) as i32;
        places
            .filter(|(x, y)| [x, y].iter().all(|place| (-0.1..=100.1).contains(*place)))
            .filter(|(x, y)| {
                series.points.len() <= FEW_MARKS
                    || taken.insert((cell(*x, MARK_GRID.0), cell(*y, MARK_GRID.1)))
            })
            .map(|place| mark(series.shape, place))
            .collect()
    }
}

fn mark(shape: Shape, (x, y): Point) -> String {
    if shape == Shape::Cross {
        return format!("<svg x=\"{x:.1}%\" y=\"{y:.1}%\"><path d=\"M-3-3l6 6m0-6l-6 6\"/></svg>");
    }
    let radius = if shape == Shape::Choice { 6 } else { 3 };
    format!("<circle cx=\"{x:.1}%\" cy=\"{y:.1}%\" r=\"{radius}\"/>")
}

/// Of each column, only the first, the last and the extremes can be seen.
fn path(places: &[Point]) -> String {
    let is_finite = |place: &Point| place.0.is_finite() && place.1.is_finite();
    let column = |place: &Point| (place.0.clamp(-1.0, 101.0) * COLUMNS / 100.0) as i32;
    let (mut path, mut pen) = (String::new(), 'M');
    for places in places.chunk_by(|a, b| column(a) == column(b)) {
        let seen = || (0..places.len()).filter(|index| is_finite(&places[*index]));
        let by_height = |a: &usize, b: &usize| places[*a].1.total_cmp(&places[*b].1);
        let kept =
            [seen().next(), seen().min_by(by_height), seen().max_by(by_height), seen().next_back()];
        for index in kept.into_iter().flatten().collect::<BTreeSet<_>>() {
            let (x, y) = places[index];
            path += &format!("{pen}{:.1} {:.1}", x.clamp(-1e5, 1e5), y.clamp(-1e5, 1e5));
            pen = 'L';
        }
        if !places.last().is_some_and(is_finite) {
            pen = 'M';
        }
    }
    path
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn thinning_keeps_spikes_and_gaps() {
        let height = |index| match index {
            30_001 => 7.0,
            50_000..60_000 => f64::NAN,
            _ => 50.0,
        };
        let places: Vec<_> = (0..100_000).map(|at| (f64::from(at) / 1e3, height(at))).collect();
        let path = path(&places);
        assert!(path.len() < 10_000 && path.contains("L30.0 7.0") && path.contains("M60.0 50.0"));
    }
}
