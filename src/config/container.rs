//! The keys that name a container, a pattern of them or a Compose service, and their engine.

use std::fmt;
use std::path::{Path, PathBuf};

use schemars::JsonSchema;
use serde::Deserialize;

use super::pool::{WILDCARDS, patterns_meet};
use super::{Keys, Problem};

const LONGEST_NAME: usize = 255;

#[derive(Clone, Debug, PartialEq)]
pub struct ContainerTarget {
    pub selector: Selector,
    /// `None` leaves it to the environment.
    pub engine: Option<Socket>,
}

#[derive(Clone, Debug, PartialEq)]
pub enum Selector {
    /// It may have wildcards.
    Name(String),
    /// With no number, all the service's replicas.
    Compose { service: ComposeService, number: Option<String> },
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct ComposeService {
    pub project: String,
    pub service: String,
}

/// What a selector can know a container by.
#[derive(Clone, Debug, PartialEq)]
pub struct ContainerName {
    pub name: String,
    /// The service that it is a replica of, and its number there.
    pub replica: Option<(ComposeService, String)>,
}

#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord, Deserialize, JsonSchema)]
#[serde(try_from = "String")]
#[schemars(with = "String", title = "socket")]
pub struct Socket(pub PathBuf);

/// It does not carry the text, which may hold a password.
#[derive(Debug, thiserror::Error)]
#[error(
    "rejuvd reaches an engine only through a socket on its own host: \
     write it like \"unix:///var/run/docker.sock\""
)]
pub struct NotASocket;

impl TryFrom<String> for Socket {
    type Error = NotASocket;

    fn try_from(text: String) -> Result<Self, NotASocket> {
        let path = Path::new(text.trim().strip_prefix("unix://").unwrap_or(text.trim()));
        path.is_absolute().then(|| Self(path.into())).ok_or(NotASocket)
    }
}

impl fmt::Display for Socket {
    fn fmt(&self, out: &mut fmt::Formatter) -> fmt::Result {
        write!(out, "unix://{}", self.0.display())
    }
}

impl ContainerTarget {
    /// `None` if the keys name no container.
    pub(super) fn new(keys: &Keys) -> Option<Result<Self, Problem>> {
        let selector = match (&keys.container, &keys.compose) {
            (Some(name), _) => Selector::name(name),
            (_, Some(text)) => Selector::compose(text),
            (None, None) => return None,
        };
        Some(selector.map(|selector| Self { selector, engine: keys.engine.clone() }))
    }

    pub fn is_pool(&self) -> bool {
        match &self.selector {
            Selector::Name(name) => name.contains(WILDCARDS),
            Selector::Compose { number, .. } => number.is_none(),
        }
    }

    pub fn for_member(&self, member: &str) -> Self {
        let selector = match self.selector.clone() {
            Selector::Name(_) => Selector::Name(member.into()),
            Selector::Compose { service, .. } => {
                Selector::Compose { service, number: Some(member.into()) }
            }
        };
        Self { selector, engine: self.engine.clone() }
    }

    /// Whether the keys alone show that some container is meant by both.
    pub fn overlaps(&self, other: &Self) -> bool {
        use Selector::{Compose, Name};
        self.may_be_on(other.engine.as_ref())
            && match (&self.selector, &other.selector) {
                (Name(one), Name(other)) => patterns_meet(one, other),
                (Compose { service: one, .. }, Compose { service: other, .. }) => one == other,
                _ => false,
            }
    }

    /// One that is left to the environment may turn out to be any.
    pub fn may_be_on(&self, engine: Option<&Socket>) -> bool {
        self.engine.as_ref().zip(engine).is_none_or(|(own, other)| own == other)
    }
}

impl Selector {
    fn name(text: &str) -> Result<Self, Problem> {
        // The engine's API shows names with a slash in front.
        let name = text.strip_prefix('/').unwrap_or(text);
        if !is_name(&name.replace(WILDCARDS, "x")) {
            let message = "write a container's name as `docker ps` shows it, \
                           or a pattern such as \"worker-*\"";
            return Err(Problem::new("container", message));
        }
        Ok(Self::Name(name.into()))
    }

    fn compose(text: &str) -> Result<Self, Problem> {
        let service = text.split_once('/').and_then(|(it, own)| ComposeService::new(it, own));
        service.map(|service| Self::Compose { service, number: None }).ok_or_else(|| {
            let message = "write `compose` as \"project/service\", such as \"shop/web\": \
                           `docker compose ls` lists the projects";
            Problem::new("compose", message)
        })
    }

    /// What the container is called in this pool, if it is meant.
    pub fn member_of<'a>(&self, container: &'a ContainerName) -> Option<&'a str> {
        match (self, &container.replica) {
            (Self::Name(name), _) => {
                patterns_meet(name, &container.name).then_some(&container.name)
            }
            (Self::Compose { service, number }, Some((own, own_number))) => {
                let fits = service == own && number.as_ref().is_none_or(|it| it == own_number);
                fits.then_some(own_number)
            }
            (Self::Compose { .. }, None) => None,
        }
    }

    pub fn matches(&self, container: &ContainerName) -> bool {
        self.member_of(container).is_some()
    }

    pub fn could_have_member(&self, member: &str) -> bool {
        match self {
            Self::Name(pattern) => is_name(member) && patterns_meet(pattern, member),
            Self::Compose { .. } => member.parse::<u32>().is_ok(),
        }
    }

    /// The key that names it.
    pub fn key(&self) -> &'static str {
        if matches!(self, Self::Name(_)) { "container" } else { "compose" }
    }
}

impl fmt::Display for Selector {
    fn fmt(&self, out: &mut fmt::Formatter) -> fmt::Result {
        match self {
            Self::Name(name) => write!(out, "container {name}"),
            Self::Compose { service, .. } => write!(out, "Compose service {service}"),
        }
    }
}

impl ComposeService {
    pub fn new(project: &str, service: &str) -> Option<Self> {
        // Compose itself lowers the case of a folder's name.
        let (project, service) = (project.to_ascii_lowercase(), service.to_string());
        (is_name(&project) && is_name(&service)).then_some(Self { project, service })
    }
}

impl fmt::Display for ComposeService {
    fn fmt(&self, out: &mut fmt::Formatter) -> fmt::Result {
        write!(out, "{}/{}", self.project, self.service)
    }
}

fn is_name(text: &str) -> bool {
    (1..=LONGEST_NAME).contains(&text.len())
        && text.chars().all(|c| c.is_ascii_alphanumeric() || "_.-".contains(c))
}

#[cfg(test)]
mod tests {
    use crate::config::{Config, Document};

    #[test]
    fn a_mistake_in_the_keys_of_a_container_names_its_remedy() {
        let parse = |keys: &str| {
            Config::parse(&Document::new("test", format!("[process.a]\n{keys}"))).map_err(|it| it.0)
        };
        for (keys, words) in [
            ("container = 'a b'", "docker ps"),
            ("container = '../images'", "docker ps"),
            ("compose = 'web'", "project/service"),
            ("container = 'a'\ncompose = 'b/c'", "keep one"),
            ("container = 'a'\nengine = 'tcp://me:secret@host:2375'", "unix:///var/run"),
            ("container = 'a'\nstop_timeout = '5s'", "set it on the container"),
            ("unit = 'a'\nengine = 'unix:///a'", "no effect"),
            ("container = 'web-*'\n[process.b]\ncontainer = '*-1'", "`a` already watches"),
            ("compose = 'Shop/web'\n[process.b]\ncompose = 'shop/web'", "`a` already watches"),
        ] {
            let error = parse(keys).unwrap_err();
            assert!(error.contains(words) && !error.contains("secret"), "{error}");
        }
        let apart =
            "container = 'a'\nengine = '/one'\n[process.b]\ncontainer = 'a'\nengine = '/two'";
        assert_eq!(parse(apart).unwrap().processes.len(), 2);
    }
}
