//! The pages of `report` and `advise`.

use jiff::Timestamp;
use jiff::tz::TimeZone;

use super::estimates;
use super::page::{self, answer, capitalized, element, note, paragraphs, plots};
use super::record::{self, ProcessRecord};
use super::sawtooth::sawtooth_figure;
use crate::events::{Decision, History};
use crate::report::shared::{date, lead_and_why, seconds};
use crate::report::{Advice, Sawtooth};
use crate::text::count;

/// One section of a report.
pub struct Process<'a> {
    pub name: &'a str,
    pub history: &'a History,
    /// The one in force, which other settings than those of `advice` may have led to.
    pub decision: &'a Decision,
    pub advice: Advice<'a>,
    pub record: &'a ProcessRecord,
    pub sawtooth: &'a Sawtooth,
}

pub fn report_page(processes: &[Process], now: Timestamp, zone: &TimeZone) -> String {
    let made = date(seconds(now), zone, "%-d %b %Y, %H:%M %Z");
    let mut body = String::new();
    if processes.is_empty() {
        body += &answer("Nothing is watched yet.\nStart the daemon, and its runs will show here.");
    }
    for (index, process) in processes.iter().enumerate().filter(|_| processes.len() > 1) {
        let (name, lead) = (page::escape(process.name), page::escape(&process.words().0));
        body += &format!("<p><a href=\"#process-{index}\">{name}</a>: {lead}</p>\n");
    }
    for (index, process) in processes.iter().enumerate() {
        body += &format!("<section id=\"process-{index}\">{}</section>\n", process.section(zone));
    }
    page::page(&format!("rejuvd report, {made}"), &body)
}

pub fn advice_page(advice: &Advice, zone: &TimeZone) -> String {
    let past = advice.past;
    let mut charts = record::timelines(past, zone);
    charts.extend(estimates::charts(advice));
    charts.extend(past.history.iter().flat_map(record::readings));
    let parts = [
        element("h2", past.name.as_deref().unwrap_or("Past runs")),
        answer(&advice.answer()),
        paragraphs(&advice.how_sure()),
        paragraphs(&advice.graph_findings().unwrap_or_default()),
        paragraphs(&advice.graph_next_steps().unwrap_or_default()),
        past.account().iter().map(|line| note(line.trim())).collect(),
        past.notes.iter().map(|text| note(&format!("Note: {text}"))).collect(),
        savings(advice, &advice.prices()),
        plots(charts),
        element("h3", "The policy to paste"),
        page::code(&advice.toml()),
    ];
    page::page("rejuvd advice", &parts.concat())
}

impl Process<'_> {
    /// What was decided, and why.
    fn words(&self) -> (String, Option<&str>) {
        let (lead, why) = lead_and_why(self.decision);
        (format!("{}.", capitalized(lead)), why)
    }

    pub fn saved(&self, zone: &TimeZone) -> String {
        let mean_life = self.advice.expectations().map(|it| it.mean_life());
        self.record.saved.sentence(mean_life, self.history.observe, zone)
    }

    fn section(&self, zone: &TimeZone) -> String {
        let (Self { history, advice, record, .. }, (lead, why)) = (self, self.words());
        let lines = [
            Some(lead),
            why.map(|why| format!("Why: {why}.")),
            history.target.is_empty().then(|| "It is not being watched.".into()),
            history.observe.then(|| "It is only observed: no planned restart is made.".into()),
            history.pause_in_force().map(|_| "Planned restarts are paused.".into()),
            history.alarms.latest().map(|alarm| format!("Alarm: {alarm}")),
        ];
        let mut charts = record::timelines(advice.past, zone);
        charts.extend(estimates::charts(advice));
        charts.extend(record.schedules(zone));
        charts.extend(record::readings(history));
        let parts = [
            element("h2", self.name),
            sawtooth_figure(self.sawtooth, zone),
            page::headline(&self.saved(zone)),
            answer(&lines.into_iter().flatten().collect::<Vec<_>>().join("\n")),
            paragraphs(&advice.how_sure()),
            note(&self.tally()),
            advice.past.notes.iter().map(|text| note(&format!("Note: {text}"))).collect(),
            savings(advice, &format!("{}.", advice.price_list())),
            plots(charts),
            record.failures(zone),
        ];
        parts.concat()
    }

    fn tally(&self) -> String {
        let (totals, runs) = (self.history.totals, &self.history.runs);
        let imported = runs.iter().filter(|run| run.imported).count();
        let elsewhere = runs.len() - self.history.own_runs().count();
        let share =
            |part, what| if part > 0 { format!(", {part} of them {what}") } else { String::new() };
        if runs.is_empty() {
            return "There is no ended run to learn from yet, and so none to plot.".into();
        }
        format!(
            "Since the log began: {}, {} and {}. The plots draw on the {} that rejuvd keeps{}.",
            count(totals.failed as usize, "failure"),
            count(totals.rejuvenated as usize, "planned restart"),
            count(totals.stopped as usize, "other stop"),
            count(runs.len(), "run"),
            share(imported, "imported") + &share(elsewhere, "from other hosts"),
        )
    }
}

fn savings(advice: &Advice, prices: &str) -> String {
    let Some(expectations) = advice.expectations() else { return String::new() };
    let (sentences, rows) = advice.comparison(&expectations);
    let caution = format!("These are estimates from past runs, not measurements. {prices}");
    [element("h3", "Estimated savings"), paragraphs(&sentences), page::table(&rows), note(&caution)]
        .concat()
}
