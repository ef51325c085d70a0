//! One point for each moment, from a source that may tell of it twice, or in parts.

use std::iter::Peekable;

use super::point::{Axis, Field, Point};
use super::spool::Sorted;

pub struct Moments<'a> {
    points: Peekable<Sorted<'a>>,
    axis: Axis,
    /// The points that were left out for giving another value to a moment.
    pub conflicts: u64,
    /// Those among them that are too far off to be of the same process.
    pub wide_conflicts: u64,
}

impl<'a> Moments<'a> {
    pub fn new(points: Sorted<'a>, axis: Axis) -> Self {
        Self { points: points.peekable(), axis, conflicts: 0, wide_conflicts: 0 }
    }
}

impl Iterator for Moments<'_> {
    type Item = Point;

    fn next(&mut self) -> Option<Point> {
        let mut point = self.points.next()?;
        while let Some(mut other) = self.points.next_if(|next| match self.axis {
            Axis::Lines => next.repeats(&point),
            // The next run may begin at the very moment at which one ends.
            _ => next.time() == point.time() && (point.end().is_none() || next.repeats(&point)),
        }) {
            // The series of a dead container lingers beside that of the next.
            if other[Field::Mark] > point[Field::Mark] {
                std::mem::swap(&mut point, &mut other);
            }
            let is_other_run = other[Field::Mark] < point[Field::Mark];
            let ratios = Field::MAIN.map(|field| (other[field] / point[field]).ln().abs());
            if !is_other_run && ratios.iter().any(|ratio| *ratio > 0.0) {
                self.conflicts += 1;
                self.wide_conflicts += u64::from(ratios.iter().any(|ratio| *ratio > 0.2));
            }
            point.fill_from(&other);
        }
        Some(point)
    }
}
