//! rejuvd beside a real control plane, with the chart's own roles. Only the kubelet is a stand-in:
//!
//!     .ci/with-kubernetes tests/kubernetes/kubelet.py 3 THIS_BINARY --ignored --skip real_node
//!
//! `REJUVD_BINARY` names a rejuvd that was built with the feature `kubernetes`.

#![allow(clippy::unwrap_used, clippy::expect_used)]

#[path = "../common/mod.rs"]
mod common;

mod commands;
mod endings;
mod faults;
mod namespace;
mod readings;
mod real_node;
mod restarts;
