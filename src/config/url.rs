//! An HTTP address. Any part of it but the host may be a secret, so no other is ever shown.

use std::fmt;
use std::path::PathBuf;

use hyper::Uri;
use serde::de::{self, Deserialize, Deserializer};

use super::values::Secret;

/// Stands for the name of a pool's member.
pub const MEMBER: &str = "{member}";

#[derive(Clone, PartialEq)]
pub struct Url(String);

/// It does not carry the text, which may hold a password.
#[derive(Debug, thiserror::Error)]
#[error(
    "this is not a URL: write it like \"http://127.0.0.1:8080/path\", \
     with %XX for a space or for punctuation in a password"
)]
pub struct InvalidUrl;

impl Url {
    pub fn new(text: &str) -> Result<Self, InvalidUrl> {
        let url = Self(text.trim().into());
        url.for_member("1").origin().map(|_| url).ok_or(InvalidUrl)
    }

    pub fn for_member(&self, member: &str) -> Self {
        let escape = |byte: u8| match byte {
            b'-' | b'.' | b'_' | b':' => char::from(byte).to_string(),
            _ if byte.is_ascii_alphanumeric() => char::from(byte).to_string(),
            _ => format!("%{byte:02X}"),
        };
        Self(self.0.replace(MEMBER, &member.bytes().map(escape).collect::<String>()))
    }

    pub(super) fn endpoint(&self, keys: &super::Keys) -> Endpoint {
        Endpoint { url: self.clone(), ca_file: keys.ca_file.clone() }
    }

    /// The whole of it, for a request and nothing else.
    pub fn reveal(&self) -> &str {
        &self.0
    }

    /// `user:password`, with the escapes undone.
    pub fn login(&self) -> Option<Vec<u8>> {
        let uri: Uri = self.0.parse().ok()?;
        let (login, _) = uri.authority()?.as_str().rsplit_once('@')?;
        let colon = (!login.contains(':')).then_some(b':');
        Some(percent_encoding::percent_decode_str(login).chain(colon).collect())
    }

    /// To compare with, and never to show.
    pub fn path(&self) -> Option<String> {
        Some(self.0.parse::<Uri>().ok()?.path().into())
    }

    /// In the one spelling that can be compared.
    pub fn host(&self) -> Option<String> {
        Some(self.0.parse::<Uri>().ok()?.host()?.trim_end_matches('.').to_ascii_lowercase())
    }

    /// Only one that is written out.
    pub fn port(&self) -> Option<u16> {
        self.0.parse::<Uri>().ok()?.port_u16()
    }

    pub fn is_https(&self) -> bool {
        self.origin().is_some_and(|origin| origin.starts_with("https:"))
    }

    fn origin(&self) -> Option<String> {
        let uri: Uri = self.0.parse().ok()?;
        let scheme = uri.scheme_str().filter(|scheme| ["http", "https"].contains(scheme))?;
        let host = uri.host().filter(|host| !host.is_empty())?;
        let place = uri.authority()?.as_str().rsplit('@').next()?;
        // What only looks like a port may be half a password.
        (place == host || uri.port().is_some()).then(|| format!("{scheme}://{place}"))
    }
}

impl fmt::Display for Url {
    fn fmt(&self, out: &mut fmt::Formatter) -> fmt::Result {
        out.write_str(self.origin().as_deref().unwrap_or("the URL"))
    }
}

impl fmt::Debug for Url {
    fn fmt(&self, out: &mut fmt::Formatter) -> fmt::Result {
        fmt::Display::fmt(self, out)
    }
}

impl<'de> Deserialize<'de> for Url {
    fn deserialize<D: Deserializer<'de>>(input: D) -> Result<Self, D::Error> {
        Self::new(&Secret::deserialize(input)?.0).map_err(de::Error::custom)
    }
}

/// A URL, and whom to trust there.
#[derive(Clone, Debug, PartialEq)]
pub struct Endpoint {
    pub url: Url,
    /// Certificates to trust beside the system's.
    pub ca_file: Option<PathBuf>,
}

impl Endpoint {
    pub fn for_member(&self, member: &str) -> Self {
        Self { url: self.url.for_member(member), ca_file: self.ca_file.clone() }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_the_host_is_shown() {
        let url = Url::new("https://me:secret@[::1]:90{member}/secret?secret").unwrap();
        let url = url.for_member("07");
        assert_eq!(format!("{url} {url:?}"), "https://[::1]:9007 https://[::1]:9007");
        for bad in ["", "localhost:80", "ftp://a/", "http://me:sec/ret@a/", "http://a:99999"] {
            assert!(Url::new(bad).is_err(), "{bad}");
        }
    }

    #[test]
    fn a_login_is_given_without_its_escapes() {
        let login = |text| Url::new(text).unwrap().login().map(String::from_utf8);
        assert_eq!(login("http://m%C3%A9:p%40s%3A%25+@a/b@c"), Some(Ok("mé:p@s:%+".into())));
        assert_eq!(login("http://token@a"), Some(Ok("token:".into())));
        assert_eq!(login("http://a/b@c"), None);
    }

    #[test]
    fn a_member_stays_one_part_of_the_path() {
        let url = Url::new("http://a/{member}/up").unwrap();
        assert_eq!(url.for_member("x/y?").reveal(), "http://a/x%2Fy%3F/up");
    }
}
