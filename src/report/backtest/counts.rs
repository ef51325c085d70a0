//! How often it crashed, and how often it would have.

use serde::Serialize;

use crate::history::series::End;
use crate::simulation::backtest::{Replay, Tally, unseen_age};
use crate::text::count;

#[derive(Clone, Copy, Serialize)]
pub struct Counts {
    pub recorded: Tally,
    /// The recorded stops, restarts and deploys.
    #[serde(skip)]
    pub stops: usize,
    pub rejuvd: Tally,
    /// With `forecast = "act"`, where the flag was left out.
    #[serde(skip)]
    pub acting: Option<Tally>,
    pub nightly: Tally,
}

impl Counts {
    pub fn of(replay: &Replay) -> Self {
        Self::of_all(std::slice::from_ref(replay))
    }

    pub fn of_all(replays: &[Replay]) -> Self {
        let all = || replays.iter();
        let ends = all().flat_map(|it| &it.runs).filter_map(|run| run.end);
        Self {
            recorded: all().map(|it| Tally::as_recorded(&it.runs)).sum(),
            stops: ends.filter(|end| !End::is_failure(*end)).count(),
            rejuvd: all().map(|it| Tally::of_policy(&it.runs)).sum(),
            acting: all().map(|it| it.alternative.as_deref().map(Tally::of_policy)).sum(),
            nightly: all().map(|it| Tally::nightly(&it.runs, unseen_age(&it.series))).sum(),
        }
    }

    pub fn acting_if_other(self) -> Option<Tally> {
        let shown = |tally: Tally| (tally.crashes, tally.restarts);
        self.acting.filter(|acting| shown(*acting) != shown(self.rejuvd))
    }

    /// `opening` is such as "In 90 days api", and `it` the pronoun for that.
    pub fn sentences(self, opening: &str, it: &str) -> Vec<String> {
        let record = match (self.recorded.crashes, self.stops) {
            (0, 0) => "did not crash".into(),
            (0, stops) => {
                format!("did not crash, but somebody stopped or restarted {it} {}", times(stops))
            }
            (crashes, _) => format!("crashed {}", times(crashes)),
        };
        let mut lines = vec![format!("{opening} {record}."), self.with_rejuvd(it)];
        lines.extend(self.acting_if_other().map(|tally| {
            format!("With forecast = \"act\", as in the configuration below: {}.", both(tally))
        }));
        if self.nightly.restarts > 0 {
            lines.push(format!("A nightly restart: {}.", both(self.nightly)));
        }
        lines
    }

    fn with_rejuvd(self, it: &str) -> String {
        let Tally { crashes, restarts, let_happen } = self.rejuvd;
        let restarted = format!("restarted {it} {}", times(restarts));
        let deed = match (self.recorded.crashes, restarts) {
            (0, 0) => "made no restart".into(),
            (_, 0) => "made no restart, and so prevented no crash".into(),
            (0, _) => restarted,
            // The time that its restarts free brings crashes that are none "of those".
            _ if crashes != let_happen => {
                format!("{restarted}, and there would still have been {}", show_crashes(crashes))
            }
            (1, _) if crashes == 0 => format!("prevented that, and {restarted}"),
            (1, _) => format!("let that happen, and {restarted}"),
            _ if crashes == 0 => format!("prevented all of those, and {restarted}"),
            _ => format!("let {crashes} of those happen, and {restarted}"),
        };
        format!("rejuvd would have {deed}.")
    }
}

fn times(number: usize) -> String {
    if number == 1 { "once".into() } else { format!("{number} times") }
}

pub fn show_crashes(number: usize) -> String {
    format!("{number} {}", if number == 1 { "crash" } else { "crashes" })
}

fn both(tally: Tally) -> String {
    format!("{} and {}", show_crashes(tally.crashes), count(tally.restarts, "restart"))
}
