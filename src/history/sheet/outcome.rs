//! Whether a run failed, as people write it.

use super::header::Role;

const YES: [&str; 13] =
    ["yes", "y", "true", "t", "x", "ja", "wahr", "oui", "vrai", "si", "sí", "verdadero", "✓"];
const NO: [&str; 8] = ["no", "n", "false", "nein", "falsch", "non", "faux", "falso"];
const FAILURES: &str = "failed fail failure crash crashed died dead oom oom-kill oomkilled \
    oom-killed segfault panic hang hung error watchdog core-dump exit-code";
const OTHER_ENDS: &str = "censored c s suspended suspension restart restarted rejuvenated planned \
    stop stopped deploy deployed reboot rebooted manual maintenance running alive ok success";

/// What a word says by itself, whatever the column's title.
pub fn named(cell: &str) -> Option<bool> {
    let among = |words: &str| words.split(' ').any(|word| word.eq_ignore_ascii_case(cell));
    if among(FAILURES) { Some(true) } else { among(OTHER_ENDS).then_some(false) }
}

pub fn yes_or_no(cell: &str) -> Option<bool> {
    let among = |words: &[&str]| words.iter().any(|word| word.eq_ignore_ascii_case(cell));
    match cell {
        "1" => Some(true),
        "0" => Some(false),
        _ if among(&YES) => Some(true),
        _ if among(&NO) => Some(false),
        _ => match cell.replace(',', ".").parse() {
            Ok(1.0) => Some(true),
            Ok(0.0) => Some(false),
            _ => None,
        },
    }
}

/// How to read one column.
pub struct Outcomes {
    role: Role,
    /// `F` is "false" beside `T`, and "failure" beside `S` or `C`.
    f_is_failure: Option<bool>,
}

impl Outcomes {
    pub fn new<'a>(role: Role, mut cells: impl Iterator<Item = &'a str>) -> Self {
        let f_is_failure = cells.find_map(|cell| match cell {
            "T" | "t" => Some(role == Role::Censored),
            "S" | "s" | "C" | "c" => Some(true),
            _ => None,
        });
        Self { role, f_is_failure }
    }

    pub fn failed(&self, cell: &str) -> Option<bool> {
        match cell {
            // A shell reports the end by SIGINT or SIGTERM as 130 or 143.
            _ if self.role == Role::ExitCode => {
                cell.parse::<i32>().ok().map(|code| ![0, 130, 143, -2, -15].contains(&code))
            }
            "F" | "f" => self.f_is_failure,
            _ => {
                let answer = yes_or_no(cell).map(|yes| yes != (self.role == Role::Censored));
                answer.or_else(|| named(cell))
            }
        }
    }
}
