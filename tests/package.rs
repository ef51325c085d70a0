//! The Debian package and its unit's sandbox. Run with `.ci/with-systemd BINARY --ignored`.

#![allow(clippy::unwrap_used)]

mod common;

use std::fs;
use std::path::Path;
use std::sync::{LazyLock, RwLockWriteGuard};

use common::systemd::{Unit, exclusive, systemctl, tool};
use common::web::Web;
use common::{Site, binary, is_alive, pid_of, services, wait_until};

const CONFIG: &str = "/etc/rejuvd/rejuvd.toml";
const SLEEPER: &str = "ExecStart=/bin/sleep 600\nUser=nobody";

static PACKAGE: LazyLock<String> = LazyLock::new(|| {
    tool("sh", &["tests/data/overlays.sh"]);
    let quick = "DPKG_DEB_COMPRESSOR_TYPE=none";
    tool("env", &[quick, "packaging/build-deb", binary().to_str().unwrap(), "/run/package"])
});

fn dpkg(action: &str, package: &str) -> String {
    tool("dpkg", &["--no-triggers", "--force-unsafe-io", action, package])
}

/// The package, newly installed, with no history.
struct Host {
    site: Site,
    daemon: Unit,
    _turn: RwLockWriteGuard<'static, ()>,
}

impl Host {
    fn new() -> Self {
        let _turn = exclusive();
        let package = &*PACKAGE;
        dpkg("--purge", "rejuvd");
        tool("sh", &["-c", "rm -rf /var/lib/rejuvd/* /etc/systemd/system/rejuvd.service.d"]);
        dpkg("--install", package);
        let site = Site::new("");
        site.write("rejuvd.toml", "");
        Self { site, daemon: Unit { name: "rejuvd.service".into() }, _turn }
    }

    fn configure(&self, text: &str) {
        fs::copy(self.site.write("draft.toml", text), CONFIG).unwrap();
        tool("/usr/bin/rejuvd", &["reload"]);
    }

    fn pid(&self, process: &str, run: usize) -> u32 {
        pid_of(&self.site.nth(process, "started", run))
    }
}

#[test]
#[ignore = "needs systemd"]
fn an_install_starts_a_hardened_daemon_and_brings_its_manual() {
    let host = Host::new();
    assert_eq!(host.daemon.show("ActiveState"), "active");
    assert_eq!(systemctl(&["is-enabled", "rejuvd"]), "enabled");
    tool("systemd-analyze", &["security", "--threshold=40", "rejuvd.service"]);
    for file in [
        "/etc/rejuvd/rejuvd.schema.json",
        "/usr/share/man/man1/rejuvd.1.gz",
        "/usr/share/man/man1/rejuvd-status.1.gz",
        "/usr/share/man/man5/rejuvd.toml.5.gz",
        "/usr/share/zsh/vendor-completions/_rejuvd",
        "/usr/share/fish/vendor_completions.d/rejuvd.fish",
    ] {
        assert!(fs::metadata(file).is_ok_and(|file| file.len() > 0), "{file}");
    }
    let complete = ". /usr/share/bash-completion/completions/rejuvd
        COMP_WORDS=(rejuvd sta) COMP_CWORD=1; _rejuvd rejuvd sta rejuvd; echo $COMPREPLY";
    assert_eq!(tool("bash", &["-c", complete]), "status");
}

#[test]
#[ignore = "needs systemd"]
fn whoever_forgets_sudo_is_told_so() {
    let host = Host::new();
    host.configure("[process.api]\ncommand = ['sleep', '600']");
    fs::set_permissions(CONFIG, std::os::unix::fs::PermissionsExt::from_mode(0o644)).unwrap();
    tool("install", &["-d", "-o", "nobody", "/run/home"]);
    for request in ["pause api", "forget api", "restart api", "status", "explain api", "log"] {
        let line = format!("--reuid=nobody --clear-groups --regid=nogroup rejuvd {request}");
        let mut command = std::process::Command::new("setpriv");
        let output = command.args(line.split(' ')).env("HOME", "/run/home").output().unwrap();
        assert_eq!(output.status.code(), Some(1), "{request}");
        assert!(common::stderr(&output).contains("sudo"), "{}", common::stderr(&output));
    }
}

#[test]
#[ignore = "needs systemd"]
fn an_upgrade_restarts_no_watched_service() {
    let host = Host::new();
    let upgrade = || dpkg("--install", &PACKAGE);
    let unit = Unit::start("api", SLEEPER);
    let (api, old) = (unit.pid(), host.daemon.pid());
    let watch_api = "[process.api]\nunit = 'api'\n";
    host.configure(watch_api);
    host.site.nth("api", "ready", 1);
    assert!(upgrade().contains("restarting the daemon"));
    let new = host.daemon.pid();
    assert!(new != old && new != 0);
    assert_eq!(fs::read_to_string(CONFIG).unwrap(), watch_api);

    host.configure(&format!("{watch_api}[process.child]\ncommand = ['sleep', '600']"));
    let child = host.pid("child", 1);
    assert!(upgrade().contains("would stop the processes"));
    assert!(is_alive(child));

    // What a `restart` command starts is in the daemon's cgroup too.
    host.configure(&attached(&host.site));
    wait_until("the child to end", || !is_alive(child));
    let _first = start_attached(&host.site);
    host.site.nth("attached", "ready", 1);
    tool("/usr/bin/rejuvd", &["restart", "attached"]);
    assert!(upgrade().contains("would stop the processes"));
    assert!(is_alive(host.pid("attached", 2)));

    fs::write(CONFIG, "mistake").unwrap();
    assert!(upgrade().contains("would not start"));
    assert_eq!((host.daemon.pid(), unit.pid()), (new, api));

    fs::write(CONFIG, watch_api).unwrap();
    host.daemon.ask("stop");
    upgrade();
    assert_eq!(host.daemon.show("ActiveState"), "inactive");
}

#[test]
#[ignore = "needs systemd"]
fn removal_and_purge_keep_the_history() {
    let host = Host::new();
    let unit = Unit::start("kept", SLEEPER);
    let pid = unit.pid();
    host.configure("[process.kept]\nunit = 'kept'");
    let started = host.site.nth("kept", "started", 1);
    assert!(Path::new("/etc/rejuvd/rejuvd.d").is_dir());
    tool("/usr/bin/rejuvd", &["add", "child", "--", "sleep", "600"]);
    host.pid("child", 1);
    host.daemon.ask("stop");
    let _other = Unit::start("other", SLEEPER);
    let added = tool("/usr/bin/rejuvd", &["add", "other", "--unit", "other"]);
    assert!(added.ends_with("systemctl enable --now rejuvd"), "{added}");
    host.daemon.ask("start");
    host.pid("other", 1);
    dpkg("--remove", "rejuvd");
    assert_eq!(host.daemon.show("ActiveState"), "inactive");
    assert!(!Path::new("/usr/bin/rejuvd").exists() && Path::new(CONFIG).exists());
    dpkg("--install", &PACKAGE);
    assert_eq!(host.daemon.show("ActiveState"), "active");
    assert!(dpkg("--purge", "rejuvd").contains("the history stays"));
    assert!(!Path::new("/etc/rejuvd").exists());
    assert_eq!(host.site.events("kept", "started").first(), Some(&started));
    assert_eq!(unit.pid(), pid);
}

/// The table of a process with a pidfile, which its `restart` command starts as nobody.
fn attached(site: &Site) -> String {
    let script = "setpriv --reuid=nobody --clear-groups sleep 600 & echo $! >{dir}/pid";
    site.write("start.sh", script);
    "[process.attached]\npidfile = '{dir}/pid'\nstop_signal = 'TERM'\n\
     restart = ['sh', '{dir}/start.sh']\n"
        .into()
}

fn start_attached(site: &Site) -> Unit {
    let script = site.path("start.sh");
    Unit::start(
        "legacy",
        &format!("Type=oneshot\nRemainAfterExit=yes\nExecStart=/bin/sh {}", script.display()),
    )
}

#[test]
#[ignore = "needs systemd"]
fn every_target_reading_probe_and_hook_works_in_the_sandbox() {
    let host = Host::new();
    let site = &host.site;
    let web = Web::start();
    web.answer(200, "0");
    let (port, attached) = (web.port, attached(site));
    let _units = [
        Unit::start(
            "served",
            "ExecStart=systemd-socket-activate -l 127.0.0.1:8099 cat\nUser=nobody",
        ),
        Unit::start("found", "ExecStart=/bin/sleep 601\nUser=nobody\nRestart=always"),
        start_attached(site),
    ];
    host.configure(&format!(
        "control_group = 'nogroup'
         [defaults]
         estimator = 'fixed'\ninitial_age = '1s'\nmin_age = '100ms'\nsample_every = '50ms'
         budget = {{ restarts = 2, per = '1h' }}
         counter = {{ http = 'http://127.0.0.1:{port}/count', gauge = true }}
         before = ['sh', '-c', 'touch {{dir}}/before-$REJUVD_PROCESS']
         after = ['sh', '-c', 'touch {{dir}}/after-$REJUVD_PROCESS']
         on_event = ['touch', '{{dir}}/event']
         webhook = 'http://127.0.0.1:{port}/hook'
         [process.unit]\nunit = 'served'
         health = {{ http = 'http://127.0.0.1:{port}/health' }}\nidle = {{ connections = true }}
         [process.command]\ncommand = ['sleep', '600']\nuser = 'nobody'
         health = {{ tcp = '127.0.0.1:{port}' }}\nidle = {{ cpu = true }}
         [process.matched]\nmatch = {{ arguments = ['601'], executable = 'sleep', user = 'nobody' }}
         restart = ['systemctl', 'restart', 'found']\nidle = {{ http = 'http://127.0.0.1:{port}' }}
         {attached}health = {{ command = ['true'] }}\nidle = {{ command = ['echo', '0'] }}"
    ));
    for name in ["unit", "command", "matched", "attached"] {
        assert_eq!(site.nth(name, "restart_ended", 2)["ok"], true, "{name}");
        // The first run may be due before its first sample.
        let readings = &site.nth(name, "rejuvenated", 2)["readings"];
        for reading in ["memory", "cpu", "fds", "threads", "counter"] {
            assert!(readings[reading].is_object(), "{name} has no {reading}: {readings}");
        }
        site.nth(name, "version", 1);
        assert!(site.path(&format!("before-{name}")).exists());
        wait_until("the hook", || site.path(&format!("after-{name}")).exists());
    }
    wait_until("on_event", || site.path("event").exists());
    wait_until("the webhook", || web.requests().iter().any(|it| it.starts_with("POST /hook")));
    let member = ["--reuid=nobody", "--regid=nogroup", "--clear-groups", "/usr/bin/rejuvd"];
    let as_member = |args: &[&str]| tool("setpriv", &[&member, args].concat());
    as_member(&["pause", "unit"]);
    assert!(as_member(&["log", "--json"]).contains("\"paused\""));
    assert_eq!(tool("stat", &["-c", "%G %a", "/var/lib/rejuvd"]), "nogroup 2755");
}

#[test]
#[ignore = "needs systemd"]
fn the_documented_drop_in_lifts_the_sandbox_that_commands_inherit() {
    let host = Host::new();
    host.configure("[process.child]\ncommand = ['sleep', '600']");
    let confinement = |pid: u32| {
        let status = fs::read_to_string(format!("/proc/{pid}/status")).unwrap();
        let lines = status.lines().filter(|line| {
            ["CapBnd:", "NoNewPrivs:", "Seccomp_filters:"].iter().any(|key| line.starts_with(key))
        });
        let can_write = fs::write(format!("/proc/{pid}/root/etc/rejuvd/written"), "").is_ok();
        let _ = fs::remove_file("/etc/rejuvd/written");
        (lines.map(String::from).collect::<Vec<_>>(), can_write)
    };
    let plain = Unit::start("plain", "ExecStart=/bin/sleep 600");
    let (free, bound) = (confinement(plain.pid()), confinement(host.pid("child", 1)));
    assert!(free.0 != bound.0 && free.1 && !bound.1, "{bound:?}");

    let page = fs::read_to_string("docs/reference/security.md").unwrap();
    let drop_in = page.split("```ini\n").nth(1).unwrap().split("```").next().unwrap();
    fs::create_dir("/etc/systemd/system/rejuvd.service.d").unwrap();
    fs::write("/etc/systemd/system/rejuvd.service.d/override.conf", drop_in).unwrap();
    systemctl(&["daemon-reload"]);
    host.daemon.ask("restart");
    assert_eq!(confinement(host.pid("child", 2)), free);
}

#[test]
#[ignore = "needs systemd and Java"]
fn units_are_read_checked_and_restarted_in_the_stricter_sandbox() {
    let host = Host::new();
    let page = fs::read_to_string("docs/reference/security.md").unwrap();
    let steps = page.split("```sh\n").nth(1).unwrap().split("```").next().unwrap();
    tool("sh", &["-ec", &steps.replace("sudo ", "")]);
    tool("systemd-analyze", &["security", "--threshold=20", "rejuvd.service"]);
    let status = fs::read_to_string(format!("/proc/{}/status", host.daemon.pid())).unwrap();
    assert!(status.contains("CapEff:\t0000000000080004"), "{status}");

    let (web, site) = (Web::start(), &host.site);
    web.answer(200, "0");
    let (_jvm, port) = services::start_java_unit("strict-jvm", "");
    let unit = Unit::start("strict", &format!("{SLEEPER}\nRestart=on-failure"));
    host.configure(&format!(
        "[defaults]\nsample_every = '50ms'\nmin_age = '100ms'
         [process.jvm]\nunit = 'strict-jvm'
         [process.unit]\nunit = 'strict'\nwebhook = 'http://127.0.0.1:{0}/hook'
         health = {{ http = 'http://127.0.0.1:{0}/health' }}\nidle = {{ cpu = true }}
         before = ['sh', '-c', '! touch /var/lib/escaped']\nafter = ['touch', '/var/lib/rejuvd/after']",
        web.port
    ));
    services::serve(port, 600);
    services::await_reading(site, "jvm", "heap", |used| used > 10.0 * services::MIB);
    for reading in ["memory", "fds", "threads"] {
        services::await_reading(site, "unit", reading, |value| value > 0.0);
    }
    site.nth("unit", "version", 1);
    unit.crash();
    site.nth("unit", "failed", 1);
    site.nth("unit", "ready", 2);
    tool("/usr/bin/rejuvd", &["restart", "unit"]);
    assert_eq!(site.nth("unit", "restart_ended", 1)["ok"], true);
    assert!(Path::new("/var/lib/rejuvd/after").exists());
    wait_until("the webhook", || web.requests().iter().any(|it| it.starts_with("POST /hook")));
    systemctl(&["reload", "rejuvd"]);
}

#[test]
#[ignore = "needs systemd"]
fn a_binary_in_a_home_folder_writes_a_unit_that_runs_it() {
    let _host = Host::new();
    fs::copy("/usr/bin/rejuvd", "/run/rejuvd-copy").unwrap();
    dpkg("--purge", "rejuvd");
    tool("mount", &["-t", "tmpfs", "-o", "mode=755", "tmpfs", "/home"]);
    let copy = "/home/50% of $me/.cargo/bin/rejuvd";
    let config = "/home/50% of $me/rejuvd.toml";
    tool("install", &["-D", "/run/rejuvd-copy", copy]);
    fs::write(config, tool(copy, &["generate", "config"])).unwrap();
    let unit = Unit::install("homely", &tool(copy, &["generate", "unit", "--config", config]));
    unit.ask("start");
    assert_eq!(fs::read_link(format!("/proc/{}/exe", unit.pid())).unwrap(), Path::new(copy));
    unit.ask("reload");
    fs::write(config, "mdoe = 'act'").unwrap();
    let reload = std::process::Command::new("systemctl").args(["reload", "homely"]).output();
    assert!(!reload.unwrap().status.success());
    unit.ask("stop");
    tool("umount", &["/home"]);
}

#[test]
#[ignore = "needs systemd and Java"]
fn the_sandbox_lets_the_heap_of_another_users_jvm_be_read() {
    let host = Host::new();
    let (_unit, port) = services::start_java_unit("private-jvm", "");
    host.configure("[process.jvm]\nunit = 'private-jvm'\nsample_every = '50ms'");
    services::serve(port, 600);
    services::await_reading(&host.site, "jvm", "heap", |used| used > 10.0 * services::MIB);
}
