//! The command line: one small file for each command.

/// Prints to standard output. Unlike `println!`, it does not panic on a closed pipe.
macro_rules! say {
    ($($format:tt)*) => {{
        use std::io::Write;
        writeln!(std::io::stdout(), $($format)*)
    }};
}

/// Prints to standard error, where a failure to print has nowhere left to be reported.
macro_rules! note {
    ($($format:tt)*) => {{
        use std::io::Write;
        let _ = writeln!(std::io::stderr(), "rejuvd: {}", crate::text::printable(&format!($($format)*)));
    }};
}

mod add;
mod advise;
mod backtest;
mod check;
mod control;
mod demo;
mod drop_in;
mod explain;
mod fleet;
mod generate;
mod graph;
mod import;
mod job;
mod leak;
mod log;
mod page;
mod past;
mod place;
mod plan;
mod progress;
mod prometheus;
mod recording;
mod remove;
mod report;
mod run;
mod scan;
mod screen;
mod settings;
mod simulate;
mod since;
mod status;
mod tips;

use std::io::{ErrorKind, Write};
use std::process::ExitCode;

use anyhow::Result;
use clap::{Parser, Subcommand};

use crate::daemon::heap;
use crate::policy::Control;
use crate::text::BadInput;

/// Restarts aging services at the age that costs least, learned from their own failures
#[derive(Parser)]
#[command(name = "rejuvd", version, max_term_width = 100)]
struct Cli {
    #[command(subcommand)]
    command: Command,
    #[command(flatten)]
    place: place::Place,
}

#[derive(Subcommand)]
enum Command {
    /// Watch the real daemon learn from a child that really leaks
    Demo(demo::Args),
    /// Start watching a systemd unit, a container or a command. This is the whole set-up
    Add(add::Args),
    /// Stop watching a process that was added. A unit keeps running, and the history stays
    Remove(remove::Args),
    /// Run the daemon, or supervise one command with no file
    Run(run::Args),
    /// Validate the configuration, and see whether each process can be found and restarted
    Check(check::Args),
    /// Show what is happening
    Status(status::Args),
    /// Draw the memory of recent runs, with their crashes and restarts
    Graph(graph::Args),
    /// Show why a process is restarted when it is, and what would change that
    Explain(explain::Args),
    /// Show what has happened
    Log(log::Args),
    /// Write a page with plots of each process, to open in a browser
    Report(report::Args),
    /// Restart a process now, with its hooks, and wait for the result
    Restart(control::RestartArgs),
    /// Make no planned restart of a process for a while
    Pause(control::PauseArgs),
    /// End a pause
    Resume(control::ResumeArgs),
    /// Stop counting a host of the fleet that is gone for good
    Drop(fleet::DropArgs),
    /// Stop learning from a process's past runs. Nothing is deleted
    Forget(control::Args),
    /// Make the daemon read its configuration again
    Reload(control::Format),
    /// List the services that crash or grow, with the command that adds each. It changes nothing
    Scan(scan::Args),
    /// Answer "what if": replay a service's recorded runs or a graph of memory, with any settings
    Backtest(backtest::Args),
    /// Find the best restart age from past runs, with no daemon
    Advise(advise::Args),
    /// Give a process its past runs, from a file or the journal
    Import(import::Args),
    /// Compare the policies on a known law of lifetimes, or on resampled past runs
    Simulate(simulate::Args),
    /// Solve a model of an age, a queue, a job or levels, which you write in a file
    Plan(plan::Args),
    /// Run a finite job: rejuvenate it at its points, and start it over if it fails
    Job(job::Args),
    /// Write out the unit file, a starter configuration, its schema, man pages or completions
    #[command(subcommand)]
    Generate(generate::What),
    /// The demo's leaking child
    #[command(hide = true)]
    Leak(leak::Args),
}

/// Runs the `rejuvd` program with this process's arguments.
pub fn main() -> ExitCode {
    #[cfg(feature = "fit")]
    if let Ok(Ok(tried)) = std::env::var("REJUVD_FITTED").map(|it| serde_json::from_str(&it)) {
        crate::model::fitted::TRIED.get_or_init(|| tried);
    }
    let Cli { command, place } = parse().unwrap_or_else(|error| {
        let words = std::env::args_os().map(|word| word.to_string_lossy().into_owned());
        tips::improve(error, &Vec::from_iter(words)).exit()
    });
    let outcome = match command {
        // Apart from the rest, whose large frame the daemon would keep on its stack for life.
        Command::Run(args) => run::run(args, &place),
        other => dispatch(other, &place),
    };
    let Err(error) = outcome else { return ExitCode::SUCCESS };
    // A reader such as `head` has seen enough.
    if error
        .downcast_ref::<std::io::Error>()
        .is_some_and(|error| error.kind() == ErrorKind::BrokenPipe)
    {
        return ExitCode::SUCCESS;
    }
    note!("{error:#}");
    ExitCode::from(if error.is::<BadInput>() { 2 } else { 1 })
}

#[inline(never)]
fn dispatch(command: Command, place: &place::Place) -> Result<()> {
    match command {
        Command::Demo(args) => demo::run(&args),
        Command::Add(args) => add::run(&args, place),
        Command::Remove(args) => remove::run(&args, place),
        Command::Run(args) => run::run(args, place),
        Command::Check(args) => check::run(&args, place),
        Command::Status(args) => status::run(&args, place),
        Command::Graph(args) => graph::run(&args, place),
        Command::Explain(args) => explain::run(&args, place),
        Command::Log(args) => log::run(&args, place),
        Command::Report(args) => report::run(&args, place),
        Command::Restart(args) => control::restart(&args, place),
        Command::Pause(args) => control::pause(&args, place),
        Command::Resume(args) => control::resume(&args, place),
        Command::Drop(args) => fleet::drop_host(&args, place),
        Command::Forget(args) => control::tell(&args, Control::Forget, place),
        Command::Reload(format) => control::reload(&format, place),
        Command::Scan(args) => scan::run(&args, place),
        Command::Backtest(args) => backtest::run(&args, place),
        Command::Advise(args) => advise::run(args, place),
        Command::Import(args) => import::run(&args, place),
        Command::Simulate(args) => simulate::run(&args),
        Command::Plan(args) => plan::run(&args),
        Command::Job(args) => job::run(&args, place),
        Command::Generate(what) => generate::run(&what, place),
        Command::Leak(args) => leak::run(&args),
    }
}

/// The daemon lives on for months, and should not keep the memory that this takes.
fn parse() -> Result<Cli, clap::Error> {
    if !std::env::args_os().any(|word| word == "run") {
        return Cli::try_parse();
    }
    heap::keep_small();
    heap::on_passing_thread(Cli::try_parse)
}

fn print_json(value: &impl serde::Serialize) -> Result<()> {
    let mut out = std::io::BufWriter::with_capacity(1 << 16, std::io::stdout().lock());
    serde_json::to_writer(&mut out, value).map_err(std::io::Error::from)?;
    writeln!(out)?;
    Ok(out.flush()?)
}
