//! What can go wrong between rejuvd and a cluster.

use std::path::PathBuf;

use kube::core::Status;
use kube::runtime::watcher;

use crate::text::BadInput;

#[derive(Debug, thiserror::Error)]
pub enum Error {
    #[error(
        "rejuvd is in no pod, and has no kubeconfig: set `kubeconfig` in [kubernetes], or KUBECONFIG"
    )]
    NoCluster,
    /// The parser's own words may quote a token.
    #[error("{} is not a valid kubeconfig: check it with `kubectl config view`", .0.display())]
    NotKubeconfig(PathBuf),
    #[error("cannot use {}: {}: correct it, or name another kubeconfig", .0.display(), .1)]
    Kubeconfig(PathBuf, String),
    #[error(transparent)]
    Untrusted(#[from] BadInput),
    /// It gave no answer, or none that can be read.
    #[error("{0}")]
    Unreachable(String),
    #[error("{}", .0.message.trim())]
    Refused(Box<Status>),
}

impl Error {
    pub fn silent() -> Self {
        Self::Unreachable("no answer came in time".into())
    }

    /// The innermost cause says the most, such as "Connection refused".
    pub fn unreachable(error: &dyn std::error::Error) -> Self {
        match error.source() {
            Some(cause) => Self::unreachable(cause),
            None => Self::Unreachable(error.to_string()),
        }
    }

    pub fn status(&self) -> Option<&Status> {
        if let Self::Refused(status) = self { Some(status) } else { None }
    }

    /// The same request may well work later: the server is away, or throttles.
    pub fn is_passing(&self) -> bool {
        matches!(self, Self::Unreachable(_))
            || [429, 502, 503, 504].iter().any(|it| self.has_code(*it))
    }

    pub fn has_code(&self, code: u16) -> bool {
        self.status().is_some_and(|status| status.code == code)
    }
}

impl From<kube::Error> for Error {
    fn from(error: kube::Error) -> Self {
        match error {
            kube::Error::Api(status) => Self::Refused(status),
            other => Self::unreachable(&other),
        }
    }
}

impl From<watcher::Error> for Error {
    fn from(error: watcher::Error) -> Self {
        use watcher::Error::*;
        match error {
            InitialListFailed(error) | WatchStartFailed(error) | WatchFailed(error) => error.into(),
            WatchError(status) => Self::Refused(status),
            NoResourceVersion => Self::unreachable(&error),
        }
    }
}
