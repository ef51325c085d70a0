//! The few calls that we make to an engine. No other file speaks its API.

use std::collections::HashMap;
use std::time::Duration;

use bollard::errors::Error::{DockerResponseServerError, JsonDataError};
use bollard::models::{ContainerStatsResponse, SystemVersion};
use bollard::query_parameters::{
    EventsOptions, ListContainersOptions, RestartContainerOptions, StatsOptions,
    StopContainerOptions,
};
use bollard::{API_DEFAULT_VERSION, Docker};
use futures_util::{Stream, StreamExt};
use jiff::Timestamp;
use serde::de::DeserializeOwned;
use serde_json::Value;

use super::error::Error;
use super::event::{ACTIONS, Event};
use super::listing::Listed;
use super::state::Container;
use crate::config::Socket;

const TIMEOUT: Duration = Duration::from_secs(30);
const RETRY_PAUSES: [Duration; 2] = [Duration::from_millis(100), Duration::from_secs(1)];
/// For a start, which may have to wait for volumes and networks.
const START_TIMEOUT: Duration = Duration::from_secs(300);

#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub enum Brand {
    #[default]
    Docker,
    Podman,
}

impl Brand {
    /// For a remedy.
    pub fn command(self) -> &'static str {
        if self == Self::Podman { "podman" } else { "docker" }
    }

    fn of(version: &SystemVersion) -> Self {
        let mut parts = version.components.iter().flatten();
        if parts.any(|part| part.name.contains("Podman")) { Self::Podman } else { Self::Docker }
    }
}

#[derive(Clone)]
pub struct Client {
    docker: Docker,
    pub socket: Socket,
    pub brand: Brand,
}

impl Client {
    pub async fn connect(configured: Option<&Socket>) -> Result<Self, Error> {
        let socket = super::socket::find(configured)?;
        let connect = async {
            let path = socket.0.to_string_lossy();
            let docker = Docker::connect_with_unix(&path, TIMEOUT.as_secs(), API_DEFAULT_VERSION)?;
            let docker = docker.negotiate_version().await?;
            Ok((Brand::of(&docker.version().await?), docker))
        };
        let (brand, docker) = connect.await.map_err(|error| Error::of(error, &socket))?;
        Ok(Self { docker, socket, brand })
    }

    /// It connects when it is first polled, and the engine replays what came since `since`.
    pub fn events(&self, since: Timestamp) -> impl Stream<Item = Result<Option<Event>, Error>> {
        let filters = [
            ("type".into(), vec!["container".into()]),
            ("event".into(), ACTIONS.map(String::from).into()),
        ];
        let since = Some(format!("{}.{:09}", since.as_second(), since.subsec_nanosecond()));
        let options = EventsOptions { since, until: None, filters: Some(filters.into()) };
        self.docker
            .events(Some(options))
            .map(|message| Ok(Event::of(message.map_err(|error| self.error(error))?, self.brand)))
    }

    /// All containers, or `only` the one with that id. Stopped ones are included.
    pub async fn list(&self, only: Option<&str>) -> Result<Vec<Listed>, Error> {
        let filters = only.map(|id| HashMap::from([("id".into(), vec![id.into()])]));
        let options = ListContainersOptions { all: true, filters, ..Default::default() };
        let all = persist(|| self.docker.list_containers(Some(options.clone()))).await;
        Ok(all.map_err(|error| self.error(error))?.into_iter().filter_map(Listed::of).collect())
    }

    /// `None` if it has been removed.
    pub async fn inspect(&self, id: &str) -> Result<Option<Container>, Error> {
        let answer = persist(|| self.docker.inspect_container(id, None)).await;
        match answer.map_err(|error| self.error(error)) {
            Ok(answer) => Ok(Some(Container::of(answer, self.brand))),
            Err(Error::Refused { status: 404, .. }) => Ok(None),
            Err(error) => Err(error),
        }
    }

    pub async fn stats(&self, id: &str) -> Option<ContainerStatsResponse> {
        let options = StatsOptions { stream: false, one_shot: true };
        let mut answers = std::pin::pin!(self.docker.stats(id, Some(options)));
        // The engine sends its headers before it has the figures, and bollard times only those.
        tokio::time::timeout(TIMEOUT, answers.next()).await.ok()??.ok()
    }

    /// The engine sends the container's own stop signal. Podman kills at once unless it is given
    /// the timeout.
    pub async fn restart(self, container: Container) -> Result<(), Error> {
        let options = RestartContainerOptions { t: Some(container.stop_timeout_s), signal: None };
        let docker = self.patient(&container);
        docker.restart_container(&container.id, Some(options)).await.map_err(|it| self.error(it))
    }

    pub async fn start(self, container: Container) -> Result<(), Error> {
        let docker = self.patient(&container);
        docker.start_container(&container.id, None).await.map_err(|it| self.error(it))
    }

    pub async fn stop(self, container: Container) -> Result<(), Error> {
        let options = StopContainerOptions { t: Some(container.stop_timeout_s), signal: None };
        let docker = self.patient(&container);
        docker.stop_container(&container.id, Some(options)).await.map_err(|it| self.error(it))
    }

    fn patient(&self, container: &Container) -> Docker {
        self.docker.clone().with_timeout(container.stop_timeout() + START_TIMEOUT)
    }

    fn error(&self, error: bollard::errors::Error) -> Error {
        Error::of(error, &self.socket)
    }
}

/// Podman answers with an error of its own while it removes a container.
async fn persist<T: DeserializeOwned, F: Future<Output = Result<T, bollard::errors::Error>>>(
    ask: impl Fn() -> F,
) -> Result<T, bollard::errors::Error> {
    for pause in RETRY_PAUSES {
        match ask().await {
            Err(DockerResponseServerError { status_code: 500.., .. }) => {
                tokio::time::sleep(pause).await
            }
            answer => return answer.or_else(reread),
        }
    }
    ask().await.or_else(reread)
}

/// Podman has states that Docker lacks, and bollard refuses a whole answer for one of them.
fn reread<T: DeserializeOwned>(error: bollard::errors::Error) -> Result<T, bollard::errors::Error> {
    const KNOWN: [&str; 8] = [
        "running",
        "paused",
        "restarting",
        "stopping",
        "exited",
        "starting",
        "healthy",
        "unhealthy",
    ];
    let JsonDataError { contents, .. } = &error else { return Err(error) };
    let Ok(mut answer) = serde_json::from_str::<Value>(contents) else { return Err(error) };
    let containers = match &mut answer {
        Value::Array(all) => all.as_mut_slice(),
        one => std::slice::from_mut(one),
    };
    for container in containers {
        for path in ["/State", "/State/Status", "/State/Health/Status", "/Health/Status"] {
            let word = container.pointer_mut(path);
            if let Some(word) = word.filter(|it| it.as_str().is_some_and(|it| !KNOWN.contains(&it)))
            {
                *word = Value::Null;
            }
        }
    }
    serde_json::from_slice(answer.to_string().as_bytes()).map_err(|_| error)
}

#[cfg(test)]
mod tests {
    use bollard::models::{ContainerInspectResponse, ContainerSummary};

    use super::*;

    fn refused(contents: &str) -> bollard::errors::Error {
        JsonDataError { message: String::new(), contents: contents.into(), column: 0 }
    }

    #[test]
    fn a_state_that_only_podman_has_spoils_no_answer() {
        let one =
            r#"{"State": {"Status": "stopped", "ExitCode": 3, "Health": {"Status": "reset"}}}"#;
        assert!(serde_json::from_str::<ContainerInspectResponse>(one).is_err());
        let one: ContainerInspectResponse = reread(refused(one)).unwrap();
        assert_eq!(one.state.unwrap().exit_code, Some(3));
        let all = r#"[{"State": "initialized"}, {"State": "running"}]"#;
        let all: Vec<ContainerSummary> = reread(refused(all)).unwrap();
        assert_eq!(Vec::from_iter(all.iter().map(|it| it.state.is_some())), [false, true]);
        assert!(reread::<Vec<ContainerSummary>>(refused("<html>")).is_err());
    }
}
