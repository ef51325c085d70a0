//! One request that blocks its thread, and whose body is read as it comes.

use std::io::{self, ErrorKind, Read};
use std::time::Duration;

use base64::prelude::{BASE64_STANDARD, Engine};
use http_body_util::BodyExt;
use hyper::body::{Buf, Bytes, Incoming};
use hyper::client::conn::http1;
use hyper::header::{ACCEPT, AUTHORIZATION, CONTENT_TYPE, HOST, USER_AGENT};
use hyper::{Method, Request, Response, Uri};
use hyper_util::rt::TokioIo;
use tokio::runtime::Runtime;
use tokio::time::{Instant, timeout_at};
use tokio_rustls::TlsConnector;

use super::Payload;
use super::connection::{self, Connection};
use crate::config::{Endpoint, Url};
use crate::probe::ProbeError;

/// All that a request needs before its time is taken.
pub struct Client<'a> {
    url: &'a Url,
    timeout: Duration,
    tls: Option<TlsConnector>,
    runtime: Runtime,
}

pub struct Body {
    incoming: Incoming,
    chunk: Bytes,
    deadline: Instant,
    runtime: Runtime,
}

impl<'a> Client<'a> {
    /// `timeout` is for the whole exchange, body and all.
    pub fn new(
        Endpoint { url, ca_file }: &'a Endpoint,
        timeout: Duration,
    ) -> Result<Self, ProbeError> {
        let tls = url.is_https().then(|| connection::tls(ca_file.as_deref())).transpose()?;
        let runtime = tokio::runtime::Builder::new_current_thread().enable_all().build();
        Ok(Self { url, timeout, tls, runtime: runtime.map_err(ProbeError::Thread)? })
    }

    /// A POST if there is a payload, and else a GET.
    pub fn call(self, payload: Option<Payload>) -> Result<Response<Body>, ProbeError> {
        let Self { url, timeout, tls, runtime } = self;
        // The parser's errors quote the URL.
        let bad = || ProbeError::BadUrl(url.clone());
        let uri: Uri = url.reveal().parse().map_err(|_| bad())?;
        let request = request(url, &uri, payload).ok_or_else(bad)?;
        let port = uri.port_u16().unwrap_or(if tls.is_some() { 443 } else { 80 });
        let deadline = Instant::now().checked_add(timeout).ok_or_else(bad)?;
        let exchange = async {
            let place = (uri.host().unwrap_or_default(), port);
            let connection = Connection::open(place, tls.as_ref(), deadline).await?;
            let mut lenient = http1::Builder::new();
            lenient.ignore_invalid_headers_in_responses(true);
            let (mut sender, driver) =
                lenient.handshake(TokioIo::new(connection)).await.map_err(io_error)?;
            tokio::spawn(driver);
            sender.send_request(request).await.map_err(io_error)
        };
        let response = within(&runtime, deadline, exchange).map_err(|it| miss(it, url, timeout))?;
        Ok(response.map(|incoming| Body { incoming, chunk: Bytes::new(), deadline, runtime }))
    }
}

impl Read for Body {
    fn read(&mut self, into: &mut [u8]) -> io::Result<usize> {
        while self.chunk.is_empty() {
            let next = async { self.incoming.frame().await.transpose().map_err(io_error) };
            let Some(frame) = within(&self.runtime, self.deadline, next)? else { return Ok(0) };
            self.chunk = frame.into_data().unwrap_or_default();
        }
        let length = into.len().min(self.chunk.len());
        self.chunk.copy_to_slice(&mut into[..length]);
        Ok(length)
    }
}

pub fn miss(error: io::Error, url: &Url, timeout: Duration) -> ProbeError {
    let tls = error.get_ref().and_then(|inner| inner.downcast_ref());
    match error.kind() {
        ErrorKind::TimedOut => ProbeError::Silent(url.to_string(), timeout),
        // A server that shows a bad certificate is alive, and a restart would not fix it.
        _ if matches!(tls, Some(rustls::Error::InvalidCertificate(_))) => {
            ProbeError::Distrusted(url.clone(), error)
        }
        _ => ProbeError::Http(url.clone(), error),
    }
}

fn request(url: &Url, uri: &Uri, payload: Option<Payload>) -> Option<Request<String>> {
    let query = uri.query().map_or(String::new(), |query| format!("?{query}"));
    let mut request = Request::builder()
        .uri(format!("{}{query}", uri.path()))
        .header(HOST, uri.authority()?.as_str().rsplit('@').next()?)
        .header(USER_AGENT, concat!("rejuvd/", env!("CARGO_PKG_VERSION")))
        .header(ACCEPT, "*/*");
    if let Some(login) = url.login() {
        request = request.header(AUTHORIZATION, format!("Basic {}", BASE64_STANDARD.encode(login)));
    }
    match payload {
        Some(it) => {
            request.method(Method::POST).header(CONTENT_TYPE, it.content_type).body(it.body)
        }
        None => request.body(String::new()),
    }
    .ok()
}

fn within<T>(
    runtime: &Runtime,
    deadline: Instant,
    work: impl Future<Output = io::Result<T>>,
) -> io::Result<T> {
    // A server that sends without a pause never lets the timer fire.
    if Instant::now() >= deadline {
        return Err(ErrorKind::TimedOut.into());
    }
    runtime.block_on(async { timeout_at(deadline, work).await? })
}

/// hyper's own words leave the cause out.
fn io_error(error: hyper::Error) -> io::Error {
    let cause = std::error::Error::source(&error).map_or(String::new(), |it| format!(": {it}"));
    io::Error::other(format!("{error}{cause}"))
}
