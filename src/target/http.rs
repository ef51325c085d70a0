//! One HTTP request, on a thread of its own, so that no endpoint can hold up another.

use std::path::Path;
use std::sync::{Arc, OnceLock};
use std::time::Duration;

use rustls::pki_types::CertificateDer;
use rustls::pki_types::pem::PemObject;
use rustls_native_certs::load_native_certs;
use tokio::sync::oneshot;
use ureq::tls::{Certificate, RootCerts, TlsConfig};

use super::probe::Miss;
use crate::config::Endpoint;
use crate::text;
use crate::units::show_duration;

const LARGEST_BODY: u64 = 4 << 20;

pub enum Request {
    /// A GET whose body is not read. A redirect counts as an answer.
    Status,
    Body,
    PostJson(Vec<u8>),
}

/// Follows no redirect and uses no proxy. An error shows no more of the URL than its host.
pub async fn send(
    endpoint: Endpoint,
    request: Request,
    timeout: Duration,
) -> Result<Vec<u8>, Miss> {
    let host = endpoint.url.to_string();
    let (sender, answer) = oneshot::channel();
    std::thread::Builder::new()
        .spawn(move || sender.send(exchange(&endpoint, request, timeout)))
        .map_err(|error| Miss::Untried(format!("cannot start a thread: {error}")))?;
    match tokio::time::timeout(timeout, answer).await {
        Ok(Ok(outcome)) => outcome,
        _ => Err(Miss::Failed(format!("{host}: {}", silence(timeout)))),
    }
}

pub fn silence(timeout: Duration) -> String {
    format!("no answer in {}", show_duration(timeout))
}

fn exchange(endpoint: &Endpoint, request: Request, timeout: Duration) -> Result<Vec<u8>, Miss> {
    let url = &endpoint.url;
    let mut config = ureq::Agent::config_builder()
        .proxy(None)
        .max_redirects(0)
        .http_status_as_error(false)
        .timeout_global(Some(timeout))
        .user_agent(concat!("rejuvd/", env!("CARGO_PKG_VERSION")));
    if url.is_https() {
        config = config.tls_config(trust(endpoint)?);
    }
    let agent = config.build().new_agent();
    let miss = |error| match error {
        ureq::Error::Timeout(_) => Miss::Failed(format!("{url}: {}", silence(timeout))),
        // These quote the URL.
        ureq::Error::BadUri(_) | ureq::Error::Http(_) => {
            Miss::Untried(format!("{url} is not a valid address"))
        }
        error if is_distrust(&error) => {
            Miss::Untried(format!("{url}: {error}; renew the certificate, or set `ca_file`"))
        }
        error => Miss::Failed(format!("{url}: {error}")),
    };
    let mut response = match &request {
        Request::PostJson(json) => {
            agent.post(url.reveal()).content_type("application/json").send(&json[..])
        }
        _ => agent.get(url.reveal()).call(),
    }
    .map_err(miss)?;
    let status = response.status();
    match request {
        Request::Status if status.is_redirection() => Ok(Vec::new()),
        _ if !status.is_success() => Err(Miss::Failed(format!("{url} answered {status}"))),
        Request::Body => {
            response.body_mut().with_config().limit(LARGEST_BODY).read_to_vec().map_err(miss)
        }
        _ => Ok(Vec::new()),
    }
}

/// A server that shows a bad certificate is alive, and a restart would not mend it.
fn is_distrust(error: &ureq::Error) -> bool {
    let tls = match error {
        ureq::Error::Rustls(error) => Some(error),
        ureq::Error::Io(error) => error.get_ref().and_then(|inner| inner.downcast_ref()),
        _ => None,
    };
    matches!(tls, Some(rustls::Error::InvalidCertificate(_)))
}

fn trust(endpoint: &Endpoint) -> Result<TlsConfig, Miss> {
    static SYSTEM: OnceLock<Vec<Certificate<'static>>> = OnceLock::new();
    let mut roots =
        SYSTEM.get_or_init(|| load_native_certs().certs.into_iter().map(owned).collect()).clone();
    if let Some(path) = &endpoint.ca_file {
        roots.extend(certificates(path).map_err(Miss::Untried)?);
    }
    // The other provider adds post-quantum key exchange, at the price of a large C library.
    #[allow(deprecated)]
    let provider = Arc::new(rustls::crypto::ring::default_provider());
    Ok(TlsConfig::builder()
        .unversioned_rustls_crypto_provider(provider)
        .root_certs(RootCerts::Specific(Arc::new(roots)))
        .build())
}

/// Those in a `ca_file`.
pub fn certificates(path: &Path) -> Result<Vec<Certificate<'static>>, String> {
    let pem = text::decode(&text::read_bytes(path, 4).map_err(|error| error.0)?);
    let found: Vec<_> =
        CertificateDer::pem_slice_iter(pem.as_bytes()).map_while(Result::ok).map(owned).collect();
    if found.is_empty() {
        let path = path.display();
        return Err(format!("cannot read a PEM certificate from {path}: correct `ca_file`"));
    }
    Ok(found)
}

fn owned(der: CertificateDer) -> Certificate<'static> {
    Certificate::from_der(&der).to_owned()
}
