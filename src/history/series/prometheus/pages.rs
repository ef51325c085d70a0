//! Asks a server for a range of time, a page at a time.

use std::io::Read;
use std::time::Duration;

use anyhow::Result;
use encoding_rs::UTF_8;
use jiff::Timestamp;
use percent_encoding::{NON_ALPHANUMERIC, utf8_percent_encode};

use super::Replies;
use crate::history::input::Decoded;
use crate::history::series::error::GraphError;
use crate::history::series::read::{PARSED, finish};
use crate::history::series::{GraphHints, Recording};
use crate::text::BadInput;

/// Prometheus refuses to give over 11,000 points of a series in one reply.
const PAGE: i64 = 10_000;
const MOST_PAGES: i64 = 1_000;

pub struct RangeQuery<'a> {
    pub query: &'a str,
    pub until: Timestamp,
    pub since: Duration,
    pub step: Option<Duration>,
}

impl RangeQuery<'_> {
    /// The parameters of each request.
    fn pages(&self) -> Result<Vec<String>, BadInput> {
        let since = self.since.as_secs().min(self.until.as_second().max(0) as u64) as i64;
        let step = self.step.map_or((since / 1_000).min(60), |it| it.as_secs() as i64).max(1);
        let end = self.until.as_second();
        // On a fixed grid, the same question gets the same answer a minute later.
        let start = ((end - since + step - 1) / step * step).min(end);
        if since / step > PAGE * MOST_PAGES {
            return Err(BadInput(format!(
                "that is over {} samples of each series: give a later --since, or a longer --step",
                PAGE * MOST_PAGES
            )));
        }
        let query = utf8_percent_encode(self.query, NON_ALPHANUMERIC);
        let page = |start: i64| {
            let end = end.min(start + (PAGE - 1) * step);
            format!("query={query}&start={start}&end={end}&step={step}")
        };
        Ok((start..=end).step_by((PAGE * step) as usize).map(page).collect())
    }
}

/// `fetch` sends the parameters to `/api/v1/query_range` of the server `place`, and gives the reply.
pub fn read_server<R: Read>(
    place: &str,
    range: &RangeQuery,
    hints: &GraphHints,
    progress: &dyn Fn(f64),
    fetch: impl Fn(&str) -> Result<R>,
) -> Result<Recording> {
    let (pages, mut replies) = (range.pages()?, Replies::new(hints, Some(range.query)));
    for (done, page) in pages.iter().enumerate() {
        replies.add(Decoded::new(fetch(page)?, UTF_8)).map_err(|error| match error {
            GraphError::Json(error) if error.is_io() || error.is_eof() => {
                anyhow::anyhow!("{place}: the reply broke off ({error}): ask for fewer series")
            }
            GraphError::Json(_) => GraphError::NotPrometheus.about(place),
            error => error.about(place),
        })?;
        progress(PARSED * (done + 1) as f64 / pages.len() as f64);
    }
    finish(replies.finish(), place, None, hints, progress)
}
