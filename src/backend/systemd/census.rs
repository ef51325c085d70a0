//! Which units are in a pattern's pool. It looks again only when systemd speaks of one of them.

use std::collections::BTreeSet;
use std::convert::Infallible;
use std::rc::Rc;

use tokio::sync::mpsc;
use zbus::wire::OwnedObjectPath;

use super::LONGEST_RECONNECT;
use super::bus::Bus;
use crate::backend::World;
use crate::config::UnitTarget;
use crate::os::task::Task;

/// The members, or why they cannot be told.
type Found = Result<BTreeSet<String>, String>;

/// Name, description, load state, active state, sub-state, followed unit, path, and its job's id,
/// type and path.
pub type Listed =
    (String, String, String, String, String, String, OwnedObjectPath, u32, String, OwnedObjectPath);

pub struct Census {
    found: mpsc::Receiver<Found>,
    _task: Task,
}

impl Census {
    pub fn new(world: &Rc<World>, pattern: &UnitTarget) -> Self {
        let (world, pattern) = (world.clone(), pattern.clone());
        let (report, found) = mpsc::channel(1);
        let _task = Task::spawn(async move {
            loop {
                let Err(trouble) = follow(&world, &pattern, &report).await;
                let _ = report.send(Err(trouble)).await;
                tokio::time::sleep(LONGEST_RECONNECT).await;
            }
        });
        Self { found, _task }
    }

    pub async fn next(&mut self) -> Option<Found> {
        self.found.recv().await
    }
}

async fn follow(
    world: &World,
    pattern: &UnitTarget,
    report: &mpsc::Sender<Found>,
) -> Result<Infallible, String> {
    let bus = world.buses.get(pattern.manager).await?;
    let mut stirs = bus.listen_to_all(pattern);
    loop {
        let _ = report.send(Ok(members(&bus, pattern).await?)).await;
        stirs.recv().await.ok_or("the connection to systemd broke; reconnecting")?;
    }
}

/// A failed unit is a member, and so is one that is between the two halves of a restart.
pub async fn members(bus: &Bus, pattern: &UnitTarget) -> Found {
    let lost = |error: zbus::Error| format!("cannot list {}: {error}", pattern.name);
    let query = (Vec::<String>::new(), vec![pattern.name.clone()]);
    let reply = bus.call("ListUnitsByPatterns", &query).await.map_err(lost)?;
    let units: Vec<Listed> = reply.body().deserialize().map_err(lost)?;
    let present =
        units.iter().filter(|(_, _, _, active, .., job, _, _)| active != "inactive" || *job != 0);
    Ok(present.map(|(name, ..)| pattern.member_of(name)).collect())
}

/// The unit that an object path stands for. systemd writes odd bytes as `_` and two hex digits.
pub fn unit_at(path: &str) -> Option<String> {
    let mut pieces = path.strip_prefix("/org/freedesktop/systemd1/unit/")?.split('_');
    let mut name = pieces.next()?.to_string();
    for piece in pieces {
        let (code, rest) = piece.split_at_checked(2)?;
        name.push(u8::from_str_radix(code, 16).ok()?.into());
        name.push_str(rest);
    }
    Some(name)
}
