//! Tools that move, cut or delete the files of a running daemon.

use std::process::Command;

use crate::common::*;
use crate::{SLEEPER, assert_serves};

#[test]
fn a_log_that_is_rotated_or_replaced_loses_neither_the_state_nor_what_follows() {
    for rotation in [
        "mv $0 $0.1 && touch $0",
        "mv $0 $0.1",
        "cp $0 $0.1 && : > $0",
        "head -n 2 $0 > copy && mv copy $0",
        "find . -maxdepth 1 ! -type d -delete",
        "mv ../state ../old",
    ] {
        let site = Site::new(SLEEPER);
        let mut daemon = site.start();
        signal(pid_of(&site.nth("calm", "started", 1)), Signal::KILL);
        site.nth("calm", "version", 1);
        site.nth("calm", "ready", 2);
        let mut shell = Command::new("sh");
        shell.args(["-c", rotation, "events-00000001.jsonl"]).current_dir(site.path("state"));
        assert!(shell.status().unwrap().success());
        site.nth("calm", "checkpoint", 1);
        wait_until("the socket to be back", || site.path("state/control").exists());
        assert_eq!(site.json(&["restart", "calm"])["ok"], true, "{rotation}");
        assert_serves(&site);
        daemon.end(Signal::KILL);
        let status = &site.json(&["status"])["processes"][0];
        assert_eq!([&status["failed"], &status["rejuvenated"]], [2, 2], "{rotation}");
        assert_eq!(stderr(&site.run(&["log"])), "", "{rotation}");
    }
}
