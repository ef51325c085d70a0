//! What a column's title says that it holds.

use super::duration::unit_seconds;

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Role {
    /// How long the run lasted.
    Length,
    /// `time`: a length, or else a date.
    Time,
    Start,
    End,
    /// A date that may be either end of the run.
    Date,
    /// Yes means a failure.
    Failed,
    /// Yes means no failure.
    Censored,
    /// How the run ended, with no hint of which way a yes would point.
    Outcome,
    ExitCode,
    Process,
    Unit,
    /// How many runs the row stands for.
    Count,
    /// How many runs crashed at that age, and how many got that far and did not.
    Failures,
    Survivors,
}

impl Role {
    /// Whether such a column says how a run ended.
    pub fn tells_outcome(self) -> bool {
        matches!(self, Self::Failed | Self::Censored | Self::Outcome | Self::ExitCode)
    }
}

/// Titles in lower case, with no punctuation and no unit.
const TITLES: [(Role, &str); 14] = [
    (
        Role::Length,
        "uptime duration age lifetime life lifespan runtime runlength length elapsed elapsedtime \
         ttf tbf timetofailure timetofail timetocrash timetoevent timebetweenfailures survivaltime \
         runningtime runduration timeup ranfor lasted dauer laufzeit durée duree duración duracion",
    ),
    (Role::Time, "time times t failuretime failuretimes crashtime zeit temps tiempo"),
    (Role::Start, "start started begin began from since launched beginn début debut inicio"),
    (Role::End, "end ended stop stopped finish finished to until exited ende fin"),
    (Role::Date, "date timestamp datetime when datum"),
    (
        Role::Failed,
        "failed fail failure crashed crash died dead death observed eventobserved uncensored \
         ausfall ausgefallen panne fallo",
    ),
    (
        Role::Censored,
        "censored censor cens censoring rightcensored suspended suspension planned survived ok \
         success running alive zensiert censuré censurado",
    ),
    (Role::Outcome, "event status outcome result state reason cause endreason exitreason ending"),
    (Role::ExitCode, "exitcode exitstatus returncode rc"),
    (Role::Process, "process service app application program"),
    (Role::Unit, "unit units timeunit"),
    (
        Role::Count,
        "count counts cnt quantity qty frequency freq occurrences runs runcount howmany numberinstate \
         n num number weight weights anzahl häufigkeit nombre effectif cantidad frecuencia",
    ),
    (Role::Failures, "failures crashes deaths events ausfälle pannes fallos"),
    (
        Role::Survivors,
        "suspensions survivors withdrawn withdrawals removed stops deploys plannedrestarts restarted",
    ),
];

/// A column's role, and the seconds in the time unit that its title names.
pub fn classify(title: &str) -> (Option<Role>, Option<f64>) {
    let mut words = words(title);
    if let Some(role) = role_of(&words) {
        return (Some(role), None);
    }
    // "min" before a name is a minimum.
    let at = words.iter().rposition(|word| unit_seconds(word).is_some());
    let at = at.filter(|at| *at > 0 || words.len() == 1 || words[0].len() > 3);
    let Some(unit) = at.map(|at| words.remove(at)) else { return (None, None) };
    words.retain(|word| word != "in");
    let role = match role_of(&words) {
        Some(Role::Time) => Some(Role::Length),
        // `hours_alive` holds no yes or no.
        Some(Role::Censored) if ["alive", "running", "survived"].contains(&&*words.concat()) => {
            Some(Role::Length)
        }
        // A column `day` or `hour` tells when, and `days` or `hours` how long.
        None if words.is_empty() && unit.ends_with('s') => Some(Role::Length),
        None if ["up", "run", "tofailure", "tocrash"].contains(&&*words.concat()) => {
            Some(Role::Length)
        }
        role => role,
    };
    (role, unit_seconds(&unit))
}

fn role_of(words: &[String]) -> Option<Role> {
    let find = |words: &[String]| {
        let name = words.concat();
        let row = TITLES.iter().find(|(_, names)| names.split(' ').any(|known| known == name));
        row.map(|(role, _)| *role)
    };
    let (first, last) = (words.first()?.as_str(), words.last()?.as_str());
    find(words).or_else(|| match (first, last) {
        ("is" | "was" | "has" | "did" | "run", _) => role_of(&words[1..]),
        ("n" | "num" | "number" | "no" | "count" | "of", _) => counted(role_of(&words[1..])?),
        (_, "count" | "runs") => counted(role_of(&words[..words.len() - 1])?),
        (_, "utc" | "flag" | "1" | "0" | "yes" | "no" | "y" | "n") if words.len() < 6 => {
            // "failed (0/1)" lists the values. "failed (0 = yes)" would turn them round.
            let turns = words.windows(2).any(|pair| pair == ["0", "yes"] || pair == ["1", "no"]);
            role_of(&words[..words.len() - 1]).filter(|_| !turns)
        }
        (_, "uptime" | "lifetime") => Some(Role::Length),
        (_, "at" | "on" | "time" | "date" | "ts" | "timestamp" | "datetime") => {
            match find(&words[..words.len() - 1])? {
                Role::Start => Some(Role::Start),
                Role::End | Role::Failed => Some(Role::End),
                _ => None,
            }
        }
        _ => None,
    })
}

/// The role of `n_failed` or `crash count`, from that of the rest of the title.
fn counted(role: Role) -> Option<Role> {
    match role {
        Role::Failed | Role::Failures => Some(Role::Failures),
        Role::Censored | Role::Survivors => Some(Role::Survivors),
        Role::Count | Role::Unit => Some(Role::Count),
        _ => None,
    }
}

/// Whether a title such as `crashed_at` says that its dates are those of crashes.
pub fn says_crash(title: &str) -> bool {
    let signs =
        ["crash", "fail", "oom", "kill", "died", "death", "outage", "incident", "ausf", "absturz"];
    words(title).iter().any(|word| signs.iter().any(|sign| word.starts_with(sign)))
}

/// Splits `upTime_s` and `Up time (s)` alike.
pub fn words(title: &str) -> Vec<String> {
    let (mut spaced, mut after_lower) = (String::new(), false);
    for c in title.chars().take(80) {
        if c.is_uppercase() && after_lower {
            spaced.push(' ');
        }
        after_lower = c.is_lowercase();
        spaced.extend(if c.is_alphanumeric() { c } else { ' ' }.to_lowercase());
    }
    spaced.split_whitespace().map(String::from).collect()
}
