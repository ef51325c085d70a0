//! The program of a command that starts a run.

use crate::config::CommandTarget;
use crate::os::{blocking, launch};
use crate::probe::version::{Declared, Program};

pub fn declared(target: CommandTarget) -> Option<Declared> {
    let executable = launch::locate(&target)?;
    let (args, directory) = (target.argv.args, target.directory.unwrap_or_default());
    let program = Program { executable, args, root: "/".into(), directory };
    Some(Declared { program, settings: Vec::new() })
}

/// What would stop the next run from starting. An error blames `key`.
pub async fn obstacle(target: &CommandTarget, key: &'static str) -> Option<String> {
    if let Err(why) = launch::find_program(target, key).await {
        return Some(why.to_string());
    }
    let target = target.clone();
    blocking(move || declared(target)?.program.missing_part()).await
}
