//! A state folder on a small tmpfs, in the private mounts of `.ci/with-systemd`.

use std::io::Write;
use std::process::Command;

use crate::common::systemd::tool;
use crate::common::*;

const CONFIG: &str = "[defaults]\non_event = ['sh', '-c', 'echo $REJUVD_TEXT >> told']
[process.calm]\ncommand = ['sh', '-c', 'echo $$ >> pids; exec sleep 600']\nmax_backoff = '100ms'";

struct Disk(String);

impl Disk {
    fn under(site: &Site) -> Self {
        let path = site.path("state").to_str().unwrap().to_string();
        std::fs::create_dir(&path).unwrap();
        tool("mount", &["-t", "tmpfs", "-o", "size=256k,mode=750", "tmpfs", &path]);
        Self(path)
    }

    fn fill(&self) {
        let mut file = std::fs::File::create(format!("{}/ballast", self.0)).unwrap();
        assert!(file.write_all(&vec![1; 1 << 20]).is_err());
    }

    fn free(&self) {
        std::fs::remove_file(format!("{}/ballast", self.0)).unwrap();
    }

    fn remount(&self, how: &str) {
        tool("mount", &["-o", &format!("remount,{how}"), &self.0]);
    }
}

impl Drop for Disk {
    fn drop(&mut self) {
        let _ = Command::new("umount").args(["--lazy", &self.0]).status();
    }
}

fn runs(site: &Site) -> usize {
    site.read("pids").lines().count()
}

/// Crashes the command until the alarm is out and once more, then mends the disk.
fn ride_out(site: &Site, earlier_runs: usize, error: &str, mend: impl FnOnce()) {
    wait_until("a run", || runs(site) > earlier_runs);
    let crash = || {
        let before = runs(site);
        signal(site.read("pids").lines().last().unwrap().parse().unwrap(), Signal::KILL);
        wait_until("a respawn", || runs(site) > before);
    };
    wait_until("the alarm", || {
        crash();
        site.read("told").contains(error)
    });
    crash();
    mend();
    site.nth("calm", "ready", runs(site));
    assert_eq!(site.events("calm", "failed").len(), runs(site) - earlier_runs - 1);
    assert!(site.nth("*", "alarm", 1).to_string().contains(error));
    crate::assert_serves(site);
    assert_eq!(stderr(&site.run(&["log"])), "");
    assert!(site.log().iter().zip(1..).all(|(event, seq)| event["seq"] == seq));
}

#[test]
#[ignore = "needs private mounts"]
fn a_disk_that_fills_up_costs_no_event() {
    let site = Site::new(CONFIG);
    let disk = Disk::under(&site);
    let _daemon = site.start();
    site.nth("calm", "ready", 1);
    disk.fill();
    ride_out(&site, 0, "No space left", || disk.free());
}

#[test]
#[ignore = "needs private mounts"]
fn a_disk_that_is_full_at_the_first_start_costs_no_event() {
    let site = Site::new(CONFIG);
    let disk = Disk::under(&site);
    disk.fill();
    let _daemon = site.start();
    ride_out(&site, 0, "No space left", || disk.free());
}

#[test]
#[ignore = "needs private mounts"]
fn a_disk_that_is_read_only_at_the_start_costs_no_event() {
    let site = Site::new(CONFIG);
    let disk = Disk::under(&site);
    let mut first = site.start();
    site.nth("calm", "ready", 1);
    wait_until("a run", || runs(&site) == 1);
    first.end(Signal::KILL);
    disk.remount("ro");
    let _daemon = site.start();
    ride_out(&site, 1, "Read-only", || disk.remount("rw"));
}
