//! A connection to a server, with TLS where its URL asks for that.

use std::io::{self, ErrorKind};
use std::net::{SocketAddr, ToSocketAddrs};
use std::path::Path;
use std::pin::Pin;
use std::sync::Arc;
use std::task::{Context, Poll};

use rustls::client::WantsClientCert;
use rustls::pki_types::ServerName;
use rustls::{ClientConfig, ConfigBuilder};
use tokio::io::{AsyncRead, AsyncWrite, ReadBuf};
use tokio::net::TcpStream;
use tokio::time::{Instant, timeout};
use tokio_rustls::TlsConnector;

use super::verifier::Verifier;
use crate::probe::ProbeError;

trait Stream: AsyncRead + AsyncWrite + Send {}
impl<T: AsyncRead + AsyncWrite + Send> Stream for T {}

/// It bears with two habits of simple servers, which hyper alone takes for errors: an answer that
/// does not wait for the request, and an end of TLS with no goodbye.
pub struct Connection {
    stream: Pin<Box<dyn Stream>>,
    has_written: bool,
}

/// Trusts the system's certificates, and those in `ca_file`.
pub fn trusting(
    ca_file: Option<&Path>,
) -> Result<ConfigBuilder<ClientConfig, WantsClientCert>, ProbeError> {
    // The other provider adds post-quantum key exchange, at the price of a large C library.
    #[allow(deprecated)]
    let provider = Arc::new(rustls::crypto::ring::default_provider());
    let verifier = Verifier::new(ca_file, provider.signature_verification_algorithms)?;
    Ok(ClientConfig::builder_with_provider(provider)
        .with_safe_default_protocol_versions()?
        .dangerous()
        .with_custom_certificate_verifier(Arc::new(verifier)))
}

pub fn tls(ca_file: Option<&Path>) -> Result<TlsConnector, ProbeError> {
    Ok(Arc::new(trusting(ca_file)?.with_no_client_auth()).into())
}

impl Connection {
    /// It blocks while it looks up the host.
    pub async fn open(
        (host, port): (&str, u16),
        tls: Option<&TlsConnector>,
        deadline: Instant,
    ) -> io::Result<Self> {
        let addresses = (host.trim_matches(['[', ']']), port).to_socket_addrs()?;
        Self::open_at(&Vec::from_iter(addresses), host, tls, deadline).await
    }

    /// For a host that has been looked up.
    pub async fn open_at(
        addresses: &[SocketAddr],
        host: &str,
        tls: Option<&TlsConnector>,
        deadline: Instant,
    ) -> io::Result<Self> {
        let host = host.trim_matches(['[', ']']);
        let tcp = connect(addresses, deadline).await?;
        tcp.set_nodelay(true)?;
        let stream: Pin<Box<dyn Stream>> = match tls {
            None => Box::pin(tcp),
            Some(tls) => {
                let name = ServerName::try_from(host.to_string()).map_err(io::Error::other)?;
                Box::pin(tls.connect(name, tcp).await?)
            }
        };
        Ok(Self { stream, has_written: false })
    }
}

/// An address that swallows packets, as IPv6 often does, leaves half of the time to the next.
async fn connect(addresses: &[SocketAddr], deadline: Instant) -> io::Result<TcpStream> {
    let (last, earlier) = addresses.split_last().ok_or(ErrorKind::AddrNotAvailable)?;
    for address in earlier {
        let patience = deadline.saturating_duration_since(Instant::now()) / 2;
        if let Ok(Ok(stream)) = timeout(patience, TcpStream::connect(address)).await {
            return Ok(stream);
        }
    }
    TcpStream::connect(last).await
}

impl AsyncRead for Connection {
    fn poll_read(
        mut self: Pin<&mut Self>,
        task: &mut Context,
        into: &mut ReadBuf,
    ) -> Poll<io::Result<()>> {
        if !self.has_written {
            return Poll::Pending;
        }
        match self.stream.as_mut().poll_read(task, into) {
            // hyper still notices a body that is shorter than it was announced to be.
            Poll::Ready(Err(error)) if error.kind() == ErrorKind::UnexpectedEof => {
                Poll::Ready(Ok(()))
            }
            other => other,
        }
    }
}

impl AsyncWrite for Connection {
    fn poll_write(
        mut self: Pin<&mut Self>,
        task: &mut Context,
        bytes: &[u8],
    ) -> Poll<io::Result<usize>> {
        if !std::mem::replace(&mut self.has_written, true) {
            task.waker().wake_by_ref();
        }
        self.stream.as_mut().poll_write(task, bytes)
    }

    fn poll_flush(mut self: Pin<&mut Self>, task: &mut Context) -> Poll<io::Result<()>> {
        self.stream.as_mut().poll_flush(task)
    }

    fn poll_shutdown(mut self: Pin<&mut Self>, task: &mut Context) -> Poll<io::Result<()>> {
        self.stream.as_mut().poll_shutdown(task)
    }
}
