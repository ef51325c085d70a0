//! Real engines, and containers of the test's own on them.

use std::fs::File;
use std::os::unix::fs::symlink;
use std::path::Path;
use std::process::{Child, Command, Output};

use super::{Daemon, Signal, Site, signal, stderr, stdout, wait_for, wait_until};

/// It ends at once on SIGTERM, as a good service does.
pub const SERVES: &str = "trap 'exit 0' TERM; sleep 9999 & wait";
/// The first process of a container ignores a signal that it does not catch.
pub const IGNORES_TERM: &str = "exec sleep 9999";

/// The machine's Docker, as `.ci/with-systemd` shows it.
const OUTER: &str = "/run/outer-docker.sock";

pub struct Engine {
    server: Option<Child>,
    /// That of a private Docker. It outlives the server, as it does under systemd.
    containerd: Option<Daemon>,
    kind: Kind,
    dir: Site,
    /// In the name of the image and of each container, and the value of their label.
    tag: String,
}

#[derive(Clone, Copy, PartialEq)]
enum Kind {
    Machine,
    Private { live_restore: bool },
    Podman,
}

impl Engine {
    /// The machine's own Docker, which others may be using.
    pub fn docker() -> Self {
        Self::new(Kind::Machine)
    }

    /// A Docker that the test may restart, and on which every label is its own.
    pub fn private(live_restore: bool) -> Self {
        Self::new(Kind::Private { live_restore })
    }

    /// With a store of its own.
    pub fn podman() -> Self {
        Self::new(Kind::Podman)
    }

    fn new(kind: Kind) -> Self {
        let dir = Site::new("");
        let tag = format!("t{:08x}", crc32fast::hash(dir.path("").as_os_str().as_encoded_bytes()));
        dir.write("daemon.json", "{}");
        // crun refuses a host with both versions of cgroups, and the default limits may be too high.
        let settings = "[containers]\ndefault_ulimits = ['nofile=1024:1024', 'nproc=1024:1024']\n\
            [engine]\nruntime = 'runc'\ncgroup_manager = 'cgroupfs'\nevents_logger = 'file'\n\
            tmp_dir = '{dir}/tmp'\nevents_logfile_path = '{dir}/events'\n\
            [network]\nnetwork_config_dir = '{dir}/networks'";
        dir.write("containers.conf", settings);
        dir.write(
            "storage.conf",
            "[storage]\ndriver = 'vfs'\ngraphroot = '{dir}/data'\nrunroot = '{dir}/run'",
        );
        let containerd = matches!(kind, Kind::Private { .. }).then(|| start_containerd(&dir));
        let mut engine = Self { server: None, containerd, kind, dir, tag };
        engine.start();
        engine.make_image("1");
        engine
    }

    pub fn start(&mut self) {
        let path = |name: &str| self.dir.path(name).display().to_string();
        let mut server = match self.kind {
            Kind::Machine => return drop(self.text(&["version"])),
            Kind::Podman => self.command(&["system", "service", "--time=0", &self.socket()]),
            Kind::Private { live_restore } => {
                // In a network of its own, or it would take over the machine's bridge.
                let mut command = Command::new("unshare");
                command
                    .args(["--net", "dockerd", "--iptables=false", "--storage-driver=vfs"])
                    .args([
                        format!("--host={}", self.socket()),
                        format!("--config-file={}", path("daemon.json")),
                        format!("--data-root={}", path("data")),
                        format!("--exec-root={}", path("run")),
                        format!("--pidfile={}", path("pid")),
                        format!("--containerd={}", path("containerd.sock")),
                        format!("--containerd-namespace={}", self.tag),
                        format!("--containerd-plugins-namespace={}-plugins", self.tag),
                        format!("--live-restore={live_restore}"),
                    ]);
                command
            }
        };
        let log = File::options().append(true).create(true).open(path("server.log")).unwrap();
        self.server = Some(server.stdout(log.try_clone().unwrap()).stderr(log).spawn().unwrap());
        wait_until("the engine", || {
            let ended = self.server.as_mut().unwrap().try_wait().unwrap();
            assert_eq!(ended, None, "{}", self.dir.read("server.log"));
            self.dir.path("socket").exists() && self.try_to(&["version"]).status.success()
        });
    }

    pub fn end(&mut self, with: Signal) {
        let mut server = self.server.take().unwrap();
        if server.try_wait().unwrap().is_none() {
            signal(server.id(), with);
            server.wait().unwrap();
        }
        let _ = std::fs::remove_file(self.dir.path("pid"));
        let _ = std::fs::remove_file(self.dir.path("socket"));
    }

    pub fn socket(&self) -> String {
        match self.kind {
            Kind::Machine if Path::new(OUTER).exists() => format!("unix://{OUTER}"),
            Kind::Machine => {
                std::env::var("DOCKER_HOST").unwrap_or("unix:///var/run/docker.sock".into())
            }
            _ => format!("unix://{}", self.dir.path("socket").display()),
        }
    }

    /// The key that names it in a configuration.
    pub fn key(&self) -> String {
        format!("engine = '{}'", self.socket())
    }

    pub fn command(&self, args: &[&str]) -> Command {
        let mut command = Command::new(if self.kind == Kind::Podman { "podman" } else { "docker" });
        command.env("CONTAINERS_CONF", self.dir.path("containers.conf"));
        command.env("CONTAINERS_STORAGE_CONF", self.dir.path("storage.conf"));
        // Podman's monitor leaves a file in its working folder at an OOM kill.
        command.current_dir(self.dir.path("")).env("DOCKER_HOST", self.socket()).args(args);
        command
    }

    pub fn try_to(&self, args: &[&str]) -> Output {
        self.command(args).output().unwrap()
    }

    /// What the engine's own command prints, which must succeed.
    #[track_caller]
    pub fn text(&self, args: &[&str]) -> String {
        succeed(self.command(args))
    }

    /// Busybox alone. Each version is another image.
    pub fn make_image(&self, version: &str) -> String {
        let (root, image) = (self.dir.path(&format!("image-{version}")), self.image(version));
        std::fs::create_dir_all(root.join("bin")).unwrap();
        std::fs::write(root.join("version"), &image).unwrap();
        std::fs::copy("/bin/busybox", root.join("bin/busybox")).unwrap();
        for name in ["sh", "sleep", "test", "touch", "rm", "dd", "httpd", "wget", "true", "false"] {
            symlink("busybox", root.join("bin").join(name)).unwrap();
        }
        let archive = root.with_extension("tar");
        assert!(
            Command::new("tar")
                .arg("-cf")
                .arg(&archive)
                .arg("-C")
                .arg(&root)
                .arg(".")
                .status()
                .unwrap()
                .success()
        );
        self.text(&["import", archive.to_str().unwrap(), &image]);
        image
    }

    pub fn image(&self, version: &str) -> String {
        format!("rejuvd-test-{}:{version}", self.tag)
    }

    /// A name that no other container on the machine has.
    pub fn name(&self, short: &str) -> String {
        format!("{}-{short}", self.tag)
    }

    /// The one by which its containers are removed.
    pub fn label(&self) -> String {
        format!("rejuvd-test={}", self.tag)
    }

    /// Runs a script in a new container, and returns that one's name.
    #[track_caller]
    pub fn run(&self, short: &str, flags: &[&str], script: &str) -> String {
        self.run_image(short, flags, &[&self.image("1"), "sh", "-c", script])
    }

    #[track_caller]
    pub fn run_image(&self, short: &str, flags: &[&str], image_and_args: &[&str]) -> String {
        let (name, label) = (self.name(short), self.label());
        let own = ["run", "--detach", "--name", &name, "--label", &label];
        let has_network = flags.iter().any(|flag| flag.starts_with("--network"));
        let network: &[&str] = if has_network { &[] } else { &["--network=none"] };
        self.text(&[&own, network, flags, image_and_args].concat());
        name
    }

    /// One field, such as `State.Pid`.
    #[track_caller]
    pub fn field(&self, name: &str, field: &str) -> String {
        self.text(&["inspect", "--format", &format!("{{{{.{field}}}}}"), name])
    }

    pub fn pid(&self, name: &str) -> u32 {
        wait_for("the container to run", || {
            self.field(name, "State.Pid").parse().ok().filter(|it| *it > 0)
        })
    }

    /// Not through the engine, which would know it for somebody's wish.
    pub fn crash(&self, name: &str) {
        signal(self.pid(name), Signal::KILL);
    }

    /// Runs Compose on this file, as the project that [`Self::project`] names.
    #[track_caller]
    pub fn compose(&self, file: &Path, args: &[&str]) -> String {
        succeed(self.compose_command(file, args))
    }

    pub fn compose_command(&self, file: &Path, args: &[&str]) -> Command {
        let is_plugin = self.try_to(&["compose", "version"]).status.success();
        let mut command =
            if is_plugin { self.command(&["compose"]) } else { Command::new("docker-compose") };
        command
            .env("DOCKER_HOST", self.socket())
            .args(["-p", &self.tag, "-f"])
            .arg(file)
            .args(args);
        command
    }

    pub fn project(&self) -> &str {
        &self.tag
    }
}

impl Drop for Engine {
    fn drop(&mut self) {
        if self.kind != Kind::Machine && self.server.is_none() {
            // A second panic would end the whole run, and leave the containers of every test behind.
            let _ = std::panic::catch_unwind(std::panic::AssertUnwindSafe(|| self.start()));
        }
        for filter in [self.label(), format!("com.docker.compose.project={}", self.tag)] {
            let ids = stdout(&self.try_to(&["ps", "-aq", "--filter", &format!("label={filter}")]));
            let ids = Vec::from_iter(ids.lines());
            self.try_to(&[&["kill"], &ids[..]].concat());
            self.try_to(&[&["rm", "--force", "--volumes"], &ids[..]].concat());
        }
        self.try_to(&["rmi", &self.image("1"), &self.image("2")]);
        if self.server.is_some() {
            self.end(Signal::TERM);
            self.containerd = None;
            // An engine that was killed has left these behind.
            let mounts = std::fs::read_to_string("/proc/self/mounts").unwrap_or_default();
            let points = mounts.lines().rev().filter_map(|line| line.split(' ').nth(1));
            for point in points.filter(|point| Path::new(point).starts_with(self.dir.path(""))) {
                let _ = Command::new("umount").args(["--lazy", point]).status();
            }
        }
    }
}

fn start_containerd(dir: &Site) -> Daemon {
    let settings = "version = 2\nroot = '{dir}/containerd'\nstate = '{dir}/containerd-state'\n\
        disabled_plugins = ['io.containerd.grpc.v1.cri', 'io.containerd.internal.v1.opt']\n\
        [grpc]\naddress = '{dir}/containerd.sock'";
    let mut command = Command::new("containerd");
    command.args(["--log-level=error", "--config"]).arg(dir.write("containerd.toml", settings));
    let containerd = dir.spawn(command);
    wait_until("containerd", || dir.path("containerd.sock").exists());
    containerd
}

#[track_caller]
fn succeed(mut command: Command) -> String {
    let output = command.output().unwrap();
    assert!(output.status.success(), "{command:?}: {}", stderr(&output));
    stdout(&output).trim().into()
}

/// The image that `packaging/build-image` has made on the machine's engine.
pub fn rejuvd_image() -> String {
    std::env::var("REJUVD_IMAGE")
        .expect("run `packaging/build-image TAG`, and set REJUVD_IMAGE=TAG")
}
