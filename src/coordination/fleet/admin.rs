//! What an operator asks of the whole fleet.

use std::collections::BTreeSet;

use jiff::Timestamp;

use super::keys::Key;
use super::membership::{delete, put};
use super::records::{Record, plain};
use super::view::View;
use crate::etcd::Txn;
use crate::policy::FleetPause;
use crate::text::did_you_mean;

#[derive(Clone, Debug, PartialEq)]
pub enum AdminCommand {
    Pause(String, FleetPause),
    Resume(String),
    Drop(String),
}

#[derive(Debug, PartialEq, thiserror::Error)]
pub enum AdminError {
    #[error("the fleet has no process `{0}`: {1}")]
    NoProcess(String, String),
    #[error("the fleet has no host `{0}`: {1}")]
    NoHost(String, String),
    #[error("{0} is alive: stop its daemon first, or take `fleet = true` out of its configuration")]
    IsAlive(String),
    #[error("the fleet cannot be reached: {0}")]
    OutOfReach(String),
}

impl AdminCommand {
    /// Whether it makes sense, before anything has been written for it.
    pub fn check(&self, view: &View) -> Result<(), AdminError> {
        let processes = BTreeSet::from_iter(view.all_members().map(|(it, ..)| it.as_str()));
        let hosts = BTreeSet::from_iter(view.all_members().map(|(_, it, _)| it.as_str()));
        let remedy = |name: &str, known| {
            did_you_mean(name, known)
                .unwrap_or_else(|| "`rejuvd status --fleet` lists those that it has".into())
        };
        match self {
            Self::Resume(name) if view.pool(name).pause.is_some() => Ok(()),
            Self::Pause(name, _) | Self::Resume(name) if !processes.contains(&**name) => {
                Err(AdminError::NoProcess(name.clone(), remedy(name, processes)))
            }
            Self::Drop(host) if view.is_live(host) => Err(AdminError::IsAlive(host.clone())),
            Self::Drop(host) if !hosts.contains(&**host) => {
                Err(AdminError::NoHost(host.clone(), remedy(host, hosts)))
            }
            Self::Pause(..) | Self::Resume(_) | Self::Drop(_) => Ok(()),
        }
    }

    /// `None` once it is done.
    pub fn next_write(&self, view: &View) -> Option<Txn> {
        match self {
            Self::Pause(process, pause) => {
                set_pause(view, process, FleetPause { by: plain(&pause.by), ..*pause })
            }
            Self::Resume(process) => {
                let ended = FleetPause { until: Some(Timestamp::UNIX_EPOCH), by: String::new() };
                view.pool(process).pause.as_ref().and(set_pause(view, process, ended))
            }
            Self::Drop(host) => {
                let mut own = view.all_members().filter(|(_, it, _)| *it == host);
                let (process, ..) = own.next().filter(|_| !view.is_live(host))?;
                Some(delete(view, &Key::Members(process.clone(), host.clone())))
            }
        }
    }
}

fn set_pause(view: &View, process: &str, pause: FleetPause) -> Option<Txn> {
    let stored = view.pool(process).pause.as_ref().and_then(|it| it.good());
    (stored != Some(&pause)).then(|| put(view, &Key::Pause(process.into()), pause.encode(), None))
}
