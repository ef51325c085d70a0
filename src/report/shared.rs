//! Words and figures that several reports use, so that they all say the same.

use jiff::Timestamp;
use jiff::tz::TimeZone;

use crate::config::{Objective, Rules};
use crate::events::{Decision, Reading};
use crate::model::Costs;
use crate::policy::Assessment;
use crate::units::{round_to_digits, show_bytes, show_number};

/// What was decided, such as "restart at 21h", and why. The log stores the two as one sentence.
pub fn lead_and_why(decision: &Decision) -> (&str, Option<&str>) {
    let (lead, why) = decision.reason.split_once(": ").unzip();
    (lead.unwrap_or(&decision.reason), why)
}

pub fn why(decision: &Decision) -> &str {
    lead_and_why(decision).1.unwrap_or(&decision.reason)
}

/// "about 80%", "over 99%".
pub fn show_chance(chance: f64) -> String {
    match chance * 100.0 {
        99.0.. => "over 99%".into(),
        ..1.0 => "under 1%".into(),
        percent => format!("about {percent:.0}%"),
    }
}

/// The restart age along the assessment's axis, if it is due on that clock.
pub fn due_age(Assessment { decision, axis, .. }: &Assessment) -> Option<f64> {
    // Any span gives the pace of the clock; a long one loses no digits.
    const SPAN: f64 = 1_048_576.0;
    let on_axis = (axis.clock, axis.after_onset);
    let due = decision.due.filter(|due| (due.clock, due.after_onset) == on_axis)?;
    let zero = axis.value(0.0);
    Some((due.value - zero) * (SPAN / (axis.value(SPAN) - zero))).filter(|age| age.is_finite())
}

/// A rise in a second, as "+38 MiB/h".
pub fn show_rise(reading: Reading, per_second: f64) -> String {
    let hourly = per_second * 3_600.0;
    if !reading.is_size() {
        return format!("+{}/h", show_number(round_to_digits(hourly, 2)));
    }
    format!("+{}/h", rough_bytes(hourly))
}

/// To two digits, in the unit that it is shown in.
pub fn rough_bytes(bytes: f64) -> String {
    let unit = 1024_f64.powf(bytes.log(1024.0).floor().max(0.0));
    show_bytes(round_to_digits(bytes / unit, 2) * unit)
}

pub fn show_crashes(number: usize) -> String {
    format!("{number} {}", if number == 1 { "crash" } else { "crashes" })
}

pub fn times(number: usize) -> String {
    if number == 1 { "once".into() } else { format!("{number} times") }
}

pub fn capitalized(text: &str) -> String {
    let mut letters = text.chars();
    letters.next().into_iter().flat_map(char::to_uppercase).chain(letters).collect()
}

/// A length of time in one unit, for a sentence: "90 days", "4.3 days", "41 hours".
pub fn show_span(seconds: f64) -> String {
    let units = [(86_400.0, "day"), (3_600.0, "hour"), (60.0, "minute")];
    let (size, name) =
        units.into_iter().find(|it| seconds >= 2.0 * it.0).unwrap_or((1.0, "second"));
    let digits = if seconds < 10.0 * size { 10.0 } else { 1.0 };
    let number = (seconds / size * digits).round() / digits;
    format!("{number} {name}{}", if number == 1.0 { "" } else { "s" })
}

pub fn price_list(rules: &Rules, costs: &Costs) -> String {
    let prices = [costs.failure, costs.restart];
    let (verb, [failure, restart]) = match rules.objective {
        Objective::Cost => ("costs", prices.map(show_number)),
        Objective::Availability => ("takes", prices.map(|time| rules.unit.show(time))),
    };
    format!("A crash {verb} {failure} here and a restart {restart}")
}

/// The same as a sentence, with the flags that change them.
pub fn prices(rules: &Rules, costs: &Costs) -> String {
    let kind = if rules.objective == Objective::Cost { "cost" } else { "downtime" };
    format!("{}: set yours with --failure-{kind} and --restart-{kind}.", price_list(rules, costs))
}

/// Since 1970.
pub fn seconds(time: Timestamp) -> f64 {
    time.as_millisecond() as f64 / 1e3
}

pub fn date(seconds: f64, zone: &TimeZone, format: &str) -> String {
    instant(seconds).to_zoned_datetime(zone.clone()).strftime(format).to_string()
}

pub fn instant(seconds: f64) -> Timestamp {
    Timestamp::from_second(seconds as i64).unwrap_or_default()
}
