//! A service that its own labels or annotations put under watch. These names are part of the stored format.
//!
//! The log keeps them, since no file does. So a command, or a daemon that cannot reach the engine
//! yet, knows the policy too.

use std::collections::BTreeMap;

use serde::{Deserialize, Serialize};

#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
pub struct Discovered {
    #[serde(flatten)]
    pub service: Labelled,
    /// Without the prefix. The value of one that no label may set is left out.
    pub labels: BTreeMap<String, String>,
}

/// As the key of the same name would have it.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Labelled {
    Container(String),
    Compose(String),
    Workload(String),
}
