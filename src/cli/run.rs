use std::path::Path;
use std::sync::Arc;

use anyhow::Result;

use super::place::{self, Place};
use crate::backend;
use crate::config::{
    Amount, Argv, CleanExit, ClockChoice, Config, ForecastMode, Keys, Mode, Policy, Quantity,
    RuleKeys, Span, StopSignal, Url, check_name, default_state_dir,
};
use crate::daemon::heap::on_passing_thread;
use crate::daemon::{self, Source};
use crate::text::BadInput;

#[derive(clap::Args)]
pub struct Args {
    /// A command to supervise, with no configuration file. It lives and dies with rejuvd
    #[arg(last = true)]
    command: Vec<String>,
    /// Watch the containers that have the label rejuvd.enable=true. It needs no configuration file
    #[arg(long, conflicts_with = "command")]
    discover: bool,
    /// The command's name in the log [default: the program's name]
    #[arg(long, requires = "command")]
    name: Option<String>,
    /// Whether to make planned restarts [default: act]
    #[arg(long, requires = "command")]
    mode: Option<Mode>,
    /// The signal that asks the command to stop [default: TERM]
    #[arg(long, requires = "command", value_name = "SIGNAL")]
    stop_signal: Option<StopSignal>,
    /// The time from the stop signal to SIGKILL [default: 30s]
    #[arg(long, requires = "command", value_name = "TIME")]
    stop_timeout: Option<Span>,
    /// What age is counted in [default: auto]
    #[arg(long, requires = "command")]
    clock: Option<ClockChoice>,
    /// What to do when a reading heads for a limit [default: warn, until a failure confirms it]
    #[arg(long, requires = "command")]
    forecast: Option<ForecastMode>,
    /// How often readings are taken [default: 10s]
    #[arg(long, requires = "command", value_name = "TIME")]
    sample_every: Option<Span>,
    /// A limit on memory for the forecast, such as 2GiB. It is not enforced
    #[arg(long, requires = "command", value_name = "SIZE")]
    memory_limit: Option<Quantity>,
    /// The heap's maximum, where the runtime does not tell it
    #[arg(long, requires = "command", value_name = "SIZE")]
    heap_limit: Option<Quantity>,
    /// The command's own Prometheus page, for its heap, its latency and its count of requests
    #[arg(long, requires = "command", value_name = "URL")]
    metrics_url: Option<String>,
    /// What an exit with status 0 counts as [default: auto]
    #[arg(long, requires = "command")]
    clean_exit: Option<CleanExit>,
    /// Cost of an hour at twice the latency of a fresh run [default: 0]
    #[arg(long, requires = "command", value_name = "COST")]
    slow_cost_rate: Option<Amount>,
    #[command(flatten)]
    rules: RuleKeys,
}

pub fn run(args: Args, place: &Place) -> Result<()> {
    let _logging = daemon::logging::init();
    if !args.command.is_empty() {
        return start(one_command(args, place)?, None);
    }
    if args.rules != RuleKeys::default() {
        let message = "policy flags go with `-- COMMAND`: for the daemon, put the keys in its file";
        return Err(BadInput(message.into()).into());
    }
    let flags = place.flags(args.discover);
    if args.discover && !place.has_config() {
        return start(flags.apply(Config::empty(default_state_dir())), None);
    }
    let (source, config) = on_passing_thread(|| Source::open(place.config_path(), flags.clone()))?;
    start(config, Some(source))
}

fn start(config: Config, source: Option<Source>) -> Result<()> {
    crate::trust::require_own_folder(&config.state_dir)?;
    daemon::run(config, source)
}

// Inlined, its locals would stay on the stack for as long as the daemon runs.
#[inline(never)]
fn one_command(args: Args, place: &Place) -> Result<Config, BadInput> {
    if place.config.is_some() {
        return Err(BadInput("give --config or `-- COMMAND`, not both".into()));
    }
    let argv = Argv::new(args.command.clone()).map_err(BadInput::new)?;
    let program =
        Path::new(&argv.program).file_name().map(|name| name.to_string_lossy().into_owned());
    let name =
        args.name.or(program.filter(|name| check_name(name).is_ok())).unwrap_or("command".into());
    check_name(&name)?;
    // Not by clap, whose error would quote a password.
    let metrics_url = args.metrics_url.as_deref().map(Url::new).transpose();
    let keys = Keys {
        metrics_url: metrics_url.map_err(|why| BadInput(format!("--metrics-url: {why}")))?,
        heap_limit: args.heap_limit,
        command: Some(argv),
        mode: args.mode,
        stop_signal: args.stop_signal,
        stop_timeout: args.stop_timeout,
        clock: args.clock,
        forecast: args.forecast,
        sample_every: args.sample_every,
        memory_limit: args.memory_limit,
        clean_exit: args.clean_exit,
        slow_cost_rate: args.slow_cost_rate,
        objective: args.rules.objective,
        ..Keys::default()
    };
    let mut policy = Policy::new(keys, &Keys::default())?;
    policy.rules = args.rules.for_daemon()?.into();
    // A typing mistake should end here, not be tried again for ever.
    if let Ok(checkup) = crate::os::block_on(backend::check(&policy))
        && !checkup.ok
    {
        return Err(BadInput(checkup.summary));
    }
    let state_dir =
        place.state_dir.clone().unwrap_or_else(|| place::command_state(&name, &args.command));
    tracing::info!(
        "{name} lives and dies with this rejuvd; its history is in {}",
        state_dir.display()
    );
    let mut config = Config::empty(state_dir);
    config.processes.insert(name, Arc::new(policy));
    Ok(config)
}
