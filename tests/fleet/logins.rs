//! TLS, client certificates and passwords.

use std::process::Command;

use crate::common::wait_until;
use crate::etcd::Etcd;
use crate::host::Host;
use crate::network::HUB;

const PASSWORD: &str = "hunter2 #é";
const PROCESS: &str = "[process.web]\ncommand = ['sleep', '600']\nfleet = true";

/// It knows the users `by-name` and `by-password`, who may use only the keys of rejuvd.
fn guarded() -> Etcd {
    let mut etcd = Etcd::new(1);
    let make = |name: &str, more: &str| {
        let line = format!(
            "req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes -days 2 \
             -subj /CN={name} -keyout {name}.key -out {name}.pem {more}"
        );
        let mut openssl = Command::new("openssl");
        let made = openssl.args(line.split_whitespace()).current_dir(etcd.site.path("")).output();
        assert!(made.unwrap().status.success());
    };
    make("ca", "");
    let signed = format!(
        "-CA ca.pem -CAkey ca.key -addext basicConstraints=CA:FALSE -addext subjectAltName=IP:{HUB}"
    );
    ["etcd", "root", "by-name", "nobody"].into_iter().for_each(|name| make(name, &signed));
    etcd.scheme = "https";
    etcd.server_flags =
        "--cert-file etcd.pem --key-file etcd.key --client-cert-auth --trusted-ca-file ca.pem"
            .into();
    etcd.client_flags = "--cacert ca.pem --cert root.pem --key root.key".into();
    etcd.start();
    etcd.settle();
    etcd.ctl(&["role", "add", "fleet"]);
    etcd.ctl(&["role", "grant-permission", "fleet", "--prefix", "readwrite", "rejuvd/"]);
    for (user, role) in [("root", "root"), ("by-name", "fleet"), ("by-password", "fleet")] {
        etcd.ctl(&["user", "add", &format!("{user}:{PASSWORD}")]);
        etcd.ctl(&["user", "grant-role", user, role]);
    }
    etcd.ctl(&["auth", "enable"]);
    etcd
}

fn files(etcd: &Etcd, cert: &str, key: &str) -> String {
    let [ca, cert, key] = ["ca.pem", cert, key].map(|name| etcd.site.path(name));
    format!("ca_file = {ca:?}\ncert_file = {cert:?}\nkey_file = {key:?}")
}

#[test]
#[ignore = "needs root and etcd"]
fn a_certificate_or_a_password_lets_a_host_in_and_no_secret_is_shown() {
    let etcd = guarded();
    let by_name = files(&etcd, "by-name.pem", "by-name.key");
    let mut first = Host::new(&etcd, 0, &format!("{by_name}\n{PROCESS}"));
    first.edit("etcd = [", &format!("etcd = ['https://{HUB}:1', 'https://10.77.0.2:2400', "));
    first.start();

    let nobody = files(&etcd, "nobody.pem", "nobody.key");
    let login = "user = 'by-password'\npassword_file = 'password'";
    let mut second = Host::new(&etcd, 1, &format!("{nobody}\n{login}\n{PROCESS}"));
    second.site.write("password", "hunter3");
    second.start();
    second.site.await_alarm("web", "correct `user` or `password_file`");
    second.site.write("password", &format!("\u{feff}{PASSWORD}\r\n"));
    first.sees("h1", "state", "up");
    assert!(first.check().contains("at 1 of 3 URLs"), "{}", first.check());

    // That ends its token, as some minutes of silence would.
    etcd.ctl(&["user", "delete", "by-password"]);
    etcd.ctl(&["user", "add", &format!("by-password:{PASSWORD}")]);
    etcd.ctl(&["user", "grant-role", "by-password", "fleet"]);
    [&first, &second].into_iter().for_each(|host| _ = host.site.text(&["restart", "web"]));
    wait_until("the alarm to end", || second.site.status("web")["alarm"].is_null());
    let shown =
        [second.site.read("daemon.log"), second.site.text(&["log", "--json"]), second.check()];
    assert!(!shown.concat().contains("hunter"));

    for (at, (keys, remedy)) in [
        (String::new(), "set `ca_file`"),
        (format!("ca_file = {:?}", etcd.site.path("ca.pem")), "`cert_file` and `key_file`"),
        (nobody, "let the user read and write"),
        (files(&etcd, "by-name.pem", "nobody.key"), "cannot be used together"),
        (files(&etcd, "by-name.key", "by-name.key"), "correct `cert_file`"),
        (files(&etcd, "by-name.pem", "by-name.pem"), "correct `key_file`"),
    ]
    .into_iter()
    .enumerate()
    {
        let said = Host::new(&etcd, at + 2, &keys).check();
        assert!(said.contains("PROBLEM [fleet]") && said.contains(remedy), "{said}");
    }
    let plain = Host::new(&etcd, 9, "");
    plain.edit("https", "http");
    assert!(plain.check().contains("write its URL with https"), "{}", plain.check());
}
