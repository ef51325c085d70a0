//! Past runs from our own event log. They are the ones that the daemon would learn from.

use super::json::{self, Fields};
use super::origin::{InputKind, Origin};
use super::{HistoryError, Past, PastRun, Service, lines_note};
use crate::events::{self, History, Ledger, Line, Outcome, Record};
use crate::units::TimeUnit;

/// Reads a segment, or the output of `rejuvd log --json`.
pub fn parse(text: &str, process: Option<&str>) -> Result<Past, HistoryError> {
    let (records, notes) = records(text)?;
    let mut ledger = Ledger::default();
    records.iter().for_each(|record| ledger.apply(&record.entry));
    runs_of(&ledger, process, notes)
}

/// The records of such a text in order, and what was left out.
pub(super) fn records(text: &str) -> Result<(Vec<Record>, Vec<String>), HistoryError> {
    let (mut records, mut newer) = (Vec::new(), None);
    let damaged = json::objects(text, |fields, written| {
        match events::decode(written.as_bytes()).pop()? {
            Line::Intact(record, _) => records.push(*record),
            Line::Damaged => records.push(reformatted(fields)?),
            Line::Newer(version) => newer = Some(version),
        }
        Some(())
    });
    if let Some(version) = newer {
        return Err(HistoryError::NewerFormat(version));
    }
    if records.is_empty() {
        return Err(HistoryError::NoValidRecord);
    }
    let mut notes = Vec::from_iter(lines_note("skipped as damaged or edited", &damaged));
    // Exports that were joined may overlap, or come in any order.
    let all = records.len();
    records.sort_by_key(|record| (record.seq, record.entry.time));
    records.dedup();
    if records.len() < all {
        notes.push(format!("repeated events count once ({} of them)", all - records.len()));
    }
    Ok((records, notes))
}

/// A record that a tool such as `jq` wrote anew, if its values still match its checksum.
fn reformatted(mut fields: Fields) -> Option<Record> {
    let checksum = fields.remove("crc")?;
    let (record, mut line) = (serde_json::from_value(fields.into()).ok()?, Vec::new());
    events::encode(&record, &mut line).ok()?;
    line.ends_with(format!("{checksum}}}\n").as_bytes()).then_some(record)
}

pub fn runs_of(
    ledger: &Ledger,
    process: Option<&str>,
    mut notes: Vec<String>,
) -> Result<Past, HistoryError> {
    let processes = &ledger.processes;
    let names = || processes.keys().cloned().collect();
    let of_unit = |unit| processes.iter().find(|(_, history)| unit_of(history) == Some(unit));
    let (name, history) = match process {
        Some(name) => (processes.get_key_value(name).or_else(|| of_unit(name)))
            .ok_or_else(|| HistoryError::UnknownProcess { name: name.into(), known: names() })?,
        None if processes.len() > 1 => return Err(HistoryError::SeveralProcesses(names())),
        None => processes.first_key_value().ok_or(HistoryError::NoProcess)?,
    };
    let totals = history.totals;
    let all = totals.failed.saturating_add(totals.rejuvenated).saturating_add(totals.stopped);
    if let elsewhere @ 1.. = history.runs.len() - history.own_runs().count() {
        notes.push(format!("{elsewhere} of the runs ran on other hosts of the fleet"));
    } else if all > history.runs.len() as u64 {
        let kept = history.runs.len();
        notes.push(format!("of {all} runs, these are the {kept} that the daemon learns from"));
    }
    let runs = history.runs.iter().map(|run| {
        let failed = run.outcome == Outcome::Failed;
        PastRun {
            ended: (!run.unordered).then_some(run.ended),
            downtime: run.downtime.filter(|_| failed).map(|time| time.as_secs_f64()),
            ..PastRun::bare(run.uptime.as_secs_f64(), failed)
        }
    });
    Ok(Past {
        name: Some(name.clone()),
        history: Some(History::clone(history)),
        origin: Some(Origin::new(InputKind::EventLog)),
        service: service_of(history),
        ..Past::new(runs.collect(), TimeUnit::Seconds, notes)
    })
}

/// The unit that a process is watched as.
pub fn service_of(history: &History) -> Option<Service> {
    unit_of(history).map(|unit| Service { unit: unit.into(), user: false })
}

/// The log stores a target as its kind, a space and its name.
fn unit_of(history: &History) -> Option<&str> {
    history.target.strip_prefix("unit ")
}
