//! Why a probe has no answer. None quotes an answer, or more of a URL than its host: they may hold secrets.

use std::path::PathBuf;
use std::time::Duration;

use crate::config::{Argv, Url};
use crate::os::subprocess::RunError;
use crate::text::BadInput;
use crate::units::show_duration;

#[derive(Debug, thiserror::Error)]
pub enum ProbeError {
    #[error("{0}: no answer in {timeout}", timeout = show_duration(*.1))]
    Silent(String, Duration),
    #[error("{0}: {1}")]
    Connect(String, std::io::Error),
    #[error("{0}: {1}")]
    Http(Url, std::io::Error),
    #[error("{0} answered {1}")]
    Status(Url, hyper::StatusCode),
    #[error("{0}: {1}")]
    Command(Argv, RunError),
    #[error(transparent)]
    Run(#[from] RunError),
    #[error("cannot start a thread: {0}")]
    Thread(std::io::Error),
    #[error("{0} is not a valid address")]
    BadUrl(Url),
    #[error("{0}: {1}; renew the certificate, or set `ca_file`")]
    Distrusted(Url, std::io::Error),
    #[error(transparent)]
    Tls(#[from] rustls::Error),
    #[error(transparent)]
    CaFile(#[from] BadInput),
    #[error("cannot read a PEM certificate from {}: correct `ca_file`", .0.display())]
    NoCertificate(PathBuf),
    #[error("the answer is not just a number: say where that is with `metric` or `field`")]
    NotANumber,
    #[error("the answer has no number for the metric `{0}`")]
    NoMetric(String),
    #[error("the answer is not JSON")]
    NotJson,
    #[error("the answer has no number at `{0}`")]
    NoField(String),
    #[error("{0}: {1}")]
    Page(Url, super::page::PageError),
    #[error("it printed nothing")]
    NoOutput,
    #[error("its main process cannot be seen")]
    MainUnseen,
    #[error("a process ended while it was measured")]
    ProcessEnded,
    #[error("it listens on no TCP port")]
    NoPort,
    #[error("only root can count the connections of another user")]
    NeedsRoot,
}

impl ProbeError {
    /// Whether the service was asked, and failed. Any other fault says nothing of it.
    pub fn is_a_miss(&self) -> bool {
        use ProbeError::*;
        matches!(self, Silent(..) | Connect(..) | Http(..) | Status(..) | Command(..))
    }
}
