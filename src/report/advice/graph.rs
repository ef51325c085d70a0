//! What `advise` adds when its runs were taken from a graph.

use super::Advice;
use crate::report::backtest::{MOST_PARAGRAPHS, name};
use crate::report::growth::{GrowthJson, Outlook};
use crate::report::table;
use crate::text::count;

impl Advice<'_> {
    /// What the graph shows. Nothing if there is none.
    pub(in crate::report) fn graph_findings(&self) -> Option<String> {
        let reading = self.graph.first()?.series.reading;
        let runs = &self.past.runs;
        let mut text = format!(
            "This is a graph of {reading}. It shows {}: {} failed, and {} still going.\n",
            count(runs.len(), "run"),
            runs.iter().filter(|run| run.failed).count(),
            runs.iter().filter(|run| run.running).count(),
        );
        if self.graph.len() > MOST_PARAGRAPHS {
            let rows = self.graph.iter().map(|replay| {
                let [trend, left] = Outlook::cells(replay);
                [
                    name(replay),
                    trend,
                    if left.is_empty() { left } else { format!("limit in {left}") },
                ]
            });
            return Some(text + &table(&rows.collect::<Vec<_>>()));
        }
        for replay in self.graph {
            let whose = if self.graph.len() > 1 { name(replay) + ": " } else { String::new() };
            let sentences = Outlook::notable(replay).flat_map(Outlook::sentences);
            text.extend(sentences.map(|sentence| format!("{whose}{sentence}\n")));
        }
        Some(text)
    }

    pub(in crate::report) fn graph_next_steps(&self) -> Option<String> {
        self.graph.first()?;
        let leaks = self.graph.iter().flat_map(Outlook::all).any(Outlook::leaks);
        let steps = [
            (leaks && self.age().is_none()).then_some(
                "A leak need not crash first: with `forecast = \"act\"`, rejuvd restarts it ahead of any limit that it knows.",
            ),
            Some("To see what rejuvd would have done on this graph, give it to `rejuvd backtest`."),
            self.past.runs.iter().any(|run| !run.running).then_some(
                "To let the daemon start from these runs and their readings, give it to `rejuvd import`.",
            ),
        ];
        Some(Vec::from_iter(steps.into_iter().flatten()).join("\n"))
    }

    pub fn growth(&self) -> Vec<GrowthJson<'_>> {
        self.graph.iter().flat_map(Outlook::all).map(Outlook::json).collect()
    }
}
