//! One record on one line: `{"v":1,"seq":7,…,"crc":"89abcdef"}`.
//!
//! The checksum is the CRC-32 of the bytes before `,"crc":`.

use serde::{Deserialize, Serialize};

use super::{Entry, Event, History};
use crate::units::Mono;

pub const FORMAT_VERSION: u32 = 1;
const HEAD: &[u8] = b"{\"v\":";
const CHECKSUM_KEY: &[u8] = b",\"crc\":\"";
const CHECKSUM_LENGTH: usize = CHECKSUM_KEY.len() + "89abcdef\"}".len();

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Record {
    pub v: u32,
    pub seq: u64,
    #[serde(flatten)]
    pub entry: Entry,
}

/// What one line, or one stretch of a damaged line, turned out to be.
#[derive(Debug, PartialEq)]
pub enum Line<'a> {
    /// A record, and the JSON that it was read from.
    Intact(Box<Record>, &'a [u8]),
    Damaged,
    /// Whole, but in a format version that this release does not know.
    Newer(u32),
}

pub fn encode(record: &Record, out: &mut Vec<u8>) -> serde_json::Result<()> {
    let mut line = serde_json::to_vec(record)?;
    line.pop();
    let checksum = checksum(&line);
    out.append(&mut line);
    out.extend_from_slice(&checksum);
    out.push(b'\n');
    Ok(())
}

/// Reads a line. Damage to a line break joins two records, so a bad line is searched for them.
pub fn decode(line: &[u8]) -> Vec<Line<'_>> {
    if let Some(whole) = decode_exactly(line.trim_ascii()) {
        return vec![whole];
    }
    // Neither marker can occur inside a JSON string, where quotes are escaped.
    let starts: Vec<usize> = (0..line.len()).filter(|&at| line[at..].starts_with(HEAD)).collect();
    let ends = starts.iter().skip(1).copied().chain([line.len()]);
    let salvaged = starts.iter().zip(ends).filter_map(|(&start, end)| {
        let stretch = &line[start..end];
        let checksum_at =
            stretch.windows(CHECKSUM_KEY.len()).position(|key| key == CHECKSUM_KEY)?;
        decode_exactly(stretch.get(..checksum_at + CHECKSUM_LENGTH)?)
    });
    std::iter::once(Line::Damaged).chain(salvaged).collect()
}

fn decode_exactly(json: &[u8]) -> Option<Line<'_>> {
    #[derive(Deserialize)]
    struct Versioned {
        v: u32,
    }
    let (body, stored) = json.split_at(json.len().checked_sub(CHECKSUM_LENGTH)?);
    if checksum(body) != stored {
        return None;
    }
    match parse(json) {
        Ok(record) if record.v <= FORMAT_VERSION => Some(Line::Intact(Box::new(record), json)),
        _ => {
            let Versioned { v } = serde_json::from_slice(json).ok()?;
            (v > FORMAT_VERSION).then_some(Line::Newer(v))
        }
    }
}

/// Reads the head and the event apart. serde would copy the line once for each `flatten` and once
/// more for the tag, which is most of the time and memory of a replay.
fn parse(json: &[u8]) -> serde_json::Result<Record> {
    #[derive(Deserialize)]
    struct Head {
        v: u32,
        seq: u64,
        time: jiff::Timestamp,
        monotonic_s: Mono,
        process: String,
        #[serde(default)]
        member: String,
        event: String,
    }
    #[derive(Deserialize)]
    struct Checkpoint {
        of: usize,
        state: Box<History>,
    }
    let json = std::str::from_utf8(json).map_err(serde::de::Error::custom)?;
    let Head { v, seq, time, monotonic_s, process, member, event } = serde_json::from_str(json)?;
    let event = if event == "checkpoint" {
        let Checkpoint { of, state } = serde_json::from_str(json)?;
        Event::Checkpoint { of, state }
    } else {
        // The checksum holds, so what cannot be read is of a later release, such as a new reading.
        serde_json::from_str(json).unwrap_or(Event::Unknown)
    };
    Ok(Record { v, seq, entry: Entry { time, mono: monotonic_s, process, member, event } })
}

fn checksum(body: &[u8]) -> Vec<u8> {
    [CHECKSUM_KEY, format!("{:08x}\"}}", crc32fast::hash(body)).as_bytes()].concat()
}
