//! Levels and limits, on real processes.

#![allow(clippy::unwrap_used)]

mod common;

use common::*;

/// Holds 40 files open, and closes them on SIGUSR1.
const HOARDER: &str = r#"
trap 'for fd in $(seq 10 49); do eval "exec $fd<&-"; done' USR1
trap 'echo hup >> trace' HUP
for fd in $(seq 10 49); do eval "exec $fd</dev/null"; done
while :; do sleep 0.05; done
"#;

fn site(levels: &str) -> Site {
    let site = Site::new(&format!(
        "[process.a]\ncommand = ['bash', 'hoarder']\nmin_age = '500ms'\nsample_every = '50ms'\n{levels}"
    ));
    site.write("hoarder", HOARDER);
    site
}

#[test]
fn a_signal_recovers_and_the_run_goes_on() {
    let site = site("levels = [{ reading = 'fds', above = 40, signal = 'USR1', settle = '1s' }]");
    let _daemon = site.start();
    let settled = site.nth("a", "action_settled", 1);
    assert_eq!(settled["effect"], "helped", "{settled}");
    assert!(settled["recovered"].as_f64().unwrap() >= 30.0, "{settled}");
    assert_eq!(site.nth("a", "level_left", 1)["cause"], "action");
    assert_eq!(site.events("a", "started").len(), 1);
}

#[test]
fn it_escalates_to_a_stand_in_for_a_reboot_which_the_next_daemon_does_not_repeat() {
    let site = site(
        "levels = [
            { name = 'reload', reading = 'fds', above = 20, signal = 'HUP' },
            { name = 'restart', reading = 'fds', above = 500, restart = true },
            { name = 'last', reading = 'fds', above = 900, command = ['sh', '-c', 'echo $REJUVD_LEVEL $REJUVD_READING $REJUVD_ABOVE >> trace'] },
        ]",
    );
    let mut daemon = site.start();
    site.nth("a", "alarm", 1);
    assert_eq!(site.read("trace"), "hup\nlast fds 20\n");
    assert!(stdout(&site.run(&["status"])).contains("at `reload` for"));
    daemon.end(Signal::TERM);
    let _daemon = site.start();
    site.nth("a", "alarm", 2);
    assert_eq!(site.read("trace"), "hup\nlast fds 20\n");
}
