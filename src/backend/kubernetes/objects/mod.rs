//! The little that rejuvd keeps of a cluster's objects, since it keeps that of thousands.

mod kill;
mod pod;
pub mod quantity;
mod workload;

use std::collections::BTreeMap;

use jiff::Timestamp;
use k8s_openapi::apimachinery::pkg::apis::meta::v1::{ObjectMeta, Time};
pub use kill::Kill;
pub use pod::{Container, Death, Life, Pod};
pub use workload::{Method, OUR_ANNOTATION, Revision, Workload};

/// An object in a table.
pub trait Item {
    fn uid(&self) -> &str;
    /// What it is looked up by.
    fn parent(&self) -> &str;
    /// Ours, if it is a workload that asks to be watched.
    fn annotations(&self) -> Option<&BTreeMap<String, String>> {
        None
    }
}

/// The uid of what would replace it.
fn controller(meta: &ObjectMeta) -> Option<String> {
    let owner = meta.owner_references.iter().flatten().find(|it| it.controller == Some(true))?;
    Some(owner.uid.clone())
}

/// A container that could not start is said to have begun in 1970.
pub fn time(time: Option<&Time>) -> Option<Timestamp> {
    Timestamp::from_second(Some(time?.0.as_second()).filter(|second| *second > 0)?).ok()
}
