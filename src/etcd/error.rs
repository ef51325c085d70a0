//! Why etcd gave no answer. None quotes a password, a token or a key file.

use std::io;
use std::path::PathBuf;

use crate::probe::ProbeError;
use crate::text::{BadInput, printable};

/// gRPC's status for a token that is missing or has expired.
const UNAUTHENTICATED: u32 = 16;

#[derive(Debug, thiserror::Error)]
pub enum EtcdError {
    #[error("no answer in time")]
    Silent,
    #[error("{0}{advice}", advice = advice(&.0.to_string()))]
    Connection(#[from] io::Error),
    #[error(
        "it hung up before its first answer: set `cert_file` and `key_file` to a pair that etcd trusts"
    )]
    HungUpAfterTls,
    #[error("it hung up before its first answer: if that member has TLS, write its URL with https")]
    HungUp,
    #[error("the answer is not etcd's: correct the URL")]
    NotEtcd,
    #[error("{said}{advice}", said = printable(.message), advice = advice(.message))]
    Refused { status: u32, message: String },
    #[error("this host's lease has run out")]
    LeaseIsOver,
    #[error(transparent)]
    Tls(#[from] ProbeError),
    #[error(transparent)]
    File(#[from] BadInput),
    #[error("cannot read a PEM certificate from {}: correct `cert_file`", .0.display())]
    NoCertificate(PathBuf),
    #[error("cannot read a PEM private key with no passphrase from {}: correct `key_file`", .0.display())]
    NoKey(PathBuf),
    #[error("`cert_file` and `key_file` cannot be used together ({0}): correct one")]
    BadPair(rustls::Error),
    #[error("{} has no password: put it on the first line", .0.display())]
    NoPassword(PathBuf),
}

impl EtcdError {
    /// A new token would fix it.
    pub(super) fn is_stale_login(&self) -> bool {
        matches!(self, Self::Refused { status, message }
            if *status == UNAUTHENTICATED || message.contains("revision of auth store is old"))
    }
}

/// hyper's own words leave the cause out.
impl From<hyper::Error> for EtcdError {
    fn from(error: hyper::Error) -> Self {
        let first: &dyn std::error::Error = &error;
        let cause = std::iter::successors(Some(first), |it| it.source()).last().unwrap_or(first);
        io::Error::other(cause.to_string()).into()
    }
}

/// etcd's errors are told apart only by their words.
fn advice(said: &str) -> &'static str {
    let known = [
        ("invalid peer certificate", ": renew etcd's certificate, or set `ca_file`"),
        ("received fatal alert", ": set `cert_file` and `key_file` to a pair that etcd trusts"),
        ("corrupt message", ": if that member has no TLS, write its URL with http"),
        ("authentication failed", ": correct `user` or `password_file`"),
        ("user name is empty", ": set `user` and `password_file`"),
        ("permission denied", ": let the user read and write the keys under rejuvd/"),
        ("database space exceeded", ": compact and defragment etcd, then disarm its alarm"),
    ];
    known.into_iter().find(|(words, _)| said.contains(words)).map_or("", |(_, advice)| advice)
}
