//! The flags of `add`, and the table that they stand for.

use std::path::Path;

use clap::ValueEnum;
use toml::Value;

use crate::config::{Amount, Argv, CommandTarget, Draft, Mode, Socket, path_value};
use crate::os::launch;
use crate::text::BadInput;

/// The `PATH` that systemd gives the daemon.
const DAEMON_PATH: [&str; 6] =
    ["/usr/local/sbin", "/usr/local/bin", "/usr/sbin", "/usr/bin", "/sbin", "/bin"];

#[derive(clap::Args)]
pub struct Args {
    /// What to call the process in `status` and the log
    pub name: String,
    /// The systemd service to watch, or a pattern such as 'worker@*'
    #[arg(long, group = "target")]
    unit: Option<String>,
    /// The unit belongs to your own service manager, as with `systemctl --user`
    #[arg(long, requires = "unit", conflicts_with_all = ["command", "container", "compose"])]
    user: bool,
    /// The container to watch, or a pattern such as 'worker-*'
    #[arg(long, group = "target", value_name = "NAME")]
    container: Option<String>,
    /// The Compose service to watch
    #[arg(long, group = "target", value_name = "PROJECT/SERVICE")]
    compose: Option<String>,
    /// A command for the daemon to start and supervise, in the current folder
    #[arg(last = true, group = "target")]
    command: Vec<String>,
    /// Whether to make planned restarts, or only to log them [default: act]
    #[arg(long)]
    mode: Option<Mode>,
    /// One crash is as bad as this many planned restarts [default: 10]
    #[arg(long, value_name = "COST")]
    failure_cost: Option<Amount>,
    /// Restart before it uses this much memory, such as 2GiB [default: the system's limit]
    #[arg(long, value_name = "SIZE")]
    memory_limit: Option<String>,
    /// The restart period in use today, such as 1d
    #[arg(long, value_name = "TIME")]
    initial_age: Option<String>,
    /// No restart comes sooner, and shorter runs are not learned from [default: 5m]
    #[arg(long, value_name = "TIME")]
    min_age: Option<String>,
    /// Any other key, such as max_age=7d or health.http=URL. It may be repeated
    #[arg(long, value_name = "KEY=VALUE")]
    set: Vec<String>,
    /// Print JSON
    #[arg(long)]
    pub json: bool,
}

impl Args {
    /// `engine` is the one that the main file gives every container.
    pub fn draft(&self, engine: Option<&Socket>) -> Result<Draft, BadInput> {
        let mut draft = Draft::new(&self.name)?;
        let mode = self.mode.and_then(|mode| Some(mode.to_possible_value()?.get_name().into()));
        let text = |flag: &Option<String>| flag.as_deref().map(Value::from);
        let flags = [
            ("unit", text(&self.unit)),
            ("manager", self.user.then(|| "user".into())),
            ("container", text(&self.container)),
            ("compose", text(&self.compose)),
            ("command", self.command()?),
            ("mode", mode),
            ("failure_cost", self.failure_cost.map(number)),
            ("memory_limit", text(&self.memory_limit)),
            ("initial_age", text(&self.initial_age)),
            ("min_age", text(&self.min_age)),
        ];
        for (key, value) in flags {
            value.map_or(Ok(()), |value| draft.set(key, value))?;
        }
        self.set.iter().try_for_each(|setting| draft.set_from(setting))?;
        if !draft.has_target() {
            let name = &self.name;
            let stem = name.strip_suffix(".service").unwrap_or(name);
            return Err(BadInput(format!(
                "say what to watch: `rejuvd add {stem} --unit {stem}.service`, \
                 `rejuvd add {stem} --container {stem}`, or `rejuvd add {stem} -- COMMAND…`"
            )));
        }
        // The daemon does not have this shell's environment.
        if (draft.has("container") || draft.has("compose"))
            && !draft.has("engine")
            && let Some(host) = std::env::var("DOCKER_HOST").ok().filter(|it| !it.is_empty())
            && engine.is_none()
        {
            draft.set("engine", host)?;
        }
        // So that `node server.js` means to the daemon what it means here.
        if draft.has("command") && !draft.has("directory") {
            draft.set("directory", path_value(Path::new("."))?)?;
        }
        Ok(draft)
    }

    /// A program that the daemon would not find by its name gets its full path.
    fn command(&self) -> Result<Option<Value>, BadInput> {
        if self.command.is_empty() {
            return Ok(None);
        }
        let argv = Argv::new(self.command.clone()).map_err(BadInput::new)?;
        let mut words = Vec::from_iter(self.command.iter().map(|word| Value::from(&**word)));
        if !argv.program.contains('/')
            && let Some(found) = launch::locate(&CommandTarget::plain(argv))
            && !DAEMON_PATH.iter().any(|folder| found.parent() == Some(Path::new(folder)))
        {
            words[0] = path_value(&found)?;
        }
        Ok(Some(words.into()))
    }
}

fn number(Amount(amount): Amount) -> Value {
    if amount == amount as i64 as f64 { (amount as i64).into() } else { amount.into() }
}
