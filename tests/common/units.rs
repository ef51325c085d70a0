//! A daemon that watches one unit, as the process `p`.

use serde_json::Value;

use super::systemd::Unit;
use super::{Daemon, Site};

pub const SLEEPER: &str = "ExecStart=/bin/sleep 600\nRestart=on-failure";
pub const NEVER: &str = "1h";

pub fn site_for(unit: &str, age: &str, more: &str) -> Site {
    Site::new(&format!(
        "[process.p]\nunit = '{unit}'\nestimator = 'fixed'\ninitial_age = '{age}'\n\
         min_age = '100ms'\nmax_backoff = '300ms'\n{more}"
    ))
}

pub fn watch(unit: &Unit, age: &str) -> (Site, Daemon) {
    let site = site_for(&unit.name, age, "");
    let daemon = site.start();
    site.nth("p", "ready", 1);
    (site, daemon)
}

#[track_caller]
pub fn assert_says(event: &Value, field: &str, words: &str) {
    assert!(event[field].as_str().unwrap().contains(words), "{event}");
}

#[track_caller]
pub fn assert_none(site: &Site, kinds: &[&str]) {
    for kind in kinds {
        assert_eq!(site.events("p", kind), Vec::<Value>::new());
    }
}

/// Lets the daemon restart a command twice, which outlasts any wait that it has for `p`.
pub fn outwait(site: &Site) {
    let clock = "[process.clock]\ncommand = ['sleep', '600']\nestimator = 'fixed'\n\
                 initial_age = '400ms'\nmin_age = '100ms'";
    site.write("rejuvd.toml", &format!("{}\n{clock}", site.read("rejuvd.toml")));
    site.nth("clock", "rejuvenated", 2);
}
