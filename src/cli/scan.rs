use std::collections::{BTreeMap, BTreeSet};
use std::path::PathBuf;
use std::time::Duration;

use anyhow::{Result, bail};

use super::place::{Place, is_root};
use crate::backend::workloads::Survey;
use crate::backend::{container, kubernetes, systemd};
use crate::config::{Config, Manager, RuleKeys};
use crate::history::{Past, Service, journal};
use crate::report::{ContainerReport, Scan, Scanner, WorkloadReport};
use crate::text::count;
use crate::units::{TimeUnit, parse_duration, show_duration};

#[derive(clap::Args)]
pub struct Args {
    /// Look at your own user services, not the system's services and containers
    #[arg(long)]
    user: bool,
    /// Look only at the Kubernetes cluster of this file [default: also at that of KUBECONFIG or ~/.kube/config]
    #[arg(long, value_name = "FILE", conflicts_with = "user")]
    kubeconfig: Option<PathBuf>,
    /// How long to watch for growth, or 0 to skip that
    #[arg(long, value_name = "TIME", default_value = "10s", value_parser = parse_duration)]
    watch: Duration,
    /// Print JSON
    #[arg(long)]
    json: bool,
}

pub fn run(args: &Args, place: &Place) -> Result<()> {
    let mut unseen = Vec::new();
    let config = config(place, &mut unseen)?;
    let manager = if args.user { Manager::User } else { Manager::System };
    let rules = RuleKeys::default().for_analysis(TimeUnit::Seconds, None)?;
    let now = jiff::Timestamp::now();
    // Root's daemon cannot reach a user's services.
    let rejuvd = match args.user && place.config.is_none() {
        true => "rejuvd --config ~/.config/rejuvd/rejuvd.toml".into(),
        false => place.invocation(),
    };
    let scanner = Scanner { rules, rejuvd, config: &config, manager, watch: args.watch, now };
    let mut scan = Scan::new(args.watch, unseen);
    let has_cluster = !args.user && scan_cluster(args, &scanner, &mut scan)?;
    if args.kubeconfig.is_none() {
        scan_host(args, &scanner, &mut scan, has_cluster)?;
    }
    if args.json { super::print_json(&scan) } else { Ok(say!("{}", scan.text())?) }
}

/// Returns whether there was one to look at.
fn scan_cluster(args: &Args, scanner: &Scanner, scan: &mut Scan) -> Result<bool> {
    let survey = kubernetes::survey(&scanner.config.kubernetes, args.kubeconfig.as_deref());
    let survey = match crate::os::block_on(survey)? {
        Err(why) if args.kubeconfig.is_some() => bail!(
            "cannot look at the cluster: {why}. See whether `kubectl get pods` works with that kubeconfig"
        ),
        survey => survey.unwrap_or_else(|why| {
            scan.not_seen.push(format!("Kubernetes: {why}."));
            None
        }),
    };
    let Some(Survey { workloads, only_in }) = survey else { return Ok(false) };
    let others = only_in.map(|it| format!("Namespaces other than {it}: you may not list them."));
    scan.not_seen.extend(others);
    scan.not_seen.push("Growth in pods, and the crashes of pods that are gone.".into());
    let services = workloads.len();
    let reports = workloads.into_iter().filter_map(|seen| WorkloadReport::of(seen, scanner));
    scan.add_cluster(services, reports.collect());
    Ok(true)
}

fn scan_host(args: &Args, scanner: &Scanner, scan: &mut Scan, has_cluster: bool) -> Result<()> {
    let (config, manager, unseen) = (scanner.config, scanner.manager, &mut scan.not_seen);
    if !args.watch.is_zero() {
        note!("watching the running services for {}", show_duration(args.watch));
    }
    let containers = async {
        if args.user {
            return Ok(None);
        }
        container::survey::survey(config.containers.engine(), args.watch).await
    };
    let both = async { tokio::join!(systemd::survey::survey(manager, args.watch), containers) };
    let (loaded, containers) = crate::os::block_on(both)?;
    let containers = containers.unwrap_or_else(|why| {
        unseen.push(format!("Containers: {why}."));
        None
    });
    let (loaded, mut pasts) = match loaded {
        Ok(loaded) => (loaded, pasts(args.user, unseen)),
        Err(why) if containers.is_none() && !has_cluster => {
            unseen.iter().for_each(|text| note!("{text}"));
            return Err(why.into());
        }
        // Many hosts of containers have no systemd, and no container sees it.
        Err(why) => {
            unseen.extend(sd_notify::booted().unwrap_or(false).then(|| format!("Units: {why}.")));
            Default::default()
        }
    };
    let containers = containers.unwrap_or_default();
    let hidden = loaded.values().filter(|seen| seen.is_hidden).count()
        + containers.values().filter(|seen| seen.is_hidden).count();
    if args.watch.is_zero() {
        unseen.push("Growth: --watch is 0.".into());
    } else if hidden > 0 {
        let remedy = if is_root() { "" } else { " Run as root." };
        unseen.push(format!("The memory or open files of {}.{remedy}", count(hidden, "service")));
    }
    let units: BTreeSet<_> = loaded.keys().chain(pasts.keys()).cloned().collect();
    let services = units.len() + containers.len();
    let units = units.iter().filter_map(|unit| {
        let service = Service { unit: unit.clone(), user: args.user };
        scanner.examine(service, pasts.remove(unit), loaded.get(unit))
    });
    let containers =
        containers.into_iter().filter_map(|(name, seen)| ContainerReport::of(name, seen, scanner));
    scan.add_host(services, units.collect(), containers.collect());
    Ok(())
}

/// With the services that a daemon has found by their labels.
fn config(place: &Place, unseen: &mut Vec<String>) -> Result<Config> {
    let mut config = match Config::load(place.config_path()) {
        Ok(config) => config,
        Err(mistake) if place.config.is_some() => return Err(mistake.into()),
        Err(mistake) => {
            if !place.config_path().try_exists().is_ok_and(|exists| !exists) {
                unseen.push(format!("Which units rejuvd watches already: {mistake}."));
            }
            Config::empty(Default::default())
        }
    };
    config.set_discovered(place.ledger(None).iter().flat_map(|(_, ledger)| ledger.discovered()));
    Ok(config)
}

/// The journal's, by unit.
fn pasts(is_user: bool, unseen: &mut Vec<String>) -> BTreeMap<String, Past> {
    let journal = journal::read_live(None, is_user);
    match &journal {
        Err(error) => unseen.push(format!("Past crashes: {error:#}.")),
        Ok(pasts) if !pasts.is_empty() => {}
        Ok(_) if is_root() => unseen.push("Past crashes: the journal shows no service.".into()),
        Ok(_) => unseen.push(
            "Past crashes: the journal shows you no service. Run as root, or in the group \
             systemd-journal."
                .into(),
        ),
    }
    journal.into_iter().flatten().map(|(service, past)| (service.unit, past)).collect()
}
