//! How a command finds the configuration and the state.

use std::path::{Path, PathBuf};

use crate::config::{self, Config, Document};
use crate::events::Ledger;
use crate::text::{BadInput, nearest};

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

    /// The state folder that a question about `name`, or about everything, refers to.
    pub fn find_state(&self, name: Option<&str>) -> Result<PathBuf, BadInput> {
        if let Some(dir) = &self.state_dir {
            return Ok(dir.clone());
        }
        let (own, system) = (config::default_state_dir(), Path::new(config::SYSTEM_STATE_DIR));
        // A member of `control_group` means root's daemon, whose file may be closed to them.
        if self.config.is_none()
            && !crate::events::has_writer(&own)
            && crate::events::has_writer(system)
            && self.config_path().exists()
            && Config::state_dir_in(self.config_path()).ok().is_none_or(|dir| dir == own)
        {
            return Ok(system.into());
        }
        if self.config.is_none() && !self.config_path().exists() {
            return Ok(latest_command_state(name).unwrap_or_else(config::default_state_dir));
        }
        // A mistake elsewhere in the file must not hide what the running daemon is doing.
        Config::state_dir_in(self.config_path()).or_else(|mistake| {
            let head = Document::read(self.config_path())?.head();
            let config = Config::parse(&head).map_err(|_| mistake.clone())?;
            note!("{mistake}");
            Ok(config.state_dir)
        })
    }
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
        (
            crate::events::has_writer(&folder.path()),
            folder.metadata().and_then(|file| file.modified()).ok(),
        )
    });
    latest.map(|folder| folder.path())
}

/// Refuses a name that the log has never heard of.
pub fn require_known(name: &str, ledger: &Ledger, dir: &Path) -> Result<(), BadInput> {
    if ledger.processes.contains_key(name) {
        return Ok(());
    }
    let remedy = match nearest(name, ledger.processes.keys().map(String::as_str)) {
        Some(other) => format!("did you mean `{other}`?"),
        None => "`rejuvd status` lists those that it has".into(),
    };
    Err(BadInput(format!("the log in {} has no process `{name}`: {remedy}", dir.display())))
}
