//! How a command finds the configuration and the state.

use std::path::{Path, PathBuf};

use crate::config::{self, Config, Document, Files, Folder};
use crate::daemon::Flags;
use crate::events::{LOCK_FILE, Ledger, has_writer, replay};
use crate::text::{BadInput, did_you_mean, shell_word};

/// Where an installation puts the daemon's unit.
const UNIT_FOLDERS: [&str; 3] = ["/etc", "/usr/lib", "/lib"];

#[derive(clap::Args)]
#[command(next_help_heading = "Files")]
pub struct Place {
    /// The configuration file [default: /etc/rejuvd/rejuvd.toml]
    #[arg(long, short, global = true, value_name = "FILE")]
    pub config: Option<PathBuf>,
    /// The state folder, in place of the configuration's `state_dir`
    #[arg(long, global = true, value_name = "DIR")]
    pub state_dir: Option<PathBuf>,
}

impl Place {
    pub fn config_path(&self) -> &Path {
        self.config.as_deref().unwrap_or(Path::new(config::DEFAULT_PATH))
    }

    /// Whether a file is named, or is there at the default place.
    pub fn has_config(&self) -> bool {
        self.config.is_some() || self.config_path().exists()
    }

    pub fn flags(&self, discover: bool) -> Flags {
        Flags { state_dir: self.state_dir.clone(), discover }
    }

    /// The state folder that a question about `name`, or about everything, refers to.
    pub fn find_state(&self, name: Option<&str>) -> Result<PathBuf, BadInput> {
        if let Some(dir) = &self.state_dir {
            return Ok(dir.clone());
        }
        if !self.has_config() {
            return Ok(latest_command_state(name).unwrap_or_else(config::default_state_dir));
        }
        // A mistake elsewhere in the file must not hide what the running daemon is doing.
        let configured = Config::state_dir_in(self.config_path()).or_else(|mistake| {
            let head = Document::read(self.config_path())?.head();
            Ok(Config::parse(&head).map_err(|_| mistake)?.state_dir)
        });
        let own = config::default_state_dir();
        let is_default = configured.as_ref().ok().is_none_or(|dir| *dir == own);
        match self.config.is_none() && is_default && means_roots_daemon(&own) {
            true => Ok(config::SYSTEM_STATE_DIR.into()),
            false => configured,
        }
    }

    /// The state folder and the name, if `word` is no file but a process that the log knows.
    pub fn find_process(&self, word: &Path) -> Option<(PathBuf, String)> {
        let name = word.to_str().filter(|name| *name != "-" && !word.exists())?;
        let (dir, ledger) = self.ledger(Some(name))?;
        ledger.processes.contains_key(name).then(|| (dir, name.into()))
    }

    /// For a hint, which must not fail a command that needs no state.
    pub fn ledger(&self, name: Option<&str>) -> Option<(PathBuf, Ledger)> {
        let dir = self.find_state(name).ok()?;
        let ledger = replay(&dir).ok()?.ledger;
        Some((dir, ledger))
    }

    /// Why a daemon would refuse the file as it is now. One that is closed to us cannot be judged.
    pub fn config_mistake(&self) -> Option<BadInput> {
        let is_meant = self.config.is_some() || self.state_dir.is_none();
        std::fs::File::open(self.config_path()).ok().filter(|_| is_meant)?;
        let judge = |files: Files| {
            // Beside drop-ins, the main file may have been empty all along.
            if files.drop_ins.is_empty() {
                files.refuse_emptied(&[self.config_path().into()].into())?;
            }
            Config::of(&files)
        };
        let mistake = Files::read(self.config_path()).and_then(judge).err();
        mistake.filter(|_| !Folder::beside(self.config_path()).is_closed())
    }

    /// The main file, for a command that changes the folder beside it.
    pub fn config_file(&self) -> anyhow::Result<&Path> {
        let path = self.config_path();
        let shown = path.display();
        if path == Path::new("-") || path.metadata().is_ok_and(|file| !file.is_file()) {
            let message = format!("{shown} is not a file: give --config the path of rejuvd.toml");
            return Err(BadInput(message).into());
        }
        anyhow::ensure!(
            self.config.is_some() || is_root(),
            "only root may change {shown}: use sudo, or name a file of your own with --config"
        );
        Ok(path)
    }

    /// How to call rejuvd on these files, in a command for the user to copy.
    pub fn invocation(&self) -> String {
        let has_used_sudo = is_root() && std::env::var_os("SUDO_USER").is_some();
        let needs_sudo = has_used_sudo || (self.config.is_none() && !is_root());
        let mut words = String::from(if needs_sudo { "sudo rejuvd" } else { "rejuvd" });
        for (flag, path) in [("--config", &self.config), ("--state-dir", &self.state_dir)] {
            if let Some(path) = path {
                words += &format!(" {flag} {}", shell_word(&path.to_string_lossy()));
            }
        }
        words
    }

    /// The command that starts a daemon on these files.
    pub fn start_command(&self) -> String {
        let rejuvd = self.invocation();
        let has_unit =
            |folder: &&str| Path::new(folder).join("systemd/system/rejuvd.service").exists();
        let is_usual =
            self.config_path() == Path::new(config::DEFAULT_PATH) && self.state_dir.is_none();
        if is_usual
            && Path::new("/run/systemd/system").exists()
            && UNIT_FOLDERS.iter().any(has_unit)
        {
            let sudo = if rejuvd.starts_with("sudo") { "sudo " } else { "" };
            return format!("{sudo}systemctl enable --now rejuvd");
        }
        format!("{rejuvd} run")
    }
}

pub fn is_root() -> bool {
    rustix::process::geteuid().is_root()
}

/// A member of `control_group` does, to whom the file may be closed, and so does whoever forgot sudo.
fn means_roots_daemon(own: &Path) -> bool {
    let system = Path::new(config::SYSTEM_STATE_DIR);
    if own == system {
        return has_writer(system);
    }
    let has_own_log = own.join(LOCK_FILE).exists();
    !has_writer(own) && (has_writer(system) || (system.exists() && !has_own_log))
}

/// Each command line that runs with no file has a state folder of its own.
pub fn command_state(name: &str, words: &[String]) -> PathBuf {
    let digest = crc32fast::hash(words.join("\0").as_bytes());
    config::default_state_dir().join("commands").join(format!("{name}-{digest:08x}"))
}

fn latest_command_state(name: Option<&str>) -> Option<PathBuf> {
    let folders = std::fs::read_dir(config::default_state_dir().join("commands")).ok()?.flatten();
    let named = folders.filter(|folder| {
        let own =
            folder.file_name().to_string_lossy().rsplit_once('-').map(|(own, _)| own.to_string());
        name.is_none() || own.as_deref() == name
    });
    let latest = named.max_by_key(|folder| {
        (has_writer(&folder.path()), folder.metadata().and_then(|file| file.modified()).ok())
    });
    latest.map(|folder| folder.path())
}

/// Refuses a name that the log has never heard of.
pub fn require_known(name: &str, ledger: &Ledger, dir: &Path) -> Result<(), BadInput> {
    if ledger.processes.contains_key(name) {
        return Ok(());
    }
    if let Some((pool, _)) = name.split_once('/') {
        return Err(whole_pool(pool));
    }
    let remedy = match did_you_mean(name, ledger.processes.keys().map(String::as_str)) {
        Some(offer) => offer,
        None if name.ends_with(".html") => "to name a page, write --output before it".into(),
        None => "`rejuvd status` lists those that it has".into(),
    };
    Err(BadInput(format!("the log in {} has no process `{name}`: {remedy}", dir.display())))
}

pub fn whole_pool(pool: &str) -> BadInput {
    BadInput(format!("this applies to a whole pool: name `{pool}` alone"))
}

/// The process and the member in `NAME[/MEMBER]`.
pub fn split_member(name: &str) -> (&str, Option<&str>) {
    name.split_once('/').map_or((name, None), |(pool, member)| (pool, Some(member)))
}

pub fn no_daemon(dir: &Path) -> String {
    let dir = dir.display();
    format!("no daemon is running on {dir}: start it with `systemctl start rejuvd` or `rejuvd run`")
}
