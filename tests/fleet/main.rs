//! Fleets on a real etcd, with each host in a network namespace. They need root, so `.ci/run` runs them.

#![allow(clippy::unwrap_used)]

#[path = "../common/mod.rs"]
mod common;

mod control;
mod etcd;
mod faults;
mod history;
mod host;
mod logins;
mod network;
mod outages;
mod targets;
