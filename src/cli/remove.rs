//! `remove`: deletes a process's drop-in. Its history stays.

use anyhow::{Context, Result};

use super::drop_in::{self, Lock};
use super::place::{Place, whole_pool};
use crate::config::{Config, Document, Files, Folder, Target, table_title};
use crate::daemon::control::{self, Reply, Request};
use crate::events::Labelled;
use crate::text::{BadInput, did_you_mean, printable};

#[derive(clap::Args)]
pub struct Args {
    /// The process, as the configuration names it
    name: String,
    /// Print JSON
    #[arg(long)]
    json: bool,
}

pub fn run(Args { name, json }: &Args, place: &Place) -> Result<()> {
    if let Some((pool, _)) = name.split_once('/') {
        return Err(whole_pool(pool).into());
    }
    let (main, state_dir) = (place.config_file()?, place.find_state(Some(name))?);
    let folder = Folder::beside(main);
    let _lock = folder.path().is_dir().then(|| Lock::take(&folder)).transpose()?;
    let ledger = place.ledger(Some(name)).map(|(_, ledger)| ledger).unwrap_or_default();
    if let Some(found) = ledger.history(name).and_then(|it| it.discovered.as_ref()) {
        let remedy = match found.service {
            Labelled::Workload(_) => "annotation: remove `rejuvd/enable` from the workload",
            _ => "label: create the container again without `rejuvd.enable`",
        };
        return Err(BadInput(format!(
            "{name} is watched because of its {remedy}, or stop its restarts with \
             `rejuvd pause {name}`"
        ))
        .into());
    }
    // Not parsed as a whole, since removing a file may be what mends the configuration.
    let files = Files::read(main)?;
    let file = own_file(name, &files)?;
    let alone = Config::of(&Files { main: files.main.clone(), drop_ins: vec![file.clone()] });
    let target = alone.ok().and_then(|config| Some(config.processes.get(name)?.target.clone()));
    drop_in::delete(file.path())?;

    let path = file.path().display();
    let daemon_running = match control::ask(&state_dir, &Request::Reload) {
        Ok(None) => Ok(false),
        Ok(Some(Reply::Done { .. })) => Ok(true),
        Ok(Some(other)) => Err(anyhow::anyhow!("{}", other.into_error())),
        Err(error) => Err(error),
    };
    let daemon_running = daemon_running
        .with_context(|| format!("removed {path}, but the daemon may still watch {name}"))?;
    let twin = files.all().find(|other| *other != file && other.process_names().contains(name));
    let fate = match (twin, &target) {
        (Some(twin), _) => format!("{} still has a process of that name.", twin.path().display()),
        (None, Some(target)) => fate(target, daemon_running),
        (None, None) => format!("rejuvd no longer watches {name}."),
    };
    if *json {
        return super::print_json(&serde_json::json!({
            "process": name,
            "file": path.to_string(),
            "daemon_running": daemon_running,
            "message": fate,
        }));
    }
    let history = format!("Its history stays, and is used again if you add {name} again.");
    for line in [format!("Removed {path}."), fate, history] {
        say!("{}", printable(&line))?;
    }
    Ok(())
}

fn fate(target: &Target, daemon_running: bool) -> String {
    match target {
        Target::Unit(unit) => {
            format!("rejuvd no longer watches {}, and has not stopped it.", unit.name)
        }
        Target::Container(target) => {
            format!("rejuvd no longer watches {}, and has not stopped it.", target.selector)
        }
        Target::Workload(target) => {
            format!("rejuvd no longer watches {}, and has not stopped it.", target.id)
        }
        Target::Attached(_) => {
            "rejuvd no longer watches the process, and has not stopped it.".into()
        }
        Target::Command(_) if daemon_running => "The daemon is stopping the command.".into(),
        Target::Command(_) => "The daemon will no longer start the command.".into(),
        Target::Workers(workers) => fate(&workers.master.1, daemon_running),
    }
}

/// The drop-in that holds this process and no other.
fn own_file<'a>(name: &String, files: &'a Files) -> Result<&'a Document, BadInput> {
    if let Some(file) = files.drop_ins.iter().find(|file| file.process_names() == [name.clone()]) {
        return Ok(file);
    }
    if let Some(file) = files.all().find(|file| file.process_names().contains(name)) {
        let place =
            if *file == files.main { "the main file" } else { "a file with other processes" };
        let message = format!(
            "`{name}` is in {place}, which rejuvd does not edit: delete {} and its keys there. \
             A running daemon notices the change, and the history stays",
            table_title(name)
        );
        return Err(file.error_at(&["process", name], message));
    }
    // It may be in a file that cannot be read.
    let names = Config::of(files)
        .map(|_| Vec::from_iter(files.all().flat_map(Document::process_names)))
        .map_err(|mistake| BadInput(format!("cannot find `{name}`: {mistake}")))?;
    let remedy = did_you_mean(name, names.iter().map(String::as_str))
        .unwrap_or_else(|| "`rejuvd check` lists those that it has".into());
    Err(BadInput(format!("the configuration has no process `{name}`: {remedy}")))
}
