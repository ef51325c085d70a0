//! Containers on real engines. All but `no_engine` need root, Docker and Podman, so `.ci/run` runs them.

#![allow(clippy::unwrap_used)]

#[path = "../common/mod.rs"]
mod common;

mod commands;
mod endings;
mod engine_restarts;
mod health;
mod labels;
mod no_engine;
mod pools;
mod readings;
mod restarts;

use common::containers::Engine;
use common::units::site_for;
use common::{Daemon, Site};

const ALWAYS: &str = "--restart=unless-stopped";

/// Watches it as `p`. No planned restart comes by itself.
fn site(engine: &Engine, target: &str, keys: &str) -> Site {
    let site = site_for("any", "1h", &format!("{}\n{keys}", engine.key()));
    let key = if target.contains('/') { "compose" } else { "container" };
    let text = site.read("rejuvd.toml").replace("unit = 'any'", &format!("{key} = '{target}'"));
    site.write("rejuvd.toml", &text);
    site
}

fn watch(engine: &Engine, target: &str, keys: &str) -> (Site, Daemon) {
    let site = site(engine, target, keys);
    let daemon = site.start();
    site.nth("p", "ready", 1);
    (site, daemon)
}

/// Runs each test on both engines.
#[macro_export]
macro_rules! on_both {
    ($($test:ident)*) => {$(
        mod $test {
            use $crate::common::containers::Engine;

            #[test]
            #[ignore = "needs Docker"]
            fn on_docker() {
                super::$test(&Engine::docker());
            }

            #[test]
            #[ignore = "needs Podman"]
            fn on_podman() {
                super::$test(&Engine::podman());
            }
        }
    )*};
}
