//! A journal, or the daemon itself, that stands still.

use crate::common::systemd::{Unit, exclusive, journal, systemctl};
use crate::common::*;
use crate::{SLEEPER, assert_serves};

/// The throw-away systemd's journald, which goes on when this is dropped.
struct StalledJournal;

impl StalledJournal {
    fn new() -> Self {
        systemctl(&["kill", "--signal=STOP", "systemd-journald.service"]);
        Self
    }
}

impl Drop for StalledJournal {
    fn drop(&mut self) {
        systemctl(&["kill", "--signal=CONT", "systemd-journald.service"]);
    }
}

#[test]
#[ignore = "needs a real systemd"]
fn a_stalled_journal_holds_up_nothing_and_loses_only_output() {
    let _turn = exclusive();
    let site = Site::new(&format!(
        "{SLEEPER}[process.loud]\ndirectory = '{{dir}}'\ncommand = ['sh', '-c', \
         'until [ -e go ]; do sleep 0.05; done; yes $(seq -s- 999) | head -c 30000000; touch over; sleep 600']"
    ));
    let (program, config) = (binary(), site.path("rejuvd.toml"));
    let run = format!("Type=notify\nExecStart={} run -c {}", program.display(), config.display());
    let daemon = Unit::start("stalled", &run);
    site.nth("calm", "ready", 1);
    let stall = StalledJournal::new();
    site.write("go", "");
    wait_until("the flood to be taken", || site.path("over").exists());
    assert_serves(&site);
    drop(stall);

    let from = format!("_PID={}", daemon.pid());
    let failure = [from.as_str(), "REJUVD_PROCESS=calm", "REJUVD_EVENT=failed"];
    wait_until("the failure in the journal", || journal(&failure).len() == 1);
    wait_until("the count of what was dropped", || {
        let warnings = journal(&[&from, "PRIORITY=4"]);
        warnings.iter().any(|entry| entry["MESSAGE"].to_string().contains("did not take"))
    });
}

#[test]
fn status_reads_a_long_log_itself_when_the_daemon_is_stuck() {
    let site = Site::new(SLEEPER);
    let daemon = site.start();
    let pid = pid_of(&site.nth("calm", "started", 1));
    signal(daemon.pid(), Signal::STOP);
    // Blank lines are passed over, but make the segment long enough to ask the daemon.
    let segment = "state/events-00000001.jsonl";
    site.write(segment, &(site.read(segment) + &" ".repeat(3 << 20) + "\n"));
    assert_eq!(site.json(&["status"])["processes"][0]["pid"], pid);
}
