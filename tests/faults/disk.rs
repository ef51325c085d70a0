//! A state folder on a small file system, in the private mounts of `.ci/with-systemd`.

use std::io::Write;
use std::process::Command;

use crate::common::systemd::tool;
use crate::common::*;

const CONFIG: &str = "[defaults]\non_event = ['sh', '-c', 'echo $REJUVD_TEXT >> told']
[process.calm]\ncommand = ['sh', '-c', 'echo $$ >> pids; exec sleep 600']\nmax_backoff = '100ms'";

struct Disk(String);

impl Disk {
    fn under(site: &Site) -> Self {
        Self::mount(site, &["-t", "tmpfs", "-o", "size=256k,mode=750", "tmpfs"])
    }

    /// Unlike tmpfs, ext4 refuses writes to an immutable file that is open already.
    fn ext4_under(site: &Site) -> Self {
        let image = site.path("image").to_str().unwrap().to_string();
        tool("mkfs.ext4", &["-q", &image, "4M"]);
        Self::mount(site, &["-o", "loop", &image])
    }

    fn mount(site: &Site, source: &[&str]) -> Self {
        let path = site.path("state").to_str().unwrap().to_string();
        std::fs::create_dir(&path).unwrap();
        tool("mount", &[source, &[&path]].concat());
        Self(path)
    }

    fn fill(&self) {
        let mut file = std::fs::File::create(format!("{}/ballast", self.0)).unwrap();
        assert!(file.write_all(&vec![1; 1 << 20]).is_err());
    }

    fn free(&self) {
        std::fs::remove_file(format!("{}/ballast", self.0)).unwrap();
    }

    /// A remount is refused while the log is open, but the folder and its files can be made
    /// immutable.
    fn set_attribute(&self, change: &str) {
        let files = std::fs::read_dir(&self.0).unwrap().map(|entry| entry.unwrap().path());
        for path in files.filter(|path| path.is_file()).chain([self.0.clone().into()]) {
            tool("chattr", &[change, path.to_str().unwrap()]);
        }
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
    ride_out(&site, 0, "No space left", || {
        assert_eq!(site.json(&["status"])["log_failing"], true);
        disk.free();
    });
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

#[test]
#[ignore = "needs private mounts and a loop device"]
fn a_disk_that_turns_read_only_costs_no_event() {
    let site = Site::new(CONFIG);
    let disk = Disk::ext4_under(&site);
    let _daemon = site.start();
    site.nth("calm", "ready", 1);
    disk.set_attribute("+i");
    ride_out(&site, 0, "Operation not permitted", || disk.set_attribute("-i"));
}
