//! How the same service is set up as each kind of target.

use std::sync::RwLockReadGuard;
use std::sync::atomic::{AtomicU32, Ordering};

use crate::common::containers::Engine;
use crate::common::systemd::{Unit, shared};
use crate::common::{Daemon, Signal, Site, signal, wait_until};

/// The program `service` in the site's folder. It writes its id to `pid`, and ends with the folder.
/// Its child has a command line of its own, or the two would pass for a master and its worker.
pub const SERVICE: &str = "#!/bin/sh
trap 'echo $$ > {dir}/signalled' USR1
trap 'echo $$ > {dir}/terminated; trap - TERM; kill $$' TERM
serve='while [ -d {dir} ]; do sleep 0.05; done'
sh -c \"$serve\" &
echo $! > {dir}/worker
echo $$ > {dir}/pid
eval \"$serve\"";

pub trait Fixture: Sized {
    /// The backend declares `is_ours_to_start`.
    const IS_OURS: bool = false;
    /// A file in the site's folder without which no new run could start.
    const NEEDS: &str = "service";

    /// Returns the keys that name the service. That runs by then, unless it is ours to start.
    fn set_up(site: &Site) -> (Self, String);

    /// Starts it again after a crash, where neither rejuvd nor a real supervisor does.
    fn supervise(&mut self, _: &Site) {}

    /// As a person would.
    fn stop(&mut self, _: &Site, pid: u32) {
        signal(pid, Signal::TERM);
    }
}

pub struct Command;

impl Fixture for Command {
    const IS_OURS: bool = true;

    fn set_up(_: &Site) -> (Self, String) {
        (Self, "command = ['{dir}/service']".into())
    }
}

/// They are not waited for until the end, so that any kernel still shows their exit status.
pub struct Attached(Vec<std::process::Child>);

impl Fixture for Attached {
    const NEEDS: &str = "start";

    fn set_up(site: &Site) -> (Self, String) {
        site.write_program("start", "#!/bin/sh\n{dir}/service &");
        let mut service = Self(Vec::new());
        service.supervise(site);
        (service, "pidfile = 'pid'\nrestart = ['{dir}/start']\nstop_signal = 'TERM'".into())
    }

    fn supervise(&mut self, site: &Site) {
        let child = std::process::Command::new("sh").arg(site.path("service")).spawn().unwrap();
        wait_until("the pidfile", || site.read("pid").trim() == child.id().to_string());
        self.0.push(child);
    }
}

impl Drop for Attached {
    fn drop(&mut self) {
        self.0.iter_mut().for_each(|child| _ = child.kill().and_then(|()| child.wait()));
    }
}

/// The only worker of a master, which like [`Attached`] leaves the exit status there to be seen.
pub struct Workers {
    _master: Daemon,
}

const MASTER: &str = "import os, time
while os.path.isdir('{dir}'):
    worker = os.spawnlp(os.P_NOWAIT, 'sh', 'sh', '{dir}/service')
    os.waitid(os.P_PID, worker, os.WEXITED | os.WNOWAIT)
    while os.path.exists('{dir}/scaled-down'):
        time.sleep(0.05)";

impl Fixture for Workers {
    fn set_up(site: &Site) -> (Self, String) {
        let mut master = std::process::Command::new("python3");
        master.args(["-c", &MASTER.replace("{dir}", &site.path("").to_string_lossy())]);
        let master = site.spawn(master);
        site.write("master", &master.pid().to_string());
        wait_until("the worker", || !site.read("pid").is_empty());
        (
            Self { _master: master },
            "pidfile = 'master'\nrestart = ['false']\nworkers = '/service'".into(),
        )
    }

    fn stop(&mut self, site: &Site, pid: u32) {
        site.write("scaled-down", "");
        signal(pid, Signal::TERM);
    }
}

pub struct Systemd {
    unit: Unit,
    _turn: RwLockReadGuard<'static, ()>,
}

impl Fixture for Systemd {
    fn set_up(site: &Site) -> (Self, String) {
        static UNITS: AtomicU32 = AtomicU32::new(0);
        let (_turn, name) =
            (shared(), format!("conform-{}", UNITS.fetch_add(1, Ordering::Relaxed)));
        let settings = format!("ExecStart={}\nRestart=on-failure", site.path("service").display());
        (Self { unit: Unit::start(&name, &settings), _turn }, format!("unit = '{name}'"))
    }

    fn stop(&mut self, _: &Site, _: u32) {
        self.unit.ask("stop");
    }
}

/// It shares the host's process ids, so that the script can name itself.
pub struct Container<const IS_PODMAN: bool> {
    engine: Engine,
    name: String,
}

impl<const IS_PODMAN: bool> Fixture for Container<IS_PODMAN> {
    fn set_up(site: &Site) -> (Self, String) {
        let engine = if IS_PODMAN { Engine::podman() } else { Engine::docker() };
        let (dir, service) =
            (site.path("").display().to_string(), site.path("service").display().to_string());
        let mounts = [format!("--volume={dir}:{dir}"), format!("--volume={service}:/service")];
        let flags = ["--pid=host", "--restart=on-failure", &mounts[0], &mounts[1]];
        let name = engine.run("service", &flags, "exec sh /service");
        let keys = format!("container = '{name}'\n{}", engine.key());
        (Self { engine, name }, keys)
    }

    fn stop(&mut self, _: &Site, _: u32) {
        self.engine.text(&["stop", &self.name]);
    }
}
