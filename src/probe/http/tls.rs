//! TLS for ureq, whose own connector cannot be given a verifier.

use std::io::{Read, Write};
use std::path::Path;
use std::sync::Arc;

use rustls::pki_types::ServerName;
use rustls::{ClientConfig, ClientConnection, StreamOwned};
use ureq::Error;
use ureq::unversioned::transport::{
    Buffers, ConnectionDetails, Connector, LazyBuffers, NextTimeout, Transport, TransportAdapter,
};

use super::verifier::Verifier;
use crate::probe::ProbeError;

#[derive(Debug)]
pub struct Tls(Arc<ClientConfig>);

impl Tls {
    /// Trusts the system's certificates, and those in `ca_file`.
    pub fn trusting(ca_file: Option<&Path>) -> Result<Self, ProbeError> {
        // The other provider adds post-quantum key exchange, at the price of a large C library.
        #[allow(deprecated)]
        let provider = Arc::new(rustls::crypto::ring::default_provider());
        let verifier = Verifier::new(ca_file, provider.signature_verification_algorithms)?;
        let config = ClientConfig::builder_with_provider(provider)
            .with_safe_default_protocol_versions()?
            .dangerous()
            .with_custom_certificate_verifier(Arc::new(verifier))
            .with_no_client_auth();
        Ok(Self(Arc::new(config)))
    }
}

impl<In: Transport> Connector<In> for Tls {
    type Out = Stream;

    fn connect(&self, to: &ConnectionDetails, tcp: Option<In>) -> Result<Option<Stream>, Error> {
        let Some(tcp) = tcp else { return Ok(None) };
        let host = to.uri.host().unwrap_or_default().trim_matches(['[', ']']).to_string();
        let name = ServerName::try_from(host).map_err(|error| Error::BadUri(error.to_string()))?;
        let socket = TransportAdapter::new(tcp.boxed(), to.current_time.clone());
        Ok(Some(Stream {
            buffers: LazyBuffers::new(
                to.config.input_buffer_size(),
                to.config.output_buffer_size(),
            ),
            tls: StreamOwned::new(ClientConnection::new(self.0.clone(), name)?, socket),
        }))
    }
}

/// The handshake is made with the first write.
pub struct Stream {
    buffers: LazyBuffers,
    tls: StreamOwned<ClientConnection, TransportAdapter>,
}

impl std::fmt::Debug for Stream {
    fn fmt(&self, out: &mut std::fmt::Formatter) -> std::fmt::Result {
        out.write_str("a TLS stream")
    }
}

impl Transport for Stream {
    fn buffers(&mut self) -> &mut dyn Buffers {
        &mut self.buffers
    }

    fn transmit_output(&mut self, length: usize, timeout: NextTimeout) -> Result<(), Error> {
        self.tls.sock.set_timeout(timeout);
        Ok(self.tls.write_all(&self.buffers.output()[..length])?)
    }

    fn await_input(&mut self, timeout: NextTimeout) -> Result<bool, Error> {
        self.tls.sock.set_timeout(timeout);
        let length = self.tls.read(self.buffers.input_append_buf())?;
        self.buffers.input_appended(length);
        Ok(length > 0)
    }

    /// No connection is used twice.
    fn is_open(&mut self) -> bool {
        false
    }

    fn is_tls(&self) -> bool {
        true
    }
}
