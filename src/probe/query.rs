//! Asks a run one question: whether it serves, or for a number.

use std::time::Duration;

use tokio::net::TcpStream;

use super::ProbeError;
use super::http::{self, Request};
use super::number::{self, Parts};
use super::subject::Scope;
use super::tree::Tree;
use crate::config::{Argv, Check, Endpoint, Load, MEMBER, Origin, Source};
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
    pub async fn check(&self, check: &Check, timeout: Duration) -> Result<(), ProbeError> {
        match check {
            Check::Http(endpoint) => self.get(endpoint, Request::Status, timeout).await.map(drop),
            Check::Command(argv) => self.run(argv, timeout).await.map(drop),
            Check::Tcp(address) => connect(&self.fill(address), timeout).await,
        }
    }

    pub async fn number(&self, source: &Source) -> Result<Parts, ProbeError> {
        let answer = match &source.origin {
            Origin::Command(argv) => self.run(argv, source.timeout).await?.stdout,
            Origin::Http(endpoint) => self.get(endpoint, Request::Body, source.timeout).await?,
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

    async fn get(
        &self,
        endpoint: &Endpoint,
        request: Request,
        timeout: Duration,
    ) -> Result<Vec<u8>, ProbeError> {
        let url = endpoint.url.for_member(&self.id.member);
        http::send(Endpoint { url, ..endpoint.clone() }, request, timeout).await
    }

    async fn run(&self, argv: &Argv, timeout: Duration) -> Result<Finished, ProbeError> {
        let args = argv.args.iter().map(|arg| self.fill(arg)).collect();
        let argv = Argv { program: argv.program.clone(), args };
        let subprocess = Subprocess::about(self.id, argv, timeout).with_pid(self.pid);
        let finished = subprocess.attempt(self.reaper).await?;
        finished.or_complaint().map_err(|why| ProbeError::Command(subprocess.command.argv, why))
    }

    fn fill(&self, text: &str) -> String {
        text.replace(MEMBER, &self.id.member)
    }
}

pub async fn connect(address: &str, timeout: Duration) -> Result<(), ProbeError> {
    match tokio::time::timeout(timeout, TcpStream::connect(address)).await {
        Ok(outcome) => outcome.map(drop).map_err(|it| ProbeError::Connect(address.into(), it)),
        Err(_) => Err(ProbeError::Silent(address.into(), timeout)),
    }
}
