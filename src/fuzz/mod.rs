//! A seeded mutation fuzzer. An input fails by a panic, or by taking very long.

mod limits;
mod parsers;

use std::collections::BTreeMap;
use std::panic::{AssertUnwindSafe, catch_unwind};

use rustix::time::{ClockId, clock_gettime};

use crate::rng::{SeededRng, seeds};

/// Of CPU time, so that a busy machine does not matter. It allows for a debug build.
const SLOW_SECONDS: i64 = 20;

const NUMBERS: &str = "0 1 -1 2 24 60 99 0.5 -0.0 1e-9 1e-300 5e-324 1e9 1e18 3e38 1e308 -1e308 1e999 \
    nan inf null 9999 4294967295 4294967296 9223372036854775807 18446744073709551615 \
    99999999999999999999999 0.9999999999999999999999 253402207200";
const PIECES: [&str; 30] = [
    "\n", "\r", "\t", " ", ",", ";", ":", ".", "-", "+", "/", "\"", "'", "\\", "{", "}", "[", "]",
    "=", "*", "\0", "é", "İ", "\u{a0}", "\u{feff}", "٣", "😀", "y", "ns", "{member}",
];

/// Gives `read` one mutant of the corpus for each seed, by default `usual` of them.
pub fn bytes(corpus: &[&str], usual: u64, mut read: impl FnMut(&[u8])) {
    let mut findings = BTreeMap::new();
    for seed in seeds(usual) {
        let mut rng = SeededRng::new(seed);
        let mut input = rng.pick(corpus).as_bytes().to_vec();
        // Changed numbers alone mostly still parse, and so reach what lies behind the parser.
        let kinds = rng.pick(&[1, 8]);
        for _ in 0..=rng.below(3 + input.len() / 1000) {
            mutate(&mut input, rng.below(kinds), rng.pick(corpus).as_bytes(), &mut rng);
        }
        let began = clock_gettime(ClockId::ThreadCPUTime).tv_sec;
        let outcome = catch_unwind(AssertUnwindSafe(|| read(&input)));
        let is_slow = clock_gettime(ClockId::ThreadCPUTime).tv_sec - began > SLOW_SECONDS;
        let finding = match outcome {
            Ok(()) if is_slow => "slow".into(),
            Ok(()) => continue,
            Err(panic) => {
                panic.downcast_ref::<&str>().map_or("a panic".into(), ToString::to_string)
            }
        };
        let shown = format!("seed {seed}: {:.600}", input.escape_ascii().to_string());
        findings.entry(finding).or_insert(shown);
    }
    assert!(findings.is_empty(), "{findings:#?}");
}

pub fn texts(corpus: &[&str], usual: u64, mut read: impl FnMut(&str)) {
    bytes(corpus, usual, |input| read(&String::from_utf8_lossy(input)));
}

fn mutate(input: &mut Vec<u8>, kind: usize, other: &[u8], rng: &mut SeededRng) {
    let at = rng.below(input.len() + 1);
    let end = (at + rng.below(12)).min(input.len());
    let (range, new) = match kind {
        0 => {
            let is_digit =
                |at: usize| input.get(at).is_some_and(|byte| b"0123456789.".contains(byte));
            let starts =
                (0..input.len()).filter(|at| is_digit(*at) && (*at == 0 || !is_digit(at - 1)));
            let starts: Vec<usize> = starts.collect();
            let start = starts.get(rng.below(starts.len())).copied().unwrap_or(at);
            let length = (start..).take_while(|at| is_digit(*at)).count();
            (start..start + length, rng.pick(&Vec::from_iter(NUMBERS.split(' '))).into())
        }
        1 => (at..end, Vec::new()),
        2 => (at..input.len(), Vec::new()),
        3 => (at..(at + 1).min(input.len()), vec![rng.below(256) as u8]),
        4 => (at..at, input[at..end].repeat(rng.pick(&[1, 2, 300]))),
        5 => (
            at..end,
            other.iter().skip(rng.below(other.len())).take(rng.below(60)).copied().collect(),
        ),
        _ => (at..at, rng.pick(&PIECES).into()),
    };
    input.splice(range, new);
}

#[test]
#[should_panic(expected = "seed")]
fn a_parser_that_cuts_a_character_in_two_is_found() {
    texts(&["12:30"], 300, |text| assert!(text.is_char_boundary(text.len().min(2))));
}
