//! gRPC calls on one connection. Each sends one message, and gets any number back.

use std::cell::Cell;
use std::net::ToSocketAddrs;

use http_body_util::{BodyExt, Full};
use hyper::body::{Bytes, Incoming};
use hyper::client::conn::http2;
use hyper::header::{CONTENT_TYPE, HeaderValue, TE};
use hyper::{HeaderMap, Request, StatusCode};
use hyper_util::rt::{TokioExecutor, TokioIo};
use prost::Message;
use tokio::time::Instant;
use tokio_rustls::TlsConnector;

use super::EtcdError;
use crate::config::Url;
use crate::os::blocking;
use crate::os::task::Task;
use crate::probe::http::Connection;

/// A flag for compression, and the length.
const FRAME_HEAD: usize = 5;
const LARGEST_MESSAGE: usize = 64 << 20;
const LONGEST_REFUSAL: usize = 200;

pub struct Channel {
    url: Url,
    has_answered: Cell<bool>,
    sender: http2::SendRequest<Full<Bytes>>,
    _driver: Task<hyper::Result<()>>,
}

pub struct Answers {
    body: Incoming,
    unread: Vec<u8>,
}

impl Channel {
    pub async fn open(
        url: &Url,
        tls: Option<&TlsConnector>,
        deadline: Instant,
    ) -> Result<Self, EtcdError> {
        let (host, port) = url.host().zip(url.port()).ok_or(EtcdError::NotEtcd)?;
        let place = (host.trim_matches(['[', ']']).to_string(), port);
        let addresses = blocking(move || place.to_socket_addrs().map(Vec::from_iter)).await?;
        let tls = tls.filter(|_| url.is_https());
        let connection = Connection::open_at(&addresses, &host, tls, deadline).await?;
        let (sender, driver) = http2::handshake(TokioExecutor::new(), TokioIo::new(connection))
            .await
            .map_err(|_| hung_up(url))?;
        Ok(Self {
            url: url.clone(),
            has_answered: Cell::new(false),
            sender,
            _driver: Task::spawn(driver),
        })
    }

    pub async fn call(
        &self,
        method: &str,
        message: &[u8],
        token: Option<HeaderValue>,
    ) -> Result<Answers, EtcdError> {
        let frame = [&[0][..], &(message.len() as u32).to_be_bytes(), message].concat();
        let mut request = Request::post(format!("{}/etcdserverpb.{method}", self.url))
            .header(CONTENT_TYPE, "application/grpc")
            .header(TE, "trailers")
            // A member that is cut off from its leader then says so, and ends our watch.
            .header("hasleader", "true")
            .body(Full::from(frame))
            .map_err(|_| EtcdError::NotEtcd)?;
        if let Some(token) = token {
            request.headers_mut().insert("token", token);
        }
        let mut sender = self.sender.clone();
        let exchange = async {
            sender.ready().await?;
            sender.send_request(request).await
        };
        let (head, body) = match exchange.await {
            Err(_) if !self.has_answered.get() => return Err(hung_up(&self.url)),
            response => response?.into_parts(),
        };
        self.has_answered.set(true);
        check_status(&head.headers)?;
        match head.status {
            StatusCode::OK => Ok(Answers { body, unread: Vec::new() }),
            _ => Err(EtcdError::NotEtcd),
        }
    }
}

impl Answers {
    pub async fn next<T: Message + Default>(&mut self) -> Result<T, EtcdError> {
        loop {
            if let Some(([_, length @ ..], rest)) = self.unread.split_first_chunk::<FRAME_HEAD>() {
                let length = u32::from_be_bytes(*length) as usize;
                if length > LARGEST_MESSAGE {
                    return Err(EtcdError::NotEtcd);
                }
                if let Some((message, rest)) = rest.split_at_checked(length) {
                    let message = T::decode(message).map_err(|_| EtcdError::NotEtcd);
                    self.unread = rest.to_vec();
                    return message;
                }
            }
            let ended = || std::io::Error::other("etcd ended the call");
            match self.body.frame().await.ok_or_else(ended)??.into_data() {
                Ok(data) => self.unread.extend_from_slice(&data),
                Err(frame) => frame.trailers_ref().map_or(Ok(()), check_status)?,
            }
        }
    }
}

/// TLS 1.3 refuses a client only after the handshake, and its reason races with a broken pipe.
fn hung_up(url: &Url) -> EtcdError {
    if url.is_https() { EtcdError::HungUpAfterTls } else { EtcdError::HungUp }
}

fn check_status(headers: &HeaderMap) -> Result<(), EtcdError> {
    let status = headers.get("grpc-status").and_then(|it| it.to_str().ok()?.parse().ok());
    let Some(status @ 1..) = status else { return Ok(()) };
    let message = headers.get("grpc-message").map_or(&[][..], HeaderValue::as_bytes);
    let message = percent_encoding::percent_decode(message).decode_utf8_lossy();
    Err(EtcdError::Refused { status, message: message.chars().take(LONGEST_REFUSAL).collect() })
}
