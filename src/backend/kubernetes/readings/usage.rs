//! Asks each node's kubelet once for all its pods, or else the metrics API.

use std::cell::RefCell;
use std::collections::HashMap;
use std::net::SocketAddr;
use std::rc::Rc;
use std::time::Duration;

use http_body_util::{BodyExt, Limited};
use k8s_openapi::api::core::v1::Node;
use kube::core::Status;
use tokio::sync::{Mutex, Semaphore};
use tokio::time::Instant;

use super::figures::{Figures, Source};
use crate::backend::kubernetes::client::{PATIENCE, within};
use crate::backend::kubernetes::error::Error;
use crate::backend::kubernetes::login::Login;
use crate::backend::kubernetes::objects::Pod;
use crate::os::clock;
use crate::policy::{Measurement, Reason};

const SUMMARY: &str = "/stats/summary?only_cpu_and_memory=true";
const KUBELET_PORT: u16 = 10250;
const LARGEST_ANSWER: usize = 64 << 20;
/// Whatever `sample_every` an annotation asks for, no source is asked more often.
const LEAST_GAP: Duration = Duration::from_secs(1);
const AT_ONCE: usize = 32;
/// A source is given up after so many misses in a row, and then tried again only now and then.
const MOST_MISSES: u32 = 3;
const REST: Duration = Duration::from_secs(30);
/// A node that nobody has asked about for this long is forgotten.
const UNUSED: Duration = Duration::from_secs(3600);

pub struct Usage {
    login: Rc<Login>,
    feeds: RefCell<HashMap<Origin, Rc<Mutex<Feed>>>>,
    turns: Semaphore,
}

#[derive(Clone, PartialEq, Eq, Hash)]
enum Origin {
    Node(String),
    /// For one namespace, or for all.
    MetricsApi(Option<String>),
}

#[derive(Default)]
struct Feed {
    /// For a node, kept so that its connection is too.
    kubelet: Option<kube::Client>,
    /// With the tick that it was fetched for.
    latest: Option<(Instant, Result<Rc<Figures>, Reason>)>,
    /// How many more misses it is allowed. One that has never answered has none.
    credit: u32,
}

impl Usage {
    pub fn new(login: Rc<Login>) -> Self {
        Self { login, feeds: RefCell::default(), turns: Semaphore::new(AT_ONCE) }
    }

    /// All who ask with the same `due` share one request.
    pub async fn of(
        &self,
        namespace: &str,
        pod: &Pod,
        due: Instant,
    ) -> Result<(Measurement, Source), Reason> {
        let node = pod.node.clone().unwrap_or_default();
        let sample = |figures: Rc<Figures>, source| {
            let unknown = || Reason::of(format!("there are no figures for pod {}", pod.name));
            Ok((figures.sample(namespace, pod, clock::now().wall).ok_or_else(unknown)?, source))
        };
        let first = match self.figures(Origin::Node(node.clone()), due).await {
            (Ok(figures), _) => return sample(figures, Source::Kubelet),
            // The two sources count differently, so one miss is no reason to change.
            (Err(why), true) => return Err(why),
            (Err(why), false) => why,
        };
        let origin = Origin::MetricsApi(self.login.reach(namespace).map(String::from));
        match self.figures(origin, due).await.0 {
            Ok(figures) => sample(figures, Source::MetricsApi),
            Err(second) => Err(Reason::of(format!(
                "neither the kubelet of {node} ({first}) nor the metrics API ({second}) answers: \
                 install metrics-server, or see \"Memory\" in docs/reference/kubernetes.md"
            ))),
        }
    }

    /// Also says whether the source is still relied on.
    async fn figures(&self, origin: Origin, due: Instant) -> (Result<Rc<Figures>, Reason>, bool) {
        let feed = self.feed(&origin);
        let mut feed = feed.lock().await;
        let figures = match &feed.latest {
            Some((at, figures)) if due < *at + LEAST_GAP => figures.clone(),
            Some((at, Err(why))) if feed.credit == 0 && at.elapsed() < REST => Err(why.clone()),
            // Boxed, so that the pods that only wait for it pay for none of it.
            _ => Box::pin(self.refresh(&origin, &mut feed, due)).await,
        };
        (figures, feed.credit > 0)
    }

    fn feed(&self, origin: &Origin) -> Rc<Mutex<Feed>> {
        let mut feeds = self.feeds.borrow_mut();
        if !feeds.contains_key(origin) {
            let is_old =
                |feed: &Feed| feed.latest.as_ref().is_some_and(|it| it.0.elapsed() > UNUSED);
            feeds.retain(|_, feed| !feed.try_lock().is_ok_and(|feed| is_old(&feed)));
        }
        feeds.entry(origin.clone()).or_default().clone()
    }

    async fn refresh(
        &self,
        origin: &Origin,
        feed: &mut Feed,
        due: Instant,
    ) -> Result<Rc<Figures>, Reason> {
        let _turn = self.turns.acquire().await;
        let figures =
            within(PATIENCE, self.ask(origin, feed)).await.map(Rc::new).map_err(Reason::of);
        feed.credit = if figures.is_ok() { MOST_MISSES } else { feed.credit.saturating_sub(1) };
        // The node may have another address by now.
        feed.kubelet.take_if(|_| feed.credit == 0);
        feed.latest.insert((due, figures)).1.clone()
    }

    async fn ask(&self, origin: &Origin, feed: &mut Feed) -> Result<Figures, Error> {
        let client = self.login.client().await?;
        let node = match origin {
            Origin::Node(node) => node,
            Origin::MetricsApi(namespace) => {
                let within =
                    namespace.as_ref().map_or(String::new(), |it| format!("/namespaces/{it}"));
                let path = format!("/apis/metrics.k8s.io/v1beta1{within}/pods");
                return get(&client.kube, &path, Source::MetricsApi).await;
            }
        };
        let kubelet = match &feed.kubelet {
            Some(kubelet) => kubelet,
            None => {
                let node = kube::Api::<Node>::all(client.kube.clone()).get(node).await?;
                let unknown = || Error::Unreachable("its node has no IP address".into());
                let is_verified = self.login.settings.verifies_kubelets;
                feed.kubelet
                    .insert(client.kubelet(address(node).ok_or_else(unknown)?, is_verified)?)
            }
        };
        get(kubelet, SUMMARY, Source::Kubelet).await
    }
}

fn address(node: Node) -> Option<SocketAddr> {
    let status = node.status?;
    let port = status.daemon_endpoints.and_then(|it| u16::try_from(it.kubelet_endpoint?.port).ok());
    let mut addresses = status.addresses?;
    addresses.sort_by_key(|address| address.type_ != "InternalIP");
    let ip = addresses.iter().find_map(|it| it.address.parse().ok())?;
    Some(SocketAddr::new(ip, port.filter(|port| *port > 0).unwrap_or(KUBELET_PORT)))
}

async fn get(from: &kube::Client, path: &str, source: Source) -> Result<Figures, Error> {
    let request = hyper::Request::get(path).body(kube::client::Body::empty());
    let response = from.send(request.map_err(|error| Error::unreachable(&error))?).await?;
    let code = response.status();
    if !code.is_success() {
        let status = Status::failure(&format!("status {code}"), "").with_code(code.as_u16());
        return Err(Error::Refused(status.boxed()));
    }
    let body = Limited::new(response.into_body(), LARGEST_ANSWER).collect().await;
    let body = body.map_err(|error| Error::unreachable(&*error))?.to_bytes();
    Figures::read(source, &body).map_err(|error| Error::unreachable(&error))
}
