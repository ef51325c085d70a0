//! What rejuvd needs to be allowed in a cluster, and which of that it is not.

use std::collections::BTreeSet;
use std::fmt;

use k8s_openapi::api::authorization::v1 as api;

use super::client::{Client, PATIENCE, within};
use super::error::Error;
use crate::config::Cluster;

/// What is lost without a permission.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Use {
    Essential,
    Surge,
    Kubelets,
    MetricsApi,
}

#[derive(Debug)]
pub struct Permission {
    pub needed_for: Use,
    verb: &'static str,
    group: &'static str,
    resource: &'static str,
    /// `None` for the whole cluster.
    namespace: Option<String>,
    name: Option<String>,
}

/// In each namespace that is watched. The chart's roles say the same.
const IN_NAMESPACE: [(&str, &str, &[&str], Use); 9] = [
    ("apps", "deployments", &["list", "watch"], Use::Essential),
    ("apps", "statefulsets", &["list", "watch"], Use::Essential),
    ("apps", "daemonsets", &["list", "watch"], Use::Essential),
    ("apps", "replicasets", &["list", "watch"], Use::Essential),
    ("", "pods", &["list", "watch"], Use::Essential),
    ("", "pods/eviction", &["create"], Use::Essential),
    ("", "events", &["list", "watch", "create"], Use::Essential),
    ("apps", "deployments", &["patch"], Use::Surge),
    ("metrics.k8s.io", "pods", &["list"], Use::MetricsApi),
];

/// `namespaces` are those that are watched, where `None` stands for all.
pub async fn missing(
    client: &Client,
    cluster: &Cluster,
    namespaces: &BTreeSet<Option<&str>>,
) -> Result<Vec<Permission>, Error> {
    let one = |needed_for, verb, group, resource, namespace: Option<&str>| {
        let namespace = namespace.map(String::from);
        Permission { needed_for, verb, group, resource, namespace, name: None }
    };
    let mut all = Vec::new();
    for namespace in namespaces {
        for (group, resource, verbs, needed_for) in IN_NAMESPACE {
            all.extend(
                verbs.iter().map(|verb| one(needed_for, *verb, group, resource, *namespace)),
            );
        }
    }
    let home = cluster.lease_namespace.as_deref().or(Some(client.namespace()));
    all.extend(["get", "create", "update"].map(|verb| Permission {
        name: (verb != "create").then(|| cluster.lease.clone()),
        ..one(Use::Essential, verb, "coordination.k8s.io", "leases", home)
    }));
    all.extend(["nodes", "nodes/stats"].map(|it| one(Use::Kubelets, "get", "", it, None)));
    let mut missing = Vec::new();
    for permission in all {
        if !permission.is_given(client).await? {
            missing.push(permission);
        }
    }
    Ok(missing)
}

impl Permission {
    /// Everybody may ask this about themselves.
    async fn is_given(&self, client: &Client) -> Result<bool, Error> {
        let mut parts = self.resource.split('/').map(String::from);
        let attributes = api::ResourceAttributes {
            verb: Some(self.verb.into()),
            group: Some(self.group.into()),
            resource: parts.next(),
            subresource: parts.next(),
            namespace: self.namespace.clone(),
            name: self.name.clone(),
            ..Default::default()
        };
        let mut review = api::SelfSubjectAccessReview::default();
        review.spec.resource_attributes = Some(attributes);
        let reviews = kube::Api::all(client.kube.clone());
        let answer = within(PATIENCE, reviews.create(&Default::default(), &review)).await?;
        Ok(answer.status.is_some_and(|status| status.allowed))
    }
}

impl fmt::Display for Permission {
    fn fmt(&self, out: &mut fmt::Formatter) -> fmt::Result {
        let dot = if self.group.is_empty() { "" } else { "." };
        write!(out, "{} {}{dot}{}", self.verb, self.resource, self.group)?;
        match &self.namespace {
            Some(namespace) => write!(out, " in {namespace}"),
            None => write!(out, " in the cluster"),
        }
    }
}
