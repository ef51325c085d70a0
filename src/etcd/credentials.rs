//! The certificates and the password, read from their files.

use std::path::Path;
use std::sync::Arc;

use rustls::pki_types::PrivateKeyDer;
use rustls::pki_types::pem::PemObject;
use tokio_rustls::TlsConnector;

use super::EtcdError;
use crate::config::{ClientCertificate, Etcd, Login};
use crate::probe::{ProbeError, http};
use crate::text;

pub struct Credentials {
    /// `None` if no endpoint has TLS.
    pub(super) tls: Option<TlsConnector>,
    /// The user and the password.
    pub(super) login: Option<(String, String)>,
}

impl Credentials {
    /// It may wait for a disk.
    pub fn read(etcd: &Etcd) -> Result<Self, EtcdError> {
        let has_tls = etcd.endpoints.iter().any(|url| url.is_https());
        let login = etcd.login.as_ref().map(login).transpose()?;
        Ok(Self { tls: has_tls.then(|| tls(etcd)).transpose()?, login })
    }
}

fn read(path: &Path) -> Result<String, EtcdError> {
    Ok(text::decode(&text::read_bytes(path, 1)?))
}

fn login(Login { user, password_file }: &Login) -> Result<(String, String), EtcdError> {
    match read(password_file)?.split(['\r', '\n']).find(|line| !line.trim().is_empty()) {
        Some(password) => Ok((user.clone(), password.trim().into())),
        None => Err(EtcdError::NoPassword(password_file.clone())),
    }
}

fn tls(etcd: &Etcd) -> Result<TlsConnector, EtcdError> {
    let trusting = http::trusting(etcd.ca_file.as_deref())?;
    let mut config = match &etcd.certificate {
        None => trusting.with_no_client_auth(),
        Some(ClientCertificate { cert_file, key_file }) => {
            let chain = http::certificates(cert_file).map_err(|error| match error {
                ProbeError::NoCertificate(path) => EtcdError::NoCertificate(path),
                other => other.into(),
            })?;
            let key = PrivateKeyDer::from_pem_slice(read(key_file)?.as_bytes());
            let key = key.map_err(|_| EtcdError::NoKey(key_file.clone()))?;
            trusting.with_client_auth_cert(chain, key).map_err(EtcdError::BadPair)?
        }
    };
    config.alpn_protocols = vec![b"h2".to_vec()];
    Ok(Arc::new(config).into())
}
