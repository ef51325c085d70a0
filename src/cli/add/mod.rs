//! `add`: checks a target, saves its drop-in, and hands it and its past to the daemon.

mod args;

use std::path::Path;
use std::time::Duration;

use anyhow::{Result, bail};
pub use args::Args;

use super::drop_in::{self, Lock, Readers};
use super::generate::STARTER;
use super::import::ended_runs;
use super::place::Place;
use crate::backend::{self, Checkup, Identity};
use crate::config::{Config, Document, Draft, Files, Folder, Manager, Policy, Target, is_gone};
use crate::daemon::control::{self, Reply, Request};
use crate::events::{self, PastRun};
use crate::history::{Past, journal};
use crate::policy::Imported;
use crate::report::{Added, Style};
use crate::text::BadInput;
use crate::trust;
use crate::units::TimeUnit;

pub fn run(args: &Args, place: &Place) -> Result<()> {
    // A mistake in it is reported with the plan. A pipe could not be read again for that.
    let config =
        place.config_path().is_file().then(|| Config::load(place.config_path()).ok()).flatten();
    let (name, draft) =
        (&args.name, args.draft(config.as_ref().and_then(|it| it.containers.engine()))?);
    let plan = Plan::new(name, &draft, place)?;
    let checkup = crate::os::block_on(backend::check_newcomer(&plan.config, name))?;
    if !checkup.ok {
        return Err(BadInput(format!("{name} was not added: {}", checkup.summary)).into());
    }
    let mut troubles = Vec::new();
    let past = journal_past(plan.policy(name)?, &checkup).unwrap_or_else(|error| {
        troubles.push(format!("Its past could not be read: {error:#}."));
        None
    });

    let _lock = Lock::take(&Folder::beside(place.config_path()))?;
    // Another `add` may have come first.
    let plan = Plan::new(name, &draft, place)?;
    let (policy, state_dir) = (plan.policy(name)?, &plan.config.state_dir);
    let known = events::replay(state_dir).ok().and_then(|mut it| it.ledger.processes.remove(name));
    let runs = past.as_ref().map(|past| runs_to_import(past, policy.min_age())).transpose()?;
    let runs = events::shortlist(runs.unwrap_or_default());
    plan.save(draft.may_hold_secret())?;
    let imported = match hand_over(Request::Import { process: name.clone(), runs }, &plan.config) {
        Ok(Handover::Taken(imported)) => Some(imported),
        Ok(Handover::Refused(why)) => {
            drop_in::delete(plan.drop_in.path())?;
            bail!("{name} was not added: {why}");
        }
        Err(error) => {
            troubles.push(format!("Its file is saved, but the rest may not be done: {error:#}."));
            None
        }
    };
    let added = Added {
        name,
        file: plan.drop_in.path(),
        new_main: plan.new_main.as_ref().map(Document::path),
        policy,
        checkup: &checkup,
        past: past.as_ref(),
        known: known.as_deref(),
        imported: imported.as_deref(),
        start: (!events::has_writer(state_dir)).then(|| place.start_command()),
        rejuvd: place.invocation(),
        troubles,
    };
    if args.json {
        return super::print_json(&added.json());
    }
    Ok(say!("{}", added.text(Style::of_stdout()))?)
}

/// The files to write, and the configuration that they are known to give.
struct Plan<'a> {
    main_path: &'a Path,
    new_main: Option<Document>,
    drop_in: Document,
    config: Config,
}

impl<'a> Plan<'a> {
    fn new(name: &str, draft: &Draft, place: &'a Place) -> Result<Self> {
        let (main_path, folder) = (place.config_file()?, Folder::beside(place.config_path()));
        trust::require_own_place("the configuration", folder.path())?;
        let new_main = is_gone(main_path).then(|| Document::new(main_path, STARTER));
        let files = match new_main.clone() {
            Some(main) => Files { main, drop_ins: folder.read_trusted()? },
            None => Files::read_trusted(main_path)?,
        };
        let fix = |mistake| BadInput(format!("fix the configuration first: {mistake}"));
        let state_dir = Config::of(&files).map_err(fix)?.state_dir;
        let state_dir = place.state_dir.clone().unwrap_or(state_dir);
        trust::require_own_folder(&state_dir)?;
        if new_main.is_some() && events::has_writer(&state_dir) {
            // With a starter in place of its file, it would drop all that it watches.
            bail!(
                "a daemon is running on {}, but {} does not exist: name the daemon's file with --config",
                state_dir.display(),
                main_path.display()
            );
        }
        let path = folder.file_for(name);
        refuse_taken(name, &path, &files)?;

        let with = |draft: &Draft| {
            let (mut files, drop_in) = (files.clone(), draft.document(&path));
            files.drop_ins.push(drop_in.clone());
            let config = Config { state_dir: state_dir.clone(), ..Config::of(&files)? };
            anyhow::Ok(Self { main_path, new_main: new_main.clone(), drop_in, config })
        };
        let plan = with(draft)?;
        if plan.policy(name)?.monitoring.forecast.is_some() {
            return Ok(plan);
        }
        // Left unset, it would only warn until the first crash.
        let mut draft = draft.clone();
        draft.set("forecast", "act")?;
        with(&draft)
    }

    fn policy(&self, name: &str) -> Result<&Policy, BadInput> {
        let policy = self.config.processes.get(name).map(|policy| &**policy);
        policy.ok_or_else(|| BadInput(control::no_such_process(name, [])))
    }

    fn save(&self, may_hold_secret: bool) -> Result<()> {
        let readers = Readers::of(self.main_path);
        self.new_main.iter().try_for_each(|main| drop_in::create(main, readers))?;
        let readers = if may_hold_secret { readers.without_others() } else { readers };
        drop_in::create(&self.drop_in, readers)
    }
}

fn refuse_taken(name: &str, path: &Path, files: &Files) -> Result<(), BadInput> {
    if let Some(file) = files.all().find(|file| file.process_names().iter().any(|it| it == name)) {
        let message = format!("`{name}` is there already: edit it, or choose another name");
        return Err(file.error_at(&["process", name], message));
    }
    if !is_gone(path) {
        let path = path.display();
        return Err(BadInput(format!("{path} exists: rename it, or choose another name")));
    }
    Ok(())
}

/// The runs of a unit, or of all that are in its pool. The check has looked through any alias.
fn journal_past(policy: &Policy, checkup: &Checkup) -> Result<Option<Past>> {
    let Target::Unit(target) = &policy.target else { return Ok(None) };
    let mut runs = Vec::new();
    for identity in &checkup.identities {
        if let Identity::Named(unit, _) = identity {
            let pasts = journal::read_live(Some(unit), target.manager == Manager::User)?;
            runs.extend(pasts.into_values().flat_map(|past| past.runs));
        }
    }
    Ok(Some(Past::new(runs, TimeUnit::Seconds, Vec::new())))
}

/// A run that goes on is left out of an import, since it is counted when it ends. But one that has
/// outlived every failure is the best sign that they are over, and without it the daemon would
/// restart a healthy service on the spot.
fn runs_to_import(past: &Past, min_age: Duration) -> Result<Vec<PastRun>, BadInput> {
    let oldest = past.oldest_failure().filter(|age| *age >= min_age.as_secs_f64());
    let mut past = past.clone();
    for run in &mut past.runs {
        run.running &= oldest.is_none_or(|oldest| run.age <= oldest);
    }
    ended_runs(&past, min_age)
}

enum Handover {
    Taken(Box<Imported>),
    /// The running daemon will not watch it.
    Refused(String),
}

/// An import of no runs still shows that the daemon has the process, and brings its decision.
fn hand_over(import: Request, config: &Config) -> Result<Handover> {
    let dir = &config.state_dir;
    if let Some(Reply::Refused { reason }) = control::ask(dir, &Request::Reload)? {
        return Ok(Handover::Refused(format!("the daemon refused to reload: {reason}")));
    }
    let reply = match control::ask(dir, &import)? {
        Some(reply) => reply,
        None => crate::daemon::stand_in(import, config)?,
    };
    match reply {
        Reply::Imported(imported) => Ok(Handover::Taken(imported)),
        Reply::Refused { .. } => Ok(Handover::Refused(format!(
            "the daemon on {} did not find the new file: name the daemon's own configuration \
             with --config, or restart the daemon if you have just upgraded rejuvd",
            dir.display()
        ))),
        other => Err(other.into_error()),
    }
}
