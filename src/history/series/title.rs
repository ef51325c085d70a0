//! What the title of a column, or the name of a metric, says that it measures.

use super::point::Field;
use crate::history::sheet::{Role, classify, unit_seconds, words};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Meaning {
    Is(Field),
    /// When the run began.
    Start,
    /// The name of the process.
    Name,
    /// The machine's memory beside a column of what is used, and otherwise the process's own.
    TotalMemory,
    /// A limit if it never changes, and otherwise the most that was seen between two samples.
    MaxMemory,
    /// Known, and of no use here.
    Other,
    /// Perhaps the name of a process, over a column of its memory.
    Unknown,
    /// An unknown title over words, which may be the names of processes.
    Text,
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Unit {
    Bytes(f64),
    Percent,
}

/// The units of size, each with its bytes.
pub const UNITS: [(f64, &str); 4] =
    [(1.0, "bytes"), (1024.0, "KiB"), (1_048_576.0, "MiB"), (1_073_741_824.0, "GiB")];

impl Unit {
    /// "in MiB".
    pub fn describe(self) -> String {
        let Self::Bytes(bytes) = self else { return "as a percentage of the limit".into() };
        match UNITS.into_iter().find(|(size, _)| *size == bytes) {
            Some((_, name)) => format!("in {name}"),
            None => format!("in units of {bytes} bytes"),
        }
    }
}

#[derive(Clone, Debug)]
pub struct Title {
    pub meaning: Meaning,
    /// Among titles of the same meaning, the lowest is read.
    pub rank: u8,
    /// The words that are left over, which tell whose reading it is.
    pub subject: String,
    pub unit: Option<Unit>,
}

/// The ranks up to this are the resident set, or close to it.
pub const RESIDENT: u8 = 1;

/// The rank of a title that says nothing of what it measures.
pub const UNEXPLAINED: u8 = 7;

const RSS: &str = "rss vmrss resident res real maxrss";
const NEAR_RSS: &str = "working workingset wss ws pss uss footprint anon private";
const MEMORY: &str = "memory mem ram speicher mémoire memoria";
const USED: &str = "used usage use inuse current alloc allocated";
const FDS: &str = "fds fd descriptors nofile filedesc openfiles";
const LIMIT: &str = "limit limits quota xmx";
const PEAK: &str = "hwm vmhwm peak maxrss";
const PERCENT: &str = "percent percentage pct perc";
/// These rule out memory wherever they stand.
const OTHER: &str = "cpu pcpu virtual virt vsz vsize vms vmsize vmpeak swap vmswap disk partition \
    latency duration nproc committed nonheap ratio rate crash failure failures faults errors";
/// These do so only beside a word for memory. Alone they may be part of a service's name.
const OTHER_MEMORY: &str = "free available avail cache cached buffers shared external non idle \
    released objects request requests requested min count";
/// These do so only as the whole title.
const OTHER_ALONE: &str =
    "id index n no nr row count quantity qty weight max min load sample table unnamed0";
const FILLER: &str = "process container cgroup namedprocess namegroup spec jvm nodejs go memstats vm set \
    size in of open num number total max value avg mean sum seconds s";
const NAMES: &str = "process service app application program instance pod container host hostname \
    name series metric field command comm cmd job unit namespace server node worker target";

impl Title {
    pub fn new(text: &str) -> Self {
        // Grafana's legend is `metric{labels}` or `{__name__="metric", labels}` by default.
        let (own, labels) = text.split_once('{').unwrap_or((text, ""));
        let named = labels.split_once("__name__=\"").and_then(|(before, rest)| {
            rest.split_once('"').map(|(name, after)| (name, format!("{before}{after}")))
        });
        let (own, labels) = named.unwrap_or((own, labels.into()));
        // `docker stats` has `MEM USAGE / LIMIT`.
        let own = own.split_once(" / ").map_or(own, |(usage, _)| usage);
        let mut words = words(&own.replace("iB", "ib").replace("kB", "kb").replace('%', " pct "));
        // By itself in a longer title, `files` may be part of a service's name.
        if words.len() == 1 || has(&words, "open max limit") {
            words
                .iter_mut()
                .filter(|it| among("files handles", it))
                .for_each(|it| *it = "fds".into());
        }
        let is_memory =
            [RSS, NEAR_RSS, MEMORY, PEAK, LIMIT, "heap"].iter().any(|it| has(&words, it));
        let unit = words.iter().enumerate().rev().find_map(|(at, word)| {
            let is_last = at > 0 && at + 1 == words.len();
            Some((at, unit(word).filter(|_| word.len() > 1 || is_memory && is_last)?))
        });
        let unit = unit.map(|(at, unit)| (words.remove(at), unit).1);
        let (meaning, rank) = match text {
            // The row numbers of a data frame.
            "" | "#" => (Meaning::Other, 0),
            _ => meaning(own, &words, unit),
        };
        let known = [RSS, NEAR_RSS, MEMORY, USED, FDS, LIMIT, PEAK, FILLER];
        let known = known.into_iter().chain(["heap threads uptime start time pid restarts"]);
        words.retain(|word| !known.clone().any(|list| among(list, word)));
        words.retain(|word| meaning != Meaning::Is(Field::Uptime) || unit_seconds(word).is_none());
        let labels = labels.split([',', '}']).map(str::trim).filter(|label| !label.is_empty());
        let subject = Vec::from_iter(words.iter().map(String::as_str).chain(labels)).join(" ");
        let is_whole_row = matches!(
            meaning,
            Meaning::Name
                | Meaning::Is(
                    Field::Time | Field::Run | Field::End | Field::Counter | Field::Latency
                )
        );
        let is_whole_row = is_whole_row || among(ALIASES, &subject.replace(' ', ""));
        Self { meaning, rank, subject: if is_whole_row { String::new() } else { subject }, unit }
    }
}

/// What is left of a title such as `started_at` or `restart_count`, and is nobody's name.
const ALIASES: &str = "age etime etimes up started startedat restartcount id";

/// Tools mean a power of 1024 by the `kB` or `MB` in a title.
pub fn unit(word: &str) -> Option<Unit> {
    let names = [
        "b byte bytes",
        "k kb kib kbytes kilobytes",
        "m mb mib mbytes megabytes",
        "g gb gib gbytes gigabytes",
    ];
    let power = (0..).zip(names).find(|(_, names)| among(names, word));
    let bytes = power.map(|(power, _)| Unit::Bytes(1024_f64.powi(power)));
    bytes.or(among(PERCENT, word).then_some(Unit::Percent))
}

fn meaning(text: &str, words: &[String], unit: Option<Unit>) -> (Meaning, u8) {
    let (whole, has) = (words.concat(), |list| has(words, list));
    let last = words.last().map_or("", String::as_str);
    let is_memory = has(RSS) || has(NEAR_RSS) || has(MEMORY);
    let (role, seconds) = classify(text);
    let meaning = match role {
        _ if among("run runid", &whole) => Meaning::Is(Field::Run),
        _ if among("pid restarts", last) || among("restartcount containerid", &whole) => {
            Meaning::Is(Field::Mark)
        }
        _ if has("uptime") || among("age etime etimes", &whole) => Meaning::Is(Field::Uptime),
        _ if whole == "end" => Meaning::Is(Field::End),
        _ if among("requests requeststotal counter", &whole) => Meaning::Is(Field::Counter),
        _ if has("latency") && words.len() == 2 && unit_seconds(last).is_some() => {
            Meaning::Is(Field::Latency)
        }
        _ if among(NAMES, whole.strip_suffix("name").unwrap_or(&whole)) || whole == "name" => {
            Meaning::Name
        }
        Some(Role::Start) => Meaning::Start,
        _ if whole.ends_with("starttimeseconds") => Meaning::Start,
        _ if has(OTHER) || among(OTHER_ALONE, &whole) => Meaning::Other,
        _ if is_memory || has("heap") || has(FDS) || has(LIMIT) || has(PEAK) => {
            return resource(words, unit);
        }
        _ if has("threads") && !has("max") => Meaning::Is(Field::Threads),
        Some(Role::Time | Role::Date) => Meaning::Is(Field::Time),
        Some(Role::Length) if has("elapsed time t") || words.len() == 1 && seconds.is_some() => {
            Meaning::Is(Field::Time)
        }
        Some(_) => Meaning::Other,
        None if has("time timestamp ts epoch unixtime date datetime elapsed") => {
            Meaning::Is(Field::Time)
        }
        None if words.len() == 1 && seconds.is_some() => Meaning::Is(Field::Time),
        None if !words.is_empty() && words.iter().all(|word| among(USED, word)) => {
            return (Meaning::Is(Field::Memory), 4);
        }
        None => return (Meaning::Unknown, UNEXPLAINED),
    };
    (meaning, 0)
}

fn resource(words: &[String], unit: Option<Unit>) -> (Meaning, u8) {
    let has = |list| has(words, list);
    let is_limit = has(LIMIT) || has("max");
    let field = match () {
        () if has(FDS) && is_limit => Field::FdsLimit,
        () if has(FDS) => Field::Fds,
        () if has(OTHER_MEMORY) => return (Meaning::Other, 0),
        () if has("heap") && is_limit => Field::HeapLimit,
        () if has("heap") && (has(PEAK) || has("total sys")) => return (Meaning::Other, 0),
        () if has("heap") || has("jvm") && has(USED) => Field::Heap,
        () if has(LIMIT) => Field::MemoryLimit,
        () if has(PEAK) || has("max") && (has(RSS) || has(USED)) => Field::Peak,
        () if has("max") => return (Meaning::MaxMemory, 5),
        () if has("total") && !has(RSS) && !has(USED) => return (Meaning::TotalMemory, 5),
        () => Field::Memory,
    };
    let rank = [RSS, NEAR_RSS, USED].into_iter().position(has).unwrap_or(3) as u8;
    (Meaning::Is(field), if unit == Some(Unit::Percent) { 6 } else { rank })
}

fn among(list: &str, word: &str) -> bool {
    list.split(' ').any(|known| known == word)
}

fn has(words: &[String], list: &str) -> bool {
    words.iter().any(|word| among(list, word))
}
