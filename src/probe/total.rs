//! Adds up a counter whose series come, go and are reset one by one.

use std::collections::BTreeMap;

use crate::probe::number::{Labels, Parts};

/// A series that has gone may be back, as after a worker missed a scrape. So many are remembered.
const MOST_GONE: usize = 1000;

#[derive(Default)]
pub struct Total {
    latest: BTreeMap<Labels, f64>,
    sum: f64,
}

impl Total {
    /// The first answer's sum, and what each series has counted since. It never falls.
    pub fn add(&mut self, Parts(parts): Parts) -> f64 {
        let mut present = BTreeMap::new();
        for (mut labels, value) in parts {
            labels.sort();
            *present.entry(labels).or_insert(0.0) += value;
        }
        for (labels, value) in &present {
            let before = self.latest.remove(labels).filter(|before| before <= value);
            self.sum += value - before.unwrap_or(0.0);
        }
        let gone = std::mem::replace(&mut self.latest, present);
        self.latest.extend(gone.into_iter().take(MOST_GONE));
        self.sum
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// `a=1,b=2 600` for each series.
    fn parts(page: &[&str]) -> Parts {
        let label = |text: &str| text.split_once('=').map(|(a, b)| (a.into(), b.into())).unwrap();
        let series = page.iter().map(|line| line.split_once(' ').unwrap());
        Parts(
            series
                .map(|(labels, n)| (labels.split(',').map(label).collect(), n.parse().unwrap()))
                .collect(),
        )
    }

    #[test]
    fn only_what_a_series_has_gained_is_added() {
        let mut total = Total::default();
        assert_eq!(total.add(parts(&["w=1,x=a 600", "w=2 100"])), 700.0);
        assert_eq!(total.add(parts(&["w=1,x=a 600"])), 700.0, "one is gone");
        assert_eq!(total.add(parts(&["w=2 110", "x=a,w=1 600"])), 710.0, "it is back");
        assert_eq!(total.add(parts(&["w=1,x=a 650", "w=2 5"])), 765.0, "one was reset");
        assert_eq!(total.add(parts(&["w=3 35"])), 800.0, "a new one");
    }
}
