//! What would keep a container from starting again, or make its restart harm another.

use super::client::Client;
use super::error::Error;
use super::listing::{self, Listed};
use super::owner::Owner;
use super::sight;
use super::state::Container;
use crate::config::ContainerTarget;
use crate::os::blocking;

pub async fn obstacle(target: &ContainerTarget) -> Result<Option<String>, Error> {
    let client = Client::connect(target.engine.as_ref()).await?;
    let all = client.list(None).await?;
    let Some(listed) = listing::pick(&all, &target.selector) else { return Ok(None) };
    let Some(container) = client.inspect(&listed.id).await? else { return Ok(None) };
    Ok(match Owner::of(&container).await {
        Some(owner) => Some(owner.refusal(&container.name)),
        None => of(&container, &all).await,
    })
}

pub async fn of(container: &Container, all: &[Listed]) -> Option<String> {
    let name = &container.name;
    let mut up = all.iter().filter(|other| other.is_up);
    let means = |word: &Option<String>, id: &str, name: &str| {
        word.as_deref().is_some_and(|word| word == name || id.starts_with(word))
    };
    if let Some(user) = up.clone().find(|other| means(&other.network_of, &container.id, name)) {
        return Some(format!(
            "{} uses the network of {name}, and would lose it: give each its own network",
            user.name.name
        ));
    }
    if container.network_of.is_some()
        && !up.any(|it| means(&container.network_of, &it.id, &it.name.name))
    {
        return Some(format!("the container whose network {name} uses does not run: start it"));
    }
    let container = container.clone();
    let missing = blocking(move || {
        let binds = container.binds.iter().filter(|_| sight::shares_files(&container));
        binds.into_iter().find(|path| path.try_exists().is_ok_and(|exists| !exists)).cloned()
    });
    let path = missing.await?;
    Some(format!("{}, which is mounted in {name}, is gone: put it back", path.display()))
}
