//! Which units are in a pattern's pool. It looks again only when systemd speaks of one of them.

use std::collections::BTreeSet;
use std::convert::Infallible;
use std::rc::Rc;

use tokio::sync::mpsc;
use zbus::wire::OwnedObjectPath;

use super::LONGEST_RECONNECT;
use super::bus::{Bus, Buses};
use super::error::Error;
use crate::backend::Discovery;
use crate::config::UnitTarget;
use crate::os::task::Task;
use crate::policy::Reason;

/// The members, or why they cannot be told.
type Found = Result<BTreeSet<String>, Error>;

/// Name, description, load state, active state, sub-state, followed unit, path, and its job's id,
/// type and path.
pub type Listed =
    (String, String, String, String, String, String, OwnedObjectPath, u32, String, OwnedObjectPath);

pub fn discover(buses: Rc<Buses>, pattern: UnitTarget) -> Discovery {
    let (report, mut found) = mpsc::channel(1);
    let task = Task::spawn(async move {
        loop {
            let Err(trouble) = follow(&buses, &pattern, &report).await;
            let _ = report.send(Err(trouble)).await;
            tokio::time::sleep(LONGEST_RECONNECT).await;
        }
    });
    Box::pin(futures_util::stream::poll_fn(move |waker| {
        let _ends_with_the_stream = &task;
        found.poll_recv(waker).map(|found| Some(found?.map_err(Reason::of)))
    }))
}

async fn follow(
    buses: &Buses,
    pattern: &UnitTarget,
    report: &mpsc::Sender<Found>,
) -> Result<Infallible, Error> {
    let bus = buses.get(pattern.manager).await?;
    let mut changes = bus.listen_to_all(pattern);
    loop {
        let _ = report.send(Ok(members(&bus, pattern).await?)).await;
        changes.recv().await.ok_or(Error::Disconnected)?;
    }
}

/// A failed unit is a member, and so is one that is between the two halves of a restart.
pub async fn members(bus: &Bus, pattern: &UnitTarget) -> Found {
    let lost = |error| Error::ListPattern(pattern.name.clone(), error);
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
