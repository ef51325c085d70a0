//! Writes out the files that an installation needs.

mod manual;

use std::os::unix::fs::MetadataExt;
use std::path::{Path, PathBuf};

use anyhow::{Context, Result};
use clap::{Arg, CommandFactory, ValueHint};
use clap_complete::Shell;

use super::Cli;
use super::place::Place;
use crate::text::BadInput;

const UNIT: &str = include_str!("../../../systemd/rejuvd.service");
const SANDBOX: &str = include_str!("../../../systemd/sandbox.conf");
pub const STARTER: &str = include_str!("../../../config/rejuvd.toml");
const PACKAGED_BINARY: &str = "=/usr/bin/rejuvd ";

#[derive(clap::Subcommand)]
pub enum What {
    /// Print a systemd unit that runs this binary, with --config and --state-dir if given
    Unit,
    /// Print a drop-in with a stricter sandbox, for a daemon that watches only units
    Sandbox,
    /// Print a starter configuration
    Config,
    /// Print the configuration's JSON Schema, for editors
    Schema,
    /// Write the man pages into DIR/man1 and DIR/man5
    Man {
        /// Such as /usr/local/share/man
        dir: PathBuf,
    },
    /// Print the completions for a shell
    Completions {
        /// The shell that will read them
        shell: Shell,
    },
}

pub fn run(what: &What, place: &Place) -> Result<()> {
    let text = match what {
        What::Unit => unit(place)?,
        What::Sandbox => SANDBOX.into(),
        What::Config => STARTER.into(),
        What::Schema => serde_json::to_string_pretty(&crate::config::schema())?,
        What::Man { dir } => {
            return manual::write(dir)
                .with_context(|| format!("cannot write the man pages into {}", dir.display()));
        }
        What::Completions { shell } => {
            let mut script = Vec::new();
            clap_complete::generate(*shell, &mut public_commands(), "rejuvd", &mut script);
            String::from_utf8(script)?
        }
    };
    Ok(say!("{}", text.trim_end())?)
}

/// The parser without its hidden commands, which completions would offer.
fn public_commands() -> clap::Command {
    let all = Cli::command();
    // Otherwise a shell offers files for the name of a process.
    let hint =
        |arg: Arg| if arg.get_id() == "name" { arg.value_hint(ValueHint::Other) } else { arg };
    let hinted = |command: &clap::Command| command.clone().mut_args(hint);
    clap::Command::new("rejuvd")
        .version(env!("CARGO_PKG_VERSION"))
        .args(all.get_arguments())
        .subcommands(all.get_subcommands().filter(|command| !command.is_hide_set()).map(hinted))
}

fn unit(place: &Place) -> Result<String> {
    let binary = std::env::current_exe().context("cannot find this binary's own path")?;
    let mut start = format!("={} ", unit_word(&binary)?);
    for (flag, path) in [("--config", &place.config), ("--state-dir", &place.state_dir)] {
        if let Some(path) = path {
            // systemd expands variables in arguments, but not in the program.
            let word = unit_word(&std::path::absolute(path)?)?.replace('$', "$$");
            start += &format!("{flag} {word} ");
        }
    }
    if binary.ancestors().any(|path| path.metadata().is_ok_and(|file| file.uid() != 0)) {
        note!(
            "the unit runs {} as root, and another user can replace it: \
             copy it to /usr/local/bin, and write the unit with that copy",
            binary.display()
        );
    }
    Ok(UNIT.replace(PACKAGED_BINARY, &start))
}

/// A path as one word of `ExecStart=`.
fn unit_word(path: &Path) -> Result<String, BadInput> {
    let is_odd = |c: char| c.is_control() || "\"'\\".contains(c);
    let Some(text) = path.to_str().filter(|text| !text.contains(is_odd)) else {
        return Err(BadInput(format!(
            "a unit cannot name {}: move it to a path with no quote, backslash or control character",
            path.display()
        )));
    };
    let text = text.replace('%', "%%");
    Ok(if text.contains(' ') { format!("\"{text}\"") } else { text })
}
