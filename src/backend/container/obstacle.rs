//! What would keep a container from starting again, or make its restart harm another.

use super::engine::{Engines, Notice};
use super::listing::{self, Listed};
use super::owner::Owner;
use super::sight;
use super::state::Container;
use crate::backend::World;
use crate::config::ContainerTarget;
use crate::os::blocking;

/// It goes by the list that is kept anyway, since Podman can take seconds to make one.
pub async fn obstacle(target: &ContainerTarget, world: &World) -> Option<String> {
    let mut listener =
        world.shared::<Engines>().listen(&target.engine, Some(target.selector.clone()));
    let client = match listener.notices.recv().await? {
        Notice::InView(client) => client,
        Notice::OutOfView(why) => return Some(why),
        Notice::Event(_) => return None,
    };
    let all = Vec::from_iter(listener.containers().values().cloned());
    let id = &listing::pick(&all, &target.selector)?.id;
    let container = match listener.inspect(&client, id).await {
        Ok(container) => container?,
        Err(why) => return Some(why.to_string()),
    };
    match Owner::of(&container).await {
        Some(owner) => Some(owner.refusal(&container.name)),
        None => of(&container, &all).await,
    }
}

pub async fn of(container: &Container, all: &[Listed]) -> Option<String> {
    let name = &container.name;
    let mut up = all.iter().filter(|other| other.is_up);
    let project = |it: &Listed| it.name.replica.as_ref().map(|(own, _)| own.project.clone());
    let own = all.iter().find(|it| it.id == container.id).and_then(project);
    let is_alone = !up.clone().any(|it| it.id != container.id && project(it) == own);
    if let Some(owner) = Owner::waiting_unit(container, is_alone).await {
        return Some(owner.refusal(name));
    }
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
