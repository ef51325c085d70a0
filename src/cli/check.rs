use anyhow::{Result, ensure};
use serde::Serialize;

use super::place::Place;
use crate::backend;
use crate::backend::container::labelled;
use crate::backend::{Checkup, Example};
use crate::config::{Config, Files, Folder, default_state_dir};
use crate::events;
use crate::text::{count, printable};

#[derive(clap::Args)]
pub struct Args {
    /// Also check the containers that have the label rejuvd.enable=true. It needs no configuration file
    #[arg(long)]
    discover: bool,
    /// Print JSON
    #[arg(long)]
    json: bool,
}

#[derive(Serialize)]
struct Finding<'a> {
    #[serde(flatten)]
    about: About<'a>,
    #[serde(flatten)]
    checkup: Checkup,
}

#[derive(Serialize)]
#[serde(rename_all = "lowercase")]
enum About<'a> {
    Process(&'a str),
    /// The engine, the cluster or etcd that this table of the file leads to.
    Table(&'a str),
}

pub fn run(args: &Args, place: &Place) -> Result<()> {
    let has_file = !args.discover || place.has_config();
    let files = has_file.then(|| Files::read_trusted(place.config_path())).transpose()?;
    let config = files.as_ref().map_or(Ok(Config::empty(default_state_dir())), Config::of)?;
    let mut config = place.flags(args.discover).apply(config);
    for file in files.iter().flat_map(Files::all).filter(|file| file.is_blank()) {
        let path = file.path().display();
        note!("a running daemon takes an emptied file for half saved: leave a comment in {path}");
    }
    let folder = Folder::beside(place.config_path());
    for path in folder.list().unwrap_or_default().ignored {
        note!("{} is ignored, as its name does not end in .toml", path.display());
    }
    let search = config.label_search();
    let labelled = search.map(|it| crate::os::block_on(labelled(&it))).transpose()?.transpose();
    let (cluster, annotated) = crate::os::block_on(backend::kubernetes::check(&config))?.unzip();
    config.set_discovered(labelled.iter().flatten().flatten().chain(annotated.iter().flatten()));
    let state_dir = &config.state_dir;
    crate::trust::require_own_folder(state_dir)?;
    let replay = || events::has_writer(state_dir).then(|| events::replay(state_dir).ok())?;
    let replay = std::cell::LazyCell::new(replay);
    let watched = |name: &str| {
        let mut members = replay.as_ref()?.ledger.history(name)?.members.iter();
        members.find_map(|(member, logged)| Some(Example::of(member, logged.run.as_ref()?.pid)))
    };
    let checkups = crate::os::block_on(backend::check_all(&config, watched))?;
    let failed_search = labelled.as_ref().err().map(|why| ("containers", Checkup::failed(why)));
    let fleet = super::fleet::check(&config)?.map(|checkup| ("fleet", checkup));
    let cluster = cluster.map(|checkup| ("kubernetes", checkup));
    let tables = failed_search.into_iter().chain(cluster).chain(fleet);
    let tables = tables.map(|(name, checkup)| Finding { about: About::Table(name), checkup });
    let mut findings = Vec::from_iter(tables);
    let first_process = findings.len();
    findings.extend(
        checkups
            .into_iter()
            .map(|(name, checkup)| Finding { about: About::Process(name), checkup }),
    );
    let troubled = findings.iter().filter(|finding| !finding.checkup.ok).count();
    if args.json {
        let (ok, state_dir) = (troubled == 0, state_dir.to_string_lossy());
        let (connections, processes) = findings.split_at(first_process);
        super::print_json(&serde_json::json!({
            "ok": ok, "state_dir": state_dir, "processes": processes, "connections": connections,
        }))?;
    } else {
        let idle = if findings.is_empty() { ", and names no process yet" } else { "" };
        let more = match files.as_ref().map_or(0, |files| files.drop_ins.len()) {
            0 => String::new(),
            many => format!(", with {} in {}", count(many, "file"), folder.path().display()),
        };
        if has_file {
            say!("{} is valid{more}{idle}", place.config_path().display())?;
        }
        if let Ok(Some(found)) = &labelled {
            say!("found {} with the label rejuvd.enable=true", count(found.len(), "service"))?;
        }
        for Finding { about, checkup } in &findings {
            let name = match about {
                About::Process(name) => name.to_string(),
                About::Table(name) => format!("[{name}]"),
            };
            say!(
                "{} {name}: {}",
                if checkup.ok { "ok     " } else { "PROBLEM" },
                printable(&checkup.summary)
            )?;
            for line in checkup.readings.lines() {
                say!("        {}", printable(&line))?;
            }
            for note in &checkup.notes {
                say!("        note: {}", printable(note))?;
            }
        }
    }
    ensure!(troubled == 0, "{troubled} of {} cannot be watched or restarted", findings.len());
    Ok(())
}
