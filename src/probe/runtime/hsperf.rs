//! The format of a JVM's hsperfdata file: a prologue, and then a list of named counters.

use std::collections::BTreeMap;

const MAGIC: [u8; 4] = [0xca, 0xfe, 0xc0, 0xc0];
const MAJOR_VERSION: u8 = 2;
const ENTRY_HEAD: usize = 20;

/// The collector's counters, by their names less `sun.gc.`.
#[derive(Default)]
pub struct Counters<'a> {
    pub numbers: BTreeMap<&'a str, u64>,
    pub texts: BTreeMap<&'a str, &'a str>,
}

impl<'a> Counters<'a> {
    pub fn parse(file: &'a [u8]) -> Option<Self> {
        let [magic @ .., order, major] = *file.first_chunk::<6>()?;
        if magic != MAGIC || major != MAJOR_VERSION {
            return None;
        }
        let integer = |bytes: &[u8], at: usize, width: usize| {
            let digits = bytes.get(at..)?.get(..width)?.iter();
            let push = |sum: u64, digit: &u8| sum << 8 | u64::from(*digit);
            Some(if order == 0 { digits.fold(0, push) } else { digits.rfold(0, push) })
        };
        let word = |bytes: &[u8], at| usize::try_from(integer(bytes, at, 4)?).ok();
        let (mut rest, mut counters) = (file.get(word(file, 24)?..)?, Self::default());
        for _ in 0..word(file, 28)? {
            let length = word(rest, 0).filter(|length| *length >= ENTRY_HEAD);
            // The JVM may be adding this entry just now.
            let Some((entry, after)) = length.and_then(|it| rest.split_at_checked(it)) else {
                break;
            };
            rest = after;
            let name = word(entry, 4).and_then(|at| text(entry, at)?.strip_prefix("sun.gc."));
            let Some((name, data)) = name.zip(word(entry, 16)) else { continue };
            match entry[12] {
                b'J' => {
                    let number = integer(entry, data, 8).filter(|it| i64::try_from(*it).is_ok());
                    counters.numbers.extend(number.map(|number| (name, number)));
                }
                b'B' => counters.texts.extend(text(entry, data).map(|text| (name, text))),
                _ => {}
            }
        }
        Some(counters)
    }

    /// 0 for one that this collector lacks.
    pub fn number(&self, name: &str) -> f64 {
        self.numbers.get(name).map_or(0.0, |number| *number as f64)
    }

    pub fn text(&self, name: &str) -> &str {
        self.texts.get(name).copied().unwrap_or_default()
    }
}

fn text(entry: &[u8], at: usize) -> Option<&str> {
    str::from_utf8(entry.get(at..)?.split(|byte| *byte == 0).next()?).ok()
}
