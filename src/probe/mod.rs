//! Asks a run how it is: whether it serves, and how busy it is.

pub mod freezer;
pub mod health;
pub mod http;
pub mod number;
pub mod readings;
pub mod tree;
pub mod version;

use std::time::Duration;

pub use freezer::is_frozen;
pub use number::{Labels, Parts};
use tokio::net::TcpStream;
pub use tree::Tree;

use crate::backend::World;
use crate::config::{Argv, Check, Endpoint, Load, MEMBER, Origin, Policy, Source};
use crate::events::MemberId;
use crate::os::blocking;
use crate::os::subprocess::{Finished, Subprocess};
use crate::probe::http::Request;

/// Why a probe did not pass.
#[derive(Debug, PartialEq)]
pub enum Miss {
    Failed(String),
    /// The fault is on our side, and says nothing of the service.
    Untried(String),
}

impl From<Miss> for String {
    fn from(miss: Miss) -> Self {
        let (Miss::Failed(why) | Miss::Untried(why)) = miss;
        why
    }
}

/// The run that is asked.
pub struct Subject<'a> {
    pub world: &'a World,
    pub id: &'a MemberId,
    pub pid: u32,
}

impl Subject<'_> {
    pub async fn check(&self, check: &Check, timeout: Duration) -> Result<(), Miss> {
        match check {
            Check::Http(endpoint) => self.get(endpoint, Request::Status, timeout).await.map(drop),
            Check::Command(argv) => self.run(argv, timeout).await.map(drop),
            Check::Tcp(address) => connect(&self.fill(address), timeout).await,
        }
    }

    pub async fn number(&self, source: &Source) -> Result<Parts, String> {
        let answer = match &source.origin {
            Origin::Command(argv) => self.run(argv, source.timeout).await?.stdout,
            Origin::Http(endpoint) => self.get(endpoint, Request::Body, source.timeout).await?,
        };
        number::pick(&source.pick, &crate::text::decode(&answer))
    }

    pub async fn load(&self, load: &Load, policy: &Policy) -> Result<f64, String> {
        let tree = Tree::of(self.pid, policy);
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
    ) -> Result<Vec<u8>, Miss> {
        let url = endpoint.url.for_member(&self.id.member);
        http::send(Endpoint { url, ..endpoint.clone() }, request, timeout).await
    }

    async fn run(&self, argv: &Argv, timeout: Duration) -> Result<Finished, Miss> {
        let args = argv.args.iter().map(|arg| self.fill(arg)).collect();
        let argv = Argv { program: argv.program.clone(), args };
        let subprocess = Subprocess::about(self.id, argv, timeout).with_pid(self.pid);
        let finished = subprocess.attempt(&self.world.reaper).await.map_err(Miss::Untried)?;
        match finished.complaint() {
            Some(why) => Err(Miss::Failed(format!("{}: {why}", subprocess.command.argv))),
            None => Ok(finished),
        }
    }

    fn fill(&self, text: &str) -> String {
        text.replace(MEMBER, &self.id.member)
    }
}

pub async fn connect(address: &str, timeout: Duration) -> Result<(), Miss> {
    let why = match tokio::time::timeout(timeout, TcpStream::connect(address)).await {
        Ok(Ok(_)) => return Ok(()),
        Ok(Err(error)) => error.to_string(),
        Err(_) => http::silence(timeout),
    };
    Err(Miss::Failed(format!("{address}: {why}")))
}
