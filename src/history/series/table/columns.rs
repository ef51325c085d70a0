//! Decides what each column of a table of samples is for.

use std::collections::{BTreeMap, BTreeSet};

use super::cells::{Amount, any_amount, is_date, is_number};
use super::clock::Notation;
use super::head::Head;
use crate::history::series::GraphHints;
use crate::history::series::error::GraphError;
use crate::history::series::point::Field;
use crate::history::series::title::{self, Meaning, Title, UNEXPLAINED};
use crate::history::sheet::{Role, classify, from_day_number, is_length};

pub struct Columns {
    pub titles: Vec<Title>,
    /// `None` if there is only an uptime.
    pub time: Option<TimeColumn>,
    /// Together they name the process of a row.
    pub names: Vec<usize>,
    /// Holds the unit of each size.
    pub unit: Option<usize>,
    /// One, or in a wide table one for each process. With none, there is nothing to read.
    pub groups: Vec<Group>,
}

#[derive(Clone, Copy)]
pub struct TimeColumn {
    pub column: usize,
    /// Where the first holds only the date.
    pub time_of_day: Option<usize>,
    pub notation: Notation,
}

/// The columns that tell of one process.
#[derive(Clone, Default)]
pub struct Group {
    pub name: String,
    pub fields: BTreeMap<Field, usize>,
    pub start: Option<usize>,
}

impl Group {
    pub fn main(&self) -> Option<usize> {
        Field::MAIN.iter().find_map(|field| self.fields.get(field)).copied()
    }
}

impl Columns {
    pub fn choose(texts: &[String], head: &Head, hints: &GraphHints) -> Result<Self, GraphError> {
        let named = |name: &String| {
            let found = texts.iter().position(|title| title.eq_ignore_ascii_case(name));
            found.ok_or_else(|| GraphError::UnknownColumn {
                name: name.clone(),
                titles: texts.into(),
            })
        };
        let titles = texts.iter().map(|text| Title::new(text)).collect();
        let mut all =
            Self { titles, time: None, names: Vec::new(), unit: None, groups: Vec::new() };
        all.find_time(texts, head, hints.time_column.as_ref().map(named).transpose()?, hints);
        all.check_against_cells(texts, head);
        let memory: Vec<usize> =
            hints.memory_columns.iter().map(named).collect::<Result<_, _>>()?;
        all.find_memory(head, &memory);
        match &hints.process_column {
            Some(name) => {
                all.names = vec![named(name)?];
                all.titles[all.names[0]].meaning = Meaning::Name;
            }
            None => all.find_names(head),
        }
        all.group(texts);
        let has_uptime = |group: &Group| group.fields.contains_key(&Field::Uptime);
        if all.time.is_none() && all.with(Meaning::Is(Field::Uptime)).next().is_none() {
            return Err(GraphError::NoTimeColumn(texts.into()));
        }
        all.groups.retain(|group| all.time.is_some() || has_uptime(group));
        Ok(all)
    }

    /// Those of `titles` that are not empty, and whose column is not read.
    pub fn unused(&self, titles: &[String]) -> Vec<String> {
        let used = BTreeSet::from_iter(self.used());
        let all = titles.iter().enumerate();
        let unused = all.filter(|(at, title)| !used.contains(at) && !title.is_empty());
        unused.map(|(_, title)| title.clone()).collect()
    }

    fn used(&self) -> impl Iterator<Item = usize> {
        let time = self.time.iter().flat_map(|time| [Some(time.column), time.time_of_day]);
        let groups = self.groups.iter().flat_map(|group| group.fields.values().chain(&group.start));
        time.flatten().chain(self.unit).chain(self.names.iter().chain(groups).copied())
    }

    fn with(&self, meaning: Meaning) -> std::vec::IntoIter<usize> {
        let all = 0..self.titles.len();
        Vec::from_iter(all.filter(|column| self.titles[*column].meaning == meaning)).into_iter()
    }

    fn find_time(
        &mut self,
        texts: &[String],
        head: &Head,
        given: Option<usize>,
        hints: &GraphHints,
    ) {
        let is_dated = |column: &usize| head.mostly(*column, is_date);
        let titled = self.with(Meaning::Is(Field::Time));
        // A number of bytes may look like a Unix time, so only the first column is taken for one.
        let untitled =
            self.with(Meaning::Unknown).filter(|it| *it == 0 || !head.mostly(*it, is_number));
        let has_uptime = self.with(Meaning::Is(Field::Uptime)).next().is_some();
        let found = given
            .filter(|given| self.titles[*given].meaning != Meaning::Is(Field::Uptime))
            .or_else(|| titled.clone().chain(untitled).find(is_dated))
            .or_else(|| titled.clone().find(|column| head.mostly(*column, is_length)))
            .or_else(|| titled.clone().find(|_| !has_uptime));
        let Some(column) = found else { return };
        let is_time_of_day = |cell: &str| cell.contains(':') && cell.len() < 16 && !is_date(cell);
        let time_of_day = Some(column + 1).filter(|next| {
            *next < texts.len()
                && head.mostly(column, |cell| !cell.contains(':') && !is_number(cell))
                && head.mostly(*next, |cell| {
                    is_time_of_day(cell) && cell.starts_with(char::is_numeric)
                })
        });
        let is_psrecord = ["Elapsed time", "elapsed_time"].contains(&&*texts[column]);
        let unit = classify(&texts[column]).1.or(is_psrecord.then_some(1.0)).or(hints.time_unit);
        let is_day_number = |cell: &str| from_day_number(cell).is_some();
        let notation = match unit {
            _ if is_dated(&column) || !head.mostly(column, is_length) => Notation::Dates,
            None if head.column(column).all(is_day_number) => Notation::DayNumbers,
            unit => Notation::Elapsed(unit.unwrap_or(1.0)),
        };
        self.time = Some(TimeColumn { column, time_of_day, notation });
        for column in time_of_day.into_iter().chain([column]) {
            self.titles[column].meaning = Meaning::Is(Field::Time);
        }
    }

    fn check_against_cells(&mut self, texts: &[String], head: &Head) {
        // A start with an end beside it is that of the export, or of the sample.
        let is_end = |text: &String| text != "end" && classify(text).0 == Some(Role::End);
        let has_end_time = texts.iter().any(is_end);
        let is_size_unit = |cell: &str| title::unit(&cell.to_lowercase()).is_some();
        let is_dated = self.time.is_some_and(|time| time.notation == Notation::Dates);
        for (column, title) in self.titles.iter_mut().enumerate() {
            let holds =
                |is: &dyn Fn(&str) -> bool| head.is_empty(column) || head.mostly(column, is);
            let is_size = |cell: &str| matches!(any_amount(cell), Some(Amount::Bytes(_)));
            let is_right = match title.meaning {
                Meaning::Name
                    if texts[column].eq_ignore_ascii_case("unit")
                        && head.mostly(column, is_size_unit) =>
                {
                    self.unit = Some(column);
                    false
                }
                Meaning::Is(Field::Time | Field::Run | Field::Mark) | Meaning::Name => true,
                Meaning::Is(Field::End) => holds(&|cell| !is_date(cell) && !is_number(cell)),
                Meaning::Is(Field::Uptime) => holds(&is_length),
                Meaning::Start => is_dated && !has_end_time && holds(&is_date),
                // A dashboard's `requests` beside its `limits` is memory that was asked for.
                Meaning::Is(Field::Counter) => !head.mostly(column, is_size) && holds(&is_number),
                Meaning::Unknown if !holds(&is_number) => {
                    title.meaning = Meaning::Text;
                    true
                }
                Meaning::Unknown | Meaning::MaxMemory | Meaning::TotalMemory => holds(&is_number),
                _ => true,
            };
            if !is_right {
                title.meaning = Meaning::Other;
            }
        }
    }

    /// Settles the columns that may or may not be memory.
    fn find_memory(&mut self, head: &Head, given: &[usize]) {
        let is_memory =
            |title: &Title| matches!(title.meaning, Meaning::Is(Field::Memory | Field::Heap));
        let is_reading =
            |title: &&Title| is_memory(title) || title.meaning == Meaning::Is(Field::Fds);
        let has_memory = !given.is_empty() || self.titles.iter().any(is_memory);
        let has_bare = self.titles.iter().filter(is_reading).any(|title| title.subject.is_empty());
        for (column, title) in self.titles.iter_mut().enumerate() {
            let is_size = |cell: &str| matches!(any_amount(cell), Some(Amount::Bytes(_)));
            let has_sizes = head.mostly(column, is_size);
            title.meaning = match title.meaning {
                Meaning::Is(Field::Heap) if given.contains(&column) => title.meaning,
                _ if given.contains(&column) => {
                    title.subject =
                        if given.len() > 1 { column.to_string() } else { String::new() };
                    Meaning::Is(Field::Memory)
                }
                Meaning::TotalMemory | Meaning::MaxMemory if !has_memory => {
                    Meaning::Is(Field::Memory)
                }
                Meaning::TotalMemory | Meaning::MaxMemory if head.is_constant(column) => {
                    Meaning::Is(Field::MemoryLimit)
                }
                Meaning::Is(Field::Peak) if !has_memory => Meaning::Is(Field::Memory),
                Meaning::Is(Field::Memory | Field::Heap) | Meaning::Unknown
                    if !given.is_empty() =>
                {
                    Meaning::Other
                }
                Meaning::Unknown if !has_bare && (!has_memory || has_sizes) => {
                    Meaning::Is(Field::Memory)
                }
                // A service may be called `app` or `worker`.
                Meaning::Name if !has_bare && !has_memory && head.mostly(column, is_number) => {
                    title.subject = column.to_string();
                    Meaning::Is(Field::Memory)
                }
                meaning => meaning,
            };
        }
    }

    fn find_names(&mut self, head: &Head) {
        self.names = self.with(Meaning::Name).collect();
        let Some(TimeColumn { column, time_of_day, .. }) = self.time else { return };
        let clashes = |names: &[usize]| {
            let is_same = |a: &[String], b: &[String]| {
                a[column] == b[column] && time_of_day.is_none_or(|it| a[it] == b[it]) && a != b
            };
            head.pairs(names).filter(|(a, b)| is_same(a, b)).count()
        };
        // Rows that share a time are of several processes, if a PID or some text tells them apart.
        if 4 * clashes(&self.names) < head.rows.len() {
            return;
        }
        let texts = self.with(Meaning::Text);
        let candidates = texts.chain(self.with(Meaning::Is(Field::Mark))).take(10);
        let mut wider = candidates.map(|it| [&self.names[..], &[it]].concat());
        if let Some(names) =
            wider.find(|names| clashes(names) == 0 && head.pairs(names).count() > 0)
        {
            self.names = names;
        }
    }

    fn group(&mut self, texts: &[String]) {
        let mut groups: BTreeMap<(&str, usize), Group> = BTreeMap::new();
        let mut seen = BTreeMap::new();
        for (column, title) in self.titles.iter().enumerate() {
            // Grafana gives two series the same title if its legend does not tell them apart.
            let twins: &mut usize = seen
                .entry(if title.rank == UNEXPLAINED { &title.subject } else { &texts[column] })
                .or_default();
            let group = groups.entry((&title.subject, *twins)).or_default();
            *twins += 1;
            match title.meaning {
                Meaning::Start => group.start = Some(column),
                Meaning::Is(field) if field != Field::Time && !self.names.contains(&column) => {
                    let best = group.fields.entry(field).or_insert(column);
                    if title.rank < self.titles[*best].rank {
                        *best = column;
                    }
                }
                _ => {}
            }
        }
        let shared = groups.get(&("", 0)).cloned().unwrap_or_default();
        let is_reading = |field: &Field| Field::MAIN[..3].contains(field);
        let is_narrow = shared.fields.keys().any(is_reading)
            && shared.main().is_some_and(|main| self.titles[main].rank != UNEXPLAINED);
        groups.retain(|(subject, _), group| match subject.is_empty() {
            true => group.fields.keys().any(is_reading),
            false => !is_narrow && group.fields.keys().any(is_reading),
        });
        // Uptimes and ends are enough to learn from. Latency does not show where a run begins.
        let has = |field| shared.fields.contains_key(&field);
        let is_plain = has(Field::Uptime) && (has(Field::End) || has(Field::Latency));
        if groups.is_empty() && (has(Field::Threads) || has(Field::Counter) || is_plain) {
            groups.insert(("", 0), shared.clone());
        }
        let is_wide = groups.len() > 1;
        for mut group in groups.into_values() {
            if let Some(main) = group.main()
                && (is_wide
                    || !self.titles[main].subject.is_empty()
                        && self.names.is_empty()
                        && !is_number(&texts[main]))
            {
                group.name = texts[main].clone();
            }
            for (field, column) in shared.fields.iter().filter(|(field, _)| !is_reading(field)) {
                group.fields.entry(*field).or_insert(*column);
            }
            group.start = group.start.or(shared.start);
            self.groups.push(group);
        }
    }
}
