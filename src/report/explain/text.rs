//! An explanation in words, for a reader with no statistics.

use super::{Explanation, Observed};
use crate::config::Objective;
use crate::events::{Answer, Due};
use crate::model::Verdict;
use crate::report::chart::Chart;
use crate::report::shared::show_chance;
use crate::report::style::{Style, Tone};
use crate::report::table;
use crate::text::count;
use crate::units::{round_to_digits, show_number, show_seconds};

/// Prose is hard to read in longer lines.
const WIDEST: usize = 100;

impl Explanation {
    pub fn text(&self, style: Style) -> String {
        let style = Style { width: style.width.min(WIDEST), ..style };
        let prose = |lines: Vec<String>| lines.iter().map(|line| style.wrap(line, "")).collect();
        let list = |items: Vec<String>| {
            items.iter().map(|item| style.wrap(&format!("- {item}"), "  ")).collect()
        };
        let observed = self.observed.as_ref().map(|observed| self.savings(observed));
        let sections: [(_, Option<String>); 6] = [
            ("The evidence", Some(prose(self.evidence_lines()))),
            ("Compared with two other methods", self.answers(style)),
            ("The cost of each restart age", self.chart(style)),
            ("What holds a restart back", Some(list(self.hold_lines()))),
            ("What would change the decision", Some(list(self.change_lines()))),
            ("What acting would have saved", observed.map(prose)),
        ];
        let sections = sections.into_iter().filter_map(|(title, body)| {
            Some(format!("\n{}\n{}", style.paint(Tone::Strong, title), body?))
        });
        std::iter::once(prose(self.lead())).chain(sections).collect()
    }

    fn lead(&self) -> Vec<String> {
        let mut lines = vec![format!("{}: {}.", self.process, self.decision.reason)];
        for status in &self.statuses {
            let Some(age) = status.uptime_s.map(show_seconds) else { continue };
            let due = match (status.window_note(), status.restart_in_s) {
                (Some(note), _) => format!(", but {note}"),
                (None, None) => String::new(),
                (None, Some(0.0)) => ", and is due".into(),
                (None, Some(left)) if status.gate.is_some() => {
                    format!(", and its restart has to wait {}", show_seconds(left))
                }
                (None, Some(left)) => format!(", and is due in {}", show_seconds(left)),
            };
            let forecast = status.forecast_note().map_or(String::new(), |note| format!("; {note}"));
            lines.push(format!("{} has been up for {age}{due}{forecast}.", status.who()));
            lines.extend(status.rising_notes().map(|note| format!("{}: {note}.", status.who())));
        }
        lines.extend(self.slowing.iter().map(|it| format!("{}: {}.", self.process, it.reason)));
        for (who, reason) in
            self.statuses.first().iter().flat_map(|status| status.pool_alarms.iter())
        {
            let about = if *who == self.process { String::new() } else { format!(" for {who}") };
            lines.push(format!("ALARM{about}: {reason}"));
        }
        let starved = self.statuses.first().and_then(|status| status.starved_note());
        lines.extend(starved.map(|note| format!("{}: {note}.", self.process)));
        let losses =
            self.statuses.iter().filter_map(|it| Some((it.who(), it.lost_workers_note()?)));
        lines.extend(losses.map(|(who, note)| format!("{who}: {note}.")));
        lines.extend(self.notes.iter().cloned());
        lines
    }

    fn evidence_lines(&self) -> Vec<String> {
        let super::Evidence { failed, rejuvenated, stopped, under_min_age, from_fleet, .. } =
            self.evidence;
        let runs = failed + rejuvenated + stopped;
        if runs == 0 {
            return vec!["No run has ended yet. `rejuvd import` adds past ones.".into()];
        }
        let ages = self.evidence.latest_failures_s.iter().map(|age| show_seconds(*age));
        let ages = ages.collect::<Vec<_>>().join(", ");
        let others = if failed > super::FAILURES_LISTED { ", among others" } else { "" };
        let chance = self.evidence.aging_chance.map(show_chance);
        let show = |cost| match self.objective {
            Objective::Cost => show_number(cost),
            Objective::Availability => format!("{} down", show_seconds(cost)),
        };
        let (failure, restart) = (show(self.failure_cost), show(self.restart_cost));
        let lines = [
            Some(format!(
                "{} on record: {failed} failed, {rejuvenated} restarted as planned, {stopped} stopped.",
                count(runs, "run")
            )),
            (from_fleet > 0).then(|| {
                format!("{from_fleet} of them ran on other hosts of the fleet, whose runs are scaled to the limits here.")
            }),
            (under_min_age > 0).then(|| {
                format!("Not learned from: {} shorter than min_age.", count(under_min_age, "run"))
            }),
            (failed > 0).then(|| format!("Failures came after {ages}{others}.")),
            self.clock.reading().map(|reading| {
                format!("Restarts go by {reading}, not by how long it has been up.")
            }),
            self.after_onset.then(|| "Age is counted from the onset of aging.".into()),
            chance.map(|chance| format!("The chance that the risk rises with age is {chance}.")),
            Some(format!("A failure costs {failure}, and a planned restart {restart}.")),
        ];
        lines.into_iter().flatten().collect()
    }

    fn show_rate(&self, rate: f64) -> String {
        let three_digits = |x: f64| show_number(round_to_digits(x, 3));
        match self.objective {
            Objective::Cost => three_digits(rate * 3_600.0),
            Objective::Availability => three_digits(rate * 100.0) + "%",
        }
    }

    fn rate_name(&self) -> &'static str {
        match self.objective {
            Objective::Cost => "Cost an hour",
            Objective::Availability => "Time down",
        }
    }

    fn answers(&self, style: Style) -> Option<String> {
        self.never_rate?;
        let age = |answer: Answer| match (answer.age, answer.verdict) {
            (Some(age), _) => self.clock.show_due(age),
            (None, Verdict::Learning) => "not yet".into(),
            (None, _) => "never".into(),
        };
        let rate = |answer: Answer| answer.rate.map_or("-".into(), |rate| self.show_rate(rate));
        let chosen = self
            .assessment
            .decision
            .due
            .map_or_else(|| age(self.chosen), |due| due.clock.show_due(due.value));
        let estimator = format!("Chosen ({})", self.assessment.decision.estimator);
        let rows = [
            [String::new(), "TTT".into(), "NPI".into(), estimator],
            ["Restart at".into(), age(self.ttt), age(self.npi), chosen],
            [self.rate_name().into(), rate(self.ttt), rate(self.npi), rate(self.chosen)],
        ];
        let key = "Only the last column is acted on. TTT takes the past runs at face value. NPI \
                   allows that the next run may be worse than any so far, so it is more cautious.";
        Some(table(&rows) + &style.wrap(key, ""))
    }

    fn chart(&self, style: Style) -> Option<String> {
        let never = self.never_rate.filter(|rate| *rate > 0.0 && self.horizon() > 0.0)?;
        let chart = Chart {
            right: self.horizon(),
            top: 1.25 * never.max(self.chosen.rate.unwrap_or(0.0)),
            curve: &|age| self.rate_at(age),
            level: never,
            mark: self.chosen_age(),
            show_x: &|age| self.clock.show(self.assessment.axis.value(age)),
            show_y: &|rate| self.show_rate(rate),
        };
        let mark = if chart.mark.is_some() { "R is the choice, and the" } else { "The" };
        let key = format!("{}, estimated. {mark} dashes are for no restarts.", self.rate_name());
        Some(style.wrap(&key, "") + &chart.draw(style))
    }

    fn hold_lines(&self) -> Vec<String> {
        if !self.holds.is_empty() {
            return self.holds.iter().map(|hold| hold.reason.clone()).collect();
        }
        let is_planned = self.decision.due.is_some()
            || self.statuses.iter().any(|status| status.restart_in_s.is_some());
        vec![if is_planned { "nothing" } else { "nothing: none is planned yet" }.into()]
    }

    fn change_lines(&self) -> Vec<String> {
        let plan = |due: Option<Due>| match due {
            Some(due) if due.after_onset => format!("restart {}", due.show()),
            Some(due) => format!("restart at {}", due.show()),
            None => "no restart".into(),
        };
        let lines = self.changes.iter().map(|change| match plan(change.due) {
            same if same == plan(self.assessment.decision.due) => {
                format!("if {}: no change", change.suppose)
            }
            other => format!("if {}: {other}", change.suppose),
        });
        let name = &self.process;
        let more = format!(
            "to replay its runs with any setting: `rejuvd backtest {name} --failure-cost 50`"
        );
        lines.chain(self.statuses.iter().any(|it| it.recent_runs > 0).then_some(more)).collect()
    }

    fn savings(&self, observed: &Observed) -> Vec<String> {
        let Observed { runs, failures, failures_after_due: spared, restarts, .. } = *observed;
        if runs == 0 {
            return vec!["No run has ended in observe mode yet.".into()];
        }
        let record =
            format!("{failures} of {} failed in observe mode.", count(runs as usize, "run"));
        if restarts == 0 {
            return vec![format!(
                "{record} No restart came due, so acting would have changed nothing."
            )];
        }
        let net = spared as f64 * self.failure_cost - restarts as f64 * self.restart_cost;
        let amount = match self.objective {
            Objective::Cost => show_number(net.abs()),
            Objective::Availability => format!("{} of downtime", show_seconds(net.abs())),
        };
        let balance = if net > 0.0 { "a saving of at most" } else { "a loss of at least" };
        vec![
            format!(
                "{record} Acting would have headed off up to {}, with about {}: at today's costs, {balance} {amount}.",
                count(spared as usize, "failure"),
                count(restarts as usize, "restart"),
            ),
            "This is an estimate. A failure counts only if a restart was logged as due before it. \
             That restart might have had to wait, and the fresh run might have failed too."
                .into(),
        ]
    }
}
