//! Asks a run one question: whether it serves, or for a number.

use std::time::Duration;

use tokio::net::TcpStream;

use super::ProbeError;
use super::http;
use super::number::{self, Parts};
use super::subject::Scope;
use super::tree::Tree;
use crate::config::{Argv, Check, Load, MEMBER, Origin, Source};
use crate::events::MemberId;
use crate::os::blocking;
use crate::os::reaper::Reaper;
use crate::os::subprocess::{Finished, Subprocess};

/// The run that is asked.
pub struct Query<'a> {
    pub reaper: &'a Reaper,
    pub id: &'a MemberId,
    pub pid: u32,
}

impl Query<'_> {
    /// Says how long the service took. The kernel takes a TCP connection for it, so that has no time.
    pub async fn check(
        &self,
        check: &Check,
        timeout: Duration,
    ) -> Result<Option<Duration>, ProbeError> {
        match check {
            Check::Http(endpoint) => {
                http::time(endpoint.for_member(&self.id.member), timeout).await.map(Some)
            }
            Check::Command(argv) => {
                let subprocess = self.subprocess(argv, timeout);
                let (finished, took) = subprocess.timed(self.reaper).await?;
                passed(subprocess, finished).map(|_| took)
            }
            Check::Tcp(address) => connect(&self.fill(address), timeout).await.map(|()| None),
        }
    }

    pub async fn number(&self, source: &Source) -> Result<Parts, ProbeError> {
        let answer = match &source.origin {
            Origin::Command(argv) => {
                let subprocess = self.subprocess(argv, source.timeout);
                let finished = subprocess.attempt(self.reaper).await?;
                passed(subprocess, finished)?.stdout
            }
            Origin::Http(endpoint) => {
                http::fetch(endpoint.for_member(&self.id.member), source.timeout).await?
            }
        };
        number::pick(&source.pick, &crate::text::decode(&answer))
    }

    pub async fn load(&self, load: &Load, scope: Scope) -> Result<f64, ProbeError> {
        let tree = Tree::of(self.pid, scope);
        let measure = match load {
            Load::Number(source) => return Ok(self.number(source).await?.sum()),
            Load::Connections => Tree::connections,
            Load::Cpu => Tree::cores_in_use,
        };
        blocking(move || measure(&tree)).await
    }

    fn subprocess(&self, argv: &Argv, timeout: Duration) -> Subprocess {
        let args = argv.args.iter().map(|arg| self.fill(arg)).collect();
        let argv = Argv { program: argv.program.clone(), args };
        Subprocess::about(self.id, argv, timeout).with_pid(self.pid)
    }

    fn fill(&self, text: &str) -> String {
        text.replace(MEMBER, &self.id.member)
    }
}

fn passed(subprocess: Subprocess, finished: Finished) -> Result<Finished, ProbeError> {
    finished.or_complaint().map_err(|why| ProbeError::Command(subprocess.command.argv, why))
}

pub async fn connect(address: &str, timeout: Duration) -> Result<(), ProbeError> {
    match tokio::time::timeout(timeout, TcpStream::connect(address)).await {
        Ok(outcome) => outcome.map(drop).map_err(|it| ProbeError::Connect(address.into(), it)),
        Err(_) => Err(ProbeError::Silent(address.into(), timeout)),
    }
}
