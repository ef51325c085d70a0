//! A real Prometheus on a free port of loopback.

use std::process::Command;

use super::{Daemon, Site, wait_for};

/// Its data is in the site's folder `data`. Returns once it answers, with its address.
pub fn start(site: &Site, config: &str) -> (Daemon, String) {
    site.write("prometheus.yml", config);
    let mut prometheus = Command::new("prometheus");
    prometheus.current_dir(site.path("")).args([
        "--config.file=prometheus.yml",
        "--storage.tsdb.path=data",
        "--web.listen-address=127.0.0.1:0",
    ]);
    let server = site.spawn(prometheus);
    let address = wait_for("Prometheus", || {
        let log = Some(site.read("daemon.log")).filter(|log| log.contains("Server is ready"))?;
        Some(log.split("msg=\"Listening on\" address=").nth(1)?.lines().next()?.to_string())
    });
    (server, address)
}
