//! Past runs in a few dozen bytes each, with nothing lost. This form is never stored.
//!
//! A run is a row of whole numbers. Only those that differ from the run before are written, each as
//! its difference, in as few bytes as that needs.

use std::collections::BTreeMap;
use std::time::Duration;

use jiff::Timestamp;

use super::{EndKind, Origin, Outcome, PastRun, Reading, Summary};

/// Five times and the rest of the run's own fields, then the summary of each reading.
const OWN: usize = 8;
const OF_SUMMARY: usize = 6;
type Row = [i128; OWN + OF_SUMMARY * Reading::ALL.len()];
const EMPTY: Row = [0; _];
/// For a field that is `None`. No value of any field comes near it.
const NONE: i128 = 1 << 100;
const BILLION: i128 = 1_000_000_000;

#[derive(Clone, Debug)]
pub struct Packed {
    bytes: Box<[u8]>,
    /// Those of the runs that have one, in order.
    origins: Box<[Origin]>,
}

impl Packed {
    pub fn new<'a>(runs: impl Iterator<Item = &'a PastRun>) -> Self {
        let (mut bytes, mut origins, mut before) = (Vec::new(), Vec::new(), EMPTY);
        for run in runs {
            let row = row_of(run);
            let changed = || (0..row.len()).filter(|at| row[*at] != before[*at]);
            write(&mut bytes, changed().map(|at| 1 << at).sum());
            changed().for_each(|at| write(&mut bytes, row[at] - before[at]));
            origins.extend(run.origin.as_deref().cloned());
            before = row;
        }
        Self { bytes: bytes.as_slice().into(), origins: origins.into() }
    }

    pub fn iter(&self) -> impl Iterator<Item = PastRun> {
        let (mut bytes, mut origins, mut row) = (self.bytes.iter(), self.origins.iter(), EMPTY);
        std::iter::from_fn(move || {
            let changed = read(&mut bytes)?;
            for at in (0..row.len()).filter(|at| changed >> at & 1 == 1) {
                row[at] += read(&mut bytes)?;
            }
            run_of(&row, &mut origins)
        })
    }
}

fn row_of(run: &PastRun) -> Row {
    // With no `..`, so that a new field cannot be forgotten.
    #[rustfmt::skip]
    let PastRun {
        began, ended, uptime, outcome, kind, early, outage, deployed, imported, unordered, downtime,
        robust, ref readings, ref origin,
    } = *run;
    let nanos = |span: Option<Duration>| span.map_or(NONE, |span| span.as_nanos() as i128);
    let mut row = EMPTY;
    row[..OWN].copy_from_slice(&[
        began.map_or(NONE, Timestamp::as_nanosecond),
        ended.as_nanosecond(),
        nanos(Some(uptime)),
        nanos(downtime),
        nanos(robust),
        outcome as i128,
        kind as i128,
        to_bits([early, outage, deployed, imported, unordered, origin.is_some()]),
    ]);
    for (reading, part) in Reading::ALL.into_iter().zip(row[OWN..].chunks_mut(OF_SUMMARY)) {
        let Some(summary) = readings.get(reading) else { continue };
        let Summary { start, end, rise, steady, at_limit, climbed, limit, shared, jump } = summary;
        let numbers = [Some(start), Some(end), Some(rise), limit, jump];
        part[0] = to_bits([true, steady, at_limit, climbed, shared]);
        part[1..].copy_from_slice(&numbers.map(|it| it.map_or(NONE, |it| it.to_bits().into())));
    }
    row
}

fn run_of<'a>(row: &Row, origins: &mut impl Iterator<Item = &'a Origin>) -> Option<PastRun> {
    let (&[began, ended, uptime, downtime, robust, outcome, kind, flags], summaries) =
        row.split_first_chunk::<OWN>()?;
    let [early, outage, deployed, imported, unordered, has_origin] = from_bits(flags);
    let time = |nanos| (nanos != NONE).then(|| Timestamp::from_nanosecond(nanos).ok()).flatten();
    let span = |nanos: i128| {
        Some(Duration::new((nanos / BILLION).try_into().ok()?, (nanos % BILLION) as u32))
    };
    let summaries = Reading::ALL.into_iter().zip(summaries.as_chunks().0);
    let summaries = summaries.filter_map(|(reading, part)| Some((reading, summary_of(*part)?)));
    Some(PastRun {
        began: time(began),
        ended: time(ended)?,
        uptime: span(uptime)?,
        outcome: Outcome::from_repr(outcome as u8)?,
        kind: EndKind::from_repr(kind as u8)?,
        early,
        outage,
        deployed,
        imported,
        unordered,
        downtime: span(downtime),
        robust: span(robust),
        readings: BTreeMap::from_iter(summaries).into(),
        origin: has_origin.then(|| origins.next().cloned().map(Box::new)).flatten(),
    })
}

fn summary_of([flags, numbers @ ..]: [i128; OF_SUMMARY]) -> Option<Summary> {
    let [is_there, steady, at_limit, climbed, shared] = from_bits(flags);
    let [start, end, rise, limit, jump] = numbers.map(|it| it.try_into().ok().map(f32::from_bits));
    let (start, end, rise) = (start?, end?, rise?);
    is_there.then_some(Summary { start, end, rise, steady, at_limit, climbed, limit, shared, jump })
}

fn to_bits<const N: usize>(flags: [bool; N]) -> i128 {
    (0..N).map(|at| i128::from(flags[at]) << at).sum()
}

fn from_bits<const N: usize>(bits: i128) -> [bool; N] {
    std::array::from_fn(|at| bits >> at & 1 == 1)
}

/// Seven bits to a byte, lowest first. The sign goes first of all, so that -1 is as short as 1.
fn write(bytes: &mut Vec<u8>, number: i128) {
    let mut rest = (number << 1 ^ number >> 127) as u128;
    while rest >= 0x80 {
        bytes.push(rest as u8 | 0x80);
        rest >>= 7;
    }
    bytes.push(rest as u8);
}

fn read(bytes: &mut std::slice::Iter<u8>) -> Option<i128> {
    let mut whole = 0_u128;
    for (byte, shift) in bytes.zip((0..128).step_by(7)) {
        whole |= u128::from(byte & 0x7f) << shift;
        if *byte < 0x80 {
            return Some((whole >> 1) as i128 ^ -((whole & 1) as i128));
        }
    }
    None
}
