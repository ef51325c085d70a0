//! When planned restarts may happen: windows and blackouts, by the wall clock of one zone.
//!
//! A period holds whenever the zone's clocks read a time within it. So the part of it in a
//! skipped hour does not happen, and the part in a repeated hour happens twice.

use std::ops::Range;
use std::str::FromStr;
use std::time::Duration;

use jiff::Timestamp;
use jiff::tz::TimeZone;
use serde::{Deserialize, Deserializer, de};

const DAY: u32 = 86_400;
const WEEK: u32 = 7 * DAY;
/// In bytes.
const LONGEST_PERIOD: usize = 200;
const EXAMPLES: &str = r#""Mon-Fri 02:00-04:00", "Sat,Sun" or "22:00-06:00""#;
const DAYS: [&str; 7] =
    ["monday", "tuesday", "wednesday", "thursday", "friday", "saturday", "sunday"];
/// A weekly window may be skipped once by daylight saving, so the search covers two weeks.
const SEARCH: Duration = Duration::from_secs(15 * DAY as u64);

/// Such as `Mon-Fri 02:00-04:00`, as ranges of seconds since Monday midnight.
#[derive(Clone, Debug, PartialEq)]
pub struct Period(Vec<Range<u32>>);

#[derive(Debug, thiserror::Error)]
pub enum PeriodError {
    #[error("a period has at most {LONGEST_PERIOD} bytes: shorten it")]
    TooLong,
    #[error("`{0}` is not a period: write days, times or both, such as {EXAMPLES}")]
    Malformed(String),
    #[error("`{0}` ends when it begins: for a whole day, leave the times out")]
    Empty(String),
}

impl FromStr for Period {
    type Err = PeriodError;
    fn from_str(text: &str) -> Result<Self, PeriodError> {
        if text.len() > LONGEST_PERIOD {
            return Err(PeriodError::TooLong);
        }
        let plain = text.to_lowercase().replace(['–', '—'], "-").replace("..", "-");
        let times_at = plain.find(|c: char| c.is_ascii_digit()).unwrap_or(plain.len());
        let (days, times) = plain.split_at(times_at);
        let read = weekdays(days.trim()).zip(hours(times.trim()));
        let read = read.filter(|_| !plain.trim().is_empty());
        let (days, (from, to)) = read.ok_or_else(|| PeriodError::Malformed(text.into()))?;
        if from == to {
            return Err(PeriodError::Empty(text.into()));
        }
        // A period that passes midnight belongs to the day on which it begins.
        let to = if to < from { to + DAY } else { to };
        Ok(Self(days.iter().map(|day| day * DAY + from..day * DAY + to).collect()))
    }
}

fn weekdays(text: &str) -> Option<Vec<u32>> {
    let day = |name: &str| {
        let name = name.trim();
        (0..).zip(DAYS).find(|(_, day)| name.len() >= 3 && day.starts_with(name)).map(|(at, _)| at)
    };
    if text.is_empty() {
        return Some((0..7).collect());
    }
    let mut days = Vec::new();
    for part in text.split(',') {
        let (first, last) = part.split_once('-').unwrap_or((part, part));
        let (first, last): (u32, u32) = (day(first)?, day(last)?);
        days.extend((0..=(last + 7 - first) % 7).map(|later| (first + later) % 7));
    }
    Some(days)
}

fn hours(text: &str) -> Option<(u32, u32)> {
    let time = |text: &str| {
        let (hour, rest) = text.trim().split_once(':')?;
        let (minute, second) = rest.split_once(':').unwrap_or((rest, "00"));
        let sixtieths =
            |text: &str| text.parse::<u32>().ok().filter(|n| text.len() == 2 && *n < 60);
        let hour = u32::from(hour.parse::<u8>().ok()?);
        Some(hour * 3600 + sixtieths(minute)? * 60 + sixtieths(second)?).filter(|time| *time <= DAY)
    };
    if text.is_empty() {
        return Some((0, DAY));
    }
    let (from, to) = text.split_once('-')?;
    Some((time(from).filter(|from| *from < DAY)?, time(to)?))
}

impl<'de> Deserialize<'de> for Period {
    fn deserialize<D: Deserializer<'de>>(input: D) -> Result<Self, D::Error> {
        String::deserialize(input)?.parse().map_err(de::Error::custom)
    }
}

impl Period {
    fn holds(&self, second: u32) -> bool {
        self.0.iter().any(|range| range.contains(&second) || range.contains(&(second + WEEK)))
    }
}

/// A zone of the IANA database.
#[derive(Clone, Debug, PartialEq)]
pub struct Zone(pub TimeZone);

impl<'de> Deserialize<'de> for Zone {
    fn deserialize<D: Deserializer<'de>>(input: D) -> Result<Self, D::Error> {
        let name = String::deserialize(input)?;
        let zone = if name == "UTC" { Ok(TimeZone::UTC) } else { TimeZone::get(&name) };
        zone.map(Self).map_err(|_| {
            de::Error::custom(format!(
                "there is no time zone `{name}`: write it like \"Europe/Berlin\", and see that tzdata is installed"
            ))
        })
    }
}

#[derive(Clone, Debug, PartialEq)]
pub struct Calendar {
    zone: TimeZone,
    /// The seconds of the week at which restarts become allowed or not, from 0 to `WEEK`.
    edges: Vec<(u32, bool)>,
}

impl Calendar {
    /// `None` if no time is left open. No windows at all means any time.
    pub fn new(windows: &[Period], blackouts: &[Period], zone: TimeZone) -> Option<Self> {
        let ranges = windows.iter().chain(blackouts).flat_map(|period| &period.0);
        let mut seconds: Vec<u32> =
            ranges.flat_map(|range| [range.start % WEEK, range.end % WEEK]).chain([0]).collect();
        seconds.sort_unstable();
        let within = |periods: &[Period], second| periods.iter().any(|period| period.holds(second));
        let is_open = |at| (windows.is_empty() || within(windows, at)) && !within(blackouts, at);
        let mut edges: Vec<_> = seconds.into_iter().map(|at| (at, is_open(at))).collect();
        edges.dedup_by_key(|(_, open)| *open);
        edges.iter().any(|(_, open)| *open).then_some(Self { zone, edges })
    }

    pub fn is_open(&self, at: Timestamp) -> bool {
        self.state(at).0
    }

    /// The first open moment from `at` on.
    pub fn next_open(&self, at: Timestamp) -> Option<Timestamp> {
        Some(self.open_spans(at..at.checked_add(SEARCH).ok()?).first()?.start)
    }

    /// The last stretch that has opened by `at`, followed no further than `ahead` past it.
    pub fn last_opened(&self, at: Timestamp, ahead: Duration) -> Option<Range<Timestamp>> {
        let within = at.checked_sub(SEARCH).ok()?..at.checked_add(ahead.min(SEARCH)).ok()?;
        self.open_spans(within).into_iter().rfind(|span| span.start <= at)
    }

    /// "Tue 2026-01-06 02:00 CET".
    pub fn show(&self, at: Timestamp) -> String {
        at.to_zoned_datetime(self.zone.clone()).strftime("%a %Y-%m-%d %H:%M %Z").to_string()
    }

    fn open_spans(&self, within: Range<Timestamp>) -> Vec<Range<Timestamp>> {
        let (mut spans, mut at) = (Vec::<Range<Timestamp>>::new(), within.start);
        while at < within.end {
            let (open, until) = self.state(at);
            let until = until.min(within.end);
            match spans.last_mut() {
                _ if !open => {}
                Some(last) if last.end == at => last.end = until,
                _ => spans.push(at..until),
            }
            at = until;
        }
        spans
    }

    /// Whether `at` is open, and a later time until which that surely lasts.
    fn state(&self, at: Timestamp) -> (bool, Timestamp) {
        /// The Unix epoch was a Thursday.
        const EPOCH: i64 = 3 * DAY as i64;
        let local = at.as_second() + i64::from(self.zone.to_offset(at).seconds());
        let second = (local + EPOCH).rem_euclid(i64::from(WEEK)) as u32;
        let next = self.edges.partition_point(|(edge, _)| *edge <= second);
        let wait = self.edges.get(next).map_or(WEEK, |(edge, _)| *edge) - second;
        let edge = Timestamp::from_second(at.as_second() + i64::from(wait));
        let shift = self.zone.following(at).next().map(|transition| transition.timestamp());
        let until = edge.into_iter().chain(shift).min().unwrap_or(Timestamp::MAX);
        (self.edges[next - 1].1, until)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn berlin(windows: &[&str], blackouts: &[&str]) -> Option<Calendar> {
        let read = |texts: &[&str]| texts.iter().map(|t| t.parse().unwrap()).collect::<Vec<_>>();
        let zone = TimeZone::posix("CET-1CEST,M3.5.0,M10.5.0/3").unwrap();
        Calendar::new(&read(windows), &read(blackouts), zone)
    }

    /// The open stretches of three days from `day`, in UTC.
    fn open(calendar: &Calendar, day: &str) -> Vec<String> {
        let from: Timestamp = format!("{day}T00:00:00Z").parse().unwrap();
        let spans = calendar.open_spans(from..from + Duration::from_secs(3 * 86_400));
        let show = |span: &Range<Timestamp>| {
            format!("{}-{}", span.start.strftime("%a %H:%M"), span.end.strftime("%H:%M"))
        };
        spans.iter().map(show).collect()
    }

    #[test]
    fn a_skipped_hour_does_not_happen_and_a_repeated_one_happens_twice() {
        let short = berlin(&["02:15-02:45"], &[]).unwrap();
        assert_eq!(open(&short, "2026-03-28"), ["Sat 01:15-01:45", "Mon 00:15-00:45"]);
        assert_eq!(
            open(&short, "2026-10-24"),
            ["Sat 00:15-00:45", "Sun 00:15-00:45", "Sun 01:15-01:45", "Mon 01:15-01:45"]
        );
        let long = berlin(&["Sun 01:30-04:00"], &[]).unwrap();
        assert_eq!(open(&long, "2026-03-28"), ["Sun 00:30-02:00"]);
        assert_eq!(open(&long, "2026-10-24"), ["Sat 23:30-03:00"]);
    }

    #[test]
    fn a_period_may_pass_midnight_and_the_weeks_end_and_a_blackout_wins() {
        let calendar = berlin(&["Sat-Sun 22:00-06:00"], &["monday 01:00 - 02:00"]).unwrap();
        assert_eq!(
            open(&calendar, "2026-01-10"),
            ["Sat 21:00-05:00", "Sun 21:00-00:00", "Mon 01:00-05:00"]
        );
        assert!(berlin(&["Mon 02:00-04:00"], &["Fri-Mon"]).is_none());
    }

    #[test]
    fn a_period_that_makes_no_sense_is_refused() {
        for bad in ["", "Mo", "2-4", "Mon 02:00", "25:00-26:00", "02:60-03:00", "02:00-02:00", "é1"]
        {
            assert!(bad.parse::<Period>().is_err(), "{bad}");
        }
    }
}
