//! Which servers to trust: those that a known authority vouches for, and those in `ca_file`.

use std::path::Path;
use std::sync::OnceLock;

use rustls::CertificateError::{
    Expired, ExpiredContext, NotValidForNameContext, NotValidYet, NotValidYetContext,
};
use rustls::Error::InvalidCertificate;
use rustls::client::danger::{HandshakeSignatureValid, ServerCertVerified, ServerCertVerifier};
use rustls::client::{verify_server_cert_signed_by_trust_anchor, verify_server_name};
use rustls::crypto::{WebPkiSupportedAlgorithms, verify_tls12_signature, verify_tls13_signature};
use rustls::pki_types::pem::PemObject;
use rustls::pki_types::{CertificateDer, ServerName, UnixTime};
use rustls::server::ParsedCertificate;
use rustls::{DigitallySignedStruct, Error, RootCertStore, SignatureScheme};

use crate::probe::ProbeError;
use crate::text;

#[derive(Debug)]
pub struct Verifier {
    roots: RootCertStore,
    /// Those of `ca_file`. A server may show one of them as its own.
    named: Vec<CertificateDer<'static>>,
    algorithms: WebPkiSupportedAlgorithms,
}

impl Verifier {
    pub fn new(
        ca_file: Option<&Path>,
        algorithms: WebPkiSupportedAlgorithms,
    ) -> Result<Self, ProbeError> {
        static SYSTEM: OnceLock<Vec<CertificateDer<'static>>> = OnceLock::new();
        let system = SYSTEM.get_or_init(|| rustls_native_certs::load_native_certs().certs);
        let named = ca_file.map(certificates).transpose()?.unwrap_or_default();
        let mut roots = RootCertStore::empty();
        roots.add_parsable_certificates(system.iter().chain(&named).cloned());
        Ok(Self { roots, named, algorithms })
    }
}

/// Those in a `ca_file`.
pub fn certificates(path: &Path) -> Result<Vec<CertificateDer<'static>>, ProbeError> {
    let pem = text::decode(&text::read_bytes(path, 4)?);
    let found: Vec<_> =
        CertificateDer::pem_slice_iter(pem.as_bytes()).map_while(Result::ok).collect();
    if found.is_empty() {
        return Err(ProbeError::NoCertificate(path.into()));
    }
    Ok(found)
}

/// The dates are checked before all else, so any other error says that they are good.
fn is_out_of_date(error: &Error) -> bool {
    matches!(
        error,
        InvalidCertificate(
            Expired | ExpiredContext { .. } | NotValidYet | NotValidYetContext { .. }
        )
    )
}

impl ServerCertVerifier for Verifier {
    /// `openssl req -x509` makes an authority's certificate, by default with no host names. The
    /// usual rules refuse that from a server, so they are eased for the very one that was named.
    fn verify_server_cert(
        &self,
        shown: &CertificateDer,
        chain: &[CertificateDer],
        name: &ServerName,
        _: &[u8],
        now: UnixTime,
    ) -> Result<ServerCertVerified, Error> {
        let is_named = self.named.iter().any(|named| named == shown);
        let (shown, all) = (ParsedCertificate::try_from(shown)?, self.algorithms.all);
        match verify_server_cert_signed_by_trust_anchor(&shown, &self.roots, chain, now, all) {
            Err(error) if is_named && !is_out_of_date(&error) => {}
            vouched => vouched?,
        }
        match verify_server_name(&shown, name) {
            Err(InvalidCertificate(NotValidForNameContext { presented, .. }))
                if is_named && presented.is_empty() => {}
            fits => fits?,
        }
        Ok(ServerCertVerified::assertion())
    }

    fn verify_tls12_signature(
        &self,
        message: &[u8],
        shown: &CertificateDer,
        signed: &DigitallySignedStruct,
    ) -> Result<HandshakeSignatureValid, Error> {
        verify_tls12_signature(message, shown, signed, &self.algorithms)
    }

    fn verify_tls13_signature(
        &self,
        message: &[u8],
        shown: &CertificateDer,
        signed: &DigitallySignedStruct,
    ) -> Result<HandshakeSignatureValid, Error> {
        verify_tls13_signature(message, shown, signed, &self.algorithms)
    }

    fn supported_verify_schemes(&self) -> Vec<SignatureScheme> {
        self.algorithms.supported_schemes()
    }
}

#[cfg(test)]
mod tests {
    use std::process::Command;
    use std::time::Duration;

    use super::*;

    #[test]
    fn a_self_signed_certificate_is_trusted_if_it_is_named_in_date_and_not_for_another_host() {
        let dir = tempfile::tempdir().unwrap();
        let make = |name: &str, more: &str| {
            let line = format!(
                "req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes -days 2 \
                 -subj /CN=localhost -keyout key -out {name} {more}"
            );
            let mut openssl = Command::new("openssl");
            let made = openssl.args(line.split_whitespace()).current_dir(dir.path()).output();
            assert!(made.unwrap().status.success());
            dir.path().join(name)
        };
        let (bare, other) = (make("bare", ""), make("other", ""));
        let local = make("local", "-addext subjectAltName=DNS:localhost");
        let trusts = |ca_file: Option<&Path>, shown: &Path, host: &str, days: u64| {
            #[allow(deprecated)]
            let provider = rustls::crypto::ring::default_provider();
            let verifier = Verifier::new(ca_file, provider.signature_verification_algorithms);
            let now = Duration::from_secs(UnixTime::now().as_secs() + days * 86_400);
            let (shown, host) = (certificates(shown).unwrap().remove(0), host.try_into().unwrap());
            let now = UnixTime::since_unix_epoch(now);
            verifier.unwrap().verify_server_cert(&shown, &[], &host, &[], now).is_ok()
        };
        assert!(trusts(Some(&bare), &bare, "127.0.0.1", 0));
        assert!(trusts(Some(&local), &local, "localhost", 0));
        assert!(!trusts(Some(&local), &local, "127.0.0.1", 0));
        assert!(!trusts(Some(&bare), &bare, "localhost", 3));
        assert!(!trusts(Some(&other), &bare, "localhost", 0));
        assert!(!trusts(None, &local, "localhost", 0));
    }
}
