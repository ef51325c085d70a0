//! The `[fleet]` table: which etcd the hosts share, and who this host is there.

use std::path::PathBuf;
use std::time::Duration;

use schemars::JsonSchema;
use serde::Deserialize;

use super::policy::span_or;
use super::{Document, Problem, Span, Url, check_name};

const MOST_ENDPOINTS: usize = 16;

#[derive(Deserialize, JsonSchema)]
#[serde(
    deny_unknown_fields,
    expecting = "the table [fleet]; fleet = true goes in a [process.NAME] table"
)]
pub(super) struct FleetKeys {
    /// The URLs of etcd's members.
    etcd: Vec<Url>,
    /// Fleets with different names share nothing. The default is "default".
    name: Option<String>,
    /// This host's name in the fleet. The default is the host name.
    host: Option<String>,
    /// How long a silent host counts as down, before it is dropped. The default is 10m.
    drop_after: Option<Span>,
    /// A PEM file of certificates to trust for etcd, beside the system's.
    ca_file: Option<PathBuf>,
    /// A PEM file with the certificate that this host shows to etcd.
    cert_file: Option<PathBuf>,
    /// A PEM file with that certificate's private key.
    key_file: Option<PathBuf>,
    /// The etcd user to log in as.
    user: Option<String>,
    /// A file that holds that user's password.
    password_file: Option<PathBuf>,
}

#[derive(Clone, Debug, PartialEq)]
pub struct Fleet {
    pub name: String,
    pub host: String,
    pub drop_after: Duration,
    pub etcd: Etcd,
}

/// How to reach etcd. The files are read at each connection, so they may be renewed at any time.
#[derive(Clone, Debug, PartialEq)]
pub struct Etcd {
    /// At least one.
    pub endpoints: Vec<Url>,
    pub ca_file: Option<PathBuf>,
    pub certificate: Option<ClientCertificate>,
    pub login: Option<Login>,
}

#[derive(Clone, Debug, PartialEq)]
pub struct ClientCertificate {
    pub cert_file: PathBuf,
    pub key_file: PathBuf,
}

#[derive(Clone, Debug, PartialEq)]
pub struct Login {
    pub user: String,
    pub password_file: PathBuf,
}

impl FleetKeys {
    pub fn validate(self, document: &Document) -> Result<Fleet, Problem> {
        let resolve = |path: Option<PathBuf>| path.map(|path| document.resolve(&path));
        let certificate =
            both(("cert_file", resolve(self.cert_file)), ("key_file", resolve(self.key_file)))?;
        let login = both(("user", self.user), ("password_file", resolve(self.password_file)))?;
        let etcd = Etcd {
            endpoints: self.etcd,
            ca_file: resolve(self.ca_file),
            certificate: certificate
                .map(|(cert_file, key_file)| ClientCertificate { cert_file, key_file }),
            login: login.map(|(user, password_file)| Login { user, password_file }),
        };
        etcd.check_endpoints()?;
        let name = self.name.unwrap_or_else(|| "default".into());
        check_name(&name).map_err(|it| Problem::new("name", it.message))?;
        let host = self.host.or_else(sysinfo::System::host_name).unwrap_or_default();
        check_name(&host)
            .map_err(|it| Problem::new("host", format!("set `host`: {}", it.message)))?;
        let drop_after = span_or(self.drop_after, 600);
        if drop_after.is_zero() {
            return Err(Problem::zero("drop_after"));
        }
        Ok(Fleet { name, host, drop_after, etcd })
    }
}

impl Etcd {
    fn check_endpoints(&self) -> Result<(), Problem> {
        let any = |is_so: fn(&Url) -> bool| self.endpoints.iter().any(is_so);
        let message = if self.endpoints.is_empty() {
            "name at least one member, as in etcd = [\"https://etcd-1.example.com:2379\"]".into()
        } else if self.endpoints.len() > MOST_ENDPOINTS {
            format!("there are over {MOST_ENDPOINTS} URLs: remove some")
        } else if any(|url| url.login().is_some()) {
            "a URL has a login: give it as `user` and `password_file` instead".into()
        } else if any(|url| url.path().is_none_or(|path| path != "/") || url.port().is_none()) {
            "write each URL with a port and no path, as in \"https://etcd-1.example.com:2379\""
                .into()
        } else if any(|url| !url.is_https())
            && (self.ca_file.is_some() || self.certificate.is_some())
        {
            "a URL with http would not use the certificates: write https, or remove them".into()
        } else {
            return Ok(());
        };
        Err(Problem { key: "etcd", message })
    }
}

/// Two keys that go only together.
fn both<A, B>(
    (first, a): (&'static str, Option<A>),
    (second, b): (&'static str, Option<B>),
) -> Result<Option<(A, B)>, Problem> {
    let (set, unset) = match (a, b) {
        (Some(_), None) => (first, second),
        (None, Some(_)) => (second, first),
        (a, b) => return Ok(a.zip(b)),
    };
    Err(Problem::new(set, format!("`{set}` goes with `{unset}`: set both, or neither")))
}

#[cfg(test)]
mod tests {
    use crate::config::{Config, Document};

    fn parse(text: &str) -> Result<Config, String> {
        Config::parse(&Document::new("/etc/rejuvd/test.toml", text)).map_err(|error| error.0)
    }

    #[test]
    fn only_etcd_is_needed_and_a_master_stays_out() {
        let text = "[fleet]\netcd = ['https://a:2379/']\nca_file = 'ca.pem'\n\
                    [process.a]\nunit = 'a'\nworkers = true\nfleet = true";
        let config = parse(text).unwrap();
        let fleet = config.fleet.unwrap();
        assert_eq!(
            (fleet.name, Some(fleet.host)),
            ("default".into(), sysinfo::System::host_name())
        );
        assert_eq!(fleet.etcd.ca_file.unwrap().to_str(), Some("/etc/rejuvd/ca.pem"));
        assert!(config.processes["a"].fleet && !config.processes["a.master"].fleet);
    }

    #[test]
    fn a_mistake_is_placed_and_shows_no_secret() {
        let etcd = "[fleet]\netcd = ['http://a:2379']";
        for (text, line, words) in [
            ("[process.a]\nunit = 'a'\nfleet = true".into(), 3, "add a [fleet] table"),
            ("[defaults]\nfleet = true".into(), 2, "add a [fleet] table"),
            ("[fleet]\netcd = []".into(), 2, "at least one"),
            ("[fleet]\netcd = ['http://me:secret@a:2379']".into(), 2, "`password_file`"),
            ("[fleet]\netcd = ['http://a:2379/secret']".into(), 2, "no path"),
            ("[fleet]\netcd = ['http://a']".into(), 2, "with a port"),
            (format!("{etcd}\nca_file = 'a'"), 2, "write https"),
            (format!("{etcd}\nuser = 'me'"), 3, "goes with `password_file`"),
            (format!("{etcd}\nkey_file = 'a'"), 3, "goes with `cert_file`"),
            (format!("{etcd}\npassword = 'secret'"), 3, "password_file"),
            (format!("{etcd}\nname = 'a/b'"), 3, "a name has"),
            (format!("{etcd}\nhost = ''"), 3, "a name has"),
            (format!("{etcd}\ndrop_after = '0s'"), 3, "drop_after"),
        ] {
            let error = parse(&text).unwrap_err();
            assert!(error.contains(&format!("line {line},")) && error.contains(words), "{error}");
            assert!(!error.contains("secret"), "{error}");
        }
    }
}
