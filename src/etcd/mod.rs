//! The little of etcd's v3 API that a fleet needs: list, watch, guarded writes and leases.
//!
//! It speaks gRPC through hyper. The usual crate needs `protoc` to build, and etcd's JSON gateway
//! does not take a client certificate's name as the user.

mod channel;
mod client;
mod credentials;
mod error;
mod wire;

pub use client::{Client, TIMEOUT, Watch};
pub use credentials::Credentials;
pub use error::EtcdError;

/// Every write raises it. It is 0 for a key that is not there.
pub type Revision = i64;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Lease(pub i64);

#[derive(Clone, Debug, PartialEq)]
pub struct Pair {
    pub key: Vec<u8>,
    pub value: Vec<u8>,
    pub created: Revision,
    pub modified: Revision,
    pub lease: Option<Lease>,
}

/// All the keys under a prefix, at one revision.
pub struct Listing {
    pub revision: Revision,
    pub pairs: Vec<Pair>,
}

#[derive(Clone, Debug, PartialEq)]
pub enum Change {
    Put(Pair),
    Deleted(Vec<u8>, Revision),
}

/// The writes are made if all the guards hold.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct Txn {
    pub guards: Vec<Guard>,
    pub writes: Vec<Write>,
}

#[derive(Clone, Debug, PartialEq)]
pub enum Guard {
    /// The key was last written at this revision.
    Is(String, Revision),
    /// No key with this prefix was written after this revision.
    NoneAfter(String, Revision),
}

#[derive(Clone, Debug, PartialEq)]
pub enum Write {
    Put(String, Vec<u8>, Option<Lease>),
    Delete(Vec<u8>),
}
