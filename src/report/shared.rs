//! What several reports take from a decision, so that they all say the same.

use crate::events::Decision;
use crate::policy::Assessment;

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
