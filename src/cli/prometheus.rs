//! The flags that name a Prometheus server, and the requests to it.

use std::io::Read;
use std::path::PathBuf;
use std::time::Duration;

use anyhow::{Result, anyhow};
use jiff::Timestamp;

use super::since::parse_since;
use crate::config::{Endpoint, Url};
use crate::history::series::{self, GraphHints, RangeQuery, Recording};
use crate::os::clock;
use crate::probe::{ProbeError, http};
use crate::text::BadInput;
use crate::units::parse_duration;

/// Prometheus gives up on a query after two minutes, and then says why.
const PATIENCE: Duration = Duration::from_secs(150);
const LARGEST_REPLY: u64 = 4 << 30;
const PATH: &str = "/api/v1/query_range";
const USUAL_RANGE: Duration = Duration::from_secs(30 * 86_400);

// Each flag names it, since a heading for the struct would also hold for the flags after it.
const HEADING: &str = "Prometheus";

#[derive(clap::Args)]
pub struct Server {
    /// Read the samples from this server, such as http://localhost:9090
    // It is parsed later, since clap would quote a password in its error.
    #[arg(long, value_name = "URL", requires = "query", conflicts_with = "file", help_heading = HEADING)]
    pub prometheus: Option<String>,
    /// What to ask it for, such as 'process_resident_memory_bytes{job="api"}'
    #[arg(long, value_name = "PROMQL", requires = "prometheus", help_heading = HEADING)]
    query: Option<String>,
    /// Begin at this time: 7d, yesterday or "2026-03-01 14:00" [default: 30 days before --until]
    #[arg(long, value_name = "TIME", value_parser = parse_since, allow_hyphen_values = true, requires = "prometheus", help_heading = HEADING)]
    since: Option<Timestamp>,
    /// End at this time [default: now]
    #[arg(long, value_name = "TIME", value_parser = parse_since, allow_hyphen_values = true, requires = "prometheus", help_heading = HEADING)]
    until: Option<Timestamp>,
    /// The time between samples [default: 1m, or less for a short range]
    #[arg(long, value_name = "TIME", value_parser = parse_duration, requires = "prometheus", help_heading = HEADING)]
    step: Option<Duration>,
    /// Certificates to trust beside the system's, in PEM
    #[arg(long, value_name = "FILE", requires = "prometheus", help_heading = HEADING)]
    ca_file: Option<PathBuf>,
}

impl Server {
    pub fn read(&self, hints: &GraphHints, progress: &dyn Fn(f64)) -> Result<Recording> {
        let url = Url::new(self.prometheus.as_deref().unwrap_or_default());
        let url = url.map_err(|error| BadInput(format!("--prometheus: {error}")))?;
        let until = self.until.unwrap_or_else(|| clock::now().wall);
        let length = |since: Timestamp| Duration::try_from(until.duration_since(since));
        let since = self.since.map_or(Ok(USUAL_RANGE), length);
        let range = RangeQuery {
            query: self.query.as_deref().unwrap_or_default(),
            until,
            since: since.map_err(|_| BadInput::new("--since is after --until: make it earlier"))?,
            step: self.step,
        };
        series::read_server(&url.to_string(), &range, hints, progress, |page| self.get(&url, page))
    }

    fn get(&self, server: &Url, parameters: &str) -> Result<impl Read + use<>> {
        let url = Url::new(&address(server.reveal(), parameters)).map_err(|_| {
            BadInput("--query is too long to be sent: shorten it, or use a recording rule".into())
        })?;
        let endpoint = Endpoint { url, ca_file: self.ca_file.clone() };
        let reply = http::get(&endpoint, PATIENCE).map_err(|error| match error {
            ProbeError::Distrusted(_, cause) => {
                anyhow!("{server}: {cause}; renew its certificate, or trust it with --ca-file")
            }
            ProbeError::NoCertificate(path) => {
                BadInput(format!("{} holds no PEM certificate: correct --ca-file", path.display()))
                    .into()
            }
            ProbeError::CaFile(error) => error.into(),
            ProbeError::Silent(..) => anyhow!("{error}: try again, or ask for fewer series"),
            error => anyhow!("{error}: check the address, and that Prometheus is running"),
        })?;
        let status = reply.status();
        let body = reply.into_body().take(LARGEST_REPLY);
        if status.is_success() {
            return Ok(body);
        }
        // Only Prometheus's own reason is shown. The page of a proxy may quote the URL.
        let reply: Option<serde_json::Value> = serde_json::from_reader(body.take(1 << 16)).ok();
        let reason = reply.as_ref().and_then(|reply| reply["error"].as_str());
        let reason = reason.map(|it| format!(" ({})", String::from_iter(it.chars().take(300))));
        let remedy = match status.as_u16() {
            400 if reason.is_some() => "correct --query",
            422 => "correct --query, or narrow it to fewer series",
            401 | 403 => "give a user and a password, as in https://USER:PASSWORD@HOST",
            429 | 500.. => "try again, or narrow --query to fewer series",
            300..400 => "give the address that it redirects to",
            _ => "give the address under which /api/v1 lies, such as http://localhost:9090",
        };
        let message = format!("{server} answered {status}{}: {remedy}", reason.unwrap_or_default());
        Err(if status.is_server_error() { anyhow!(message) } else { BadInput(message).into() })
    }
}

/// The user may have given a prefix, a part of the path, or parameters for a proxy.
fn address(server: &str, parameters: &str) -> String {
    let server = server.split('#').next().unwrap_or(server);
    let (base, own) = server.split_once('?').unwrap_or((server, ""));
    let base = base.trim_end_matches('/');
    let ends = [PATH, "/api/v1/query", "/api/v1"];
    let base = ends.into_iter().find_map(|end| base.strip_suffix(end)).unwrap_or(base);
    format!("{base}{PATH}?{parameters}{}{own}", if own.is_empty() { "" } else { "&" })
}
