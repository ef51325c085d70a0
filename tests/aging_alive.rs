//! Real processes that age without crashing: they run out of files, exit cleanly, or get slower.

#![allow(clippy::unwrap_used)]

mod common;

use common::{Site, is_alive, pid_of, stdout, wait_until};

/// `stay`, `exit` or `worker`. In the last, one of three workers leaks, and notes how long it has
/// been out of files.
const OUT_OF_FILES: &str = r#"
import os, resource, sys, time
resource.setrlimit(resource.RLIMIT_NOFILE, (100, 100))
mode, note = sys.argv[1], open(sys.argv[2], "w", buffering=1)
if mode == "worker":
    leaks = next((number == 0 for number in range(3) if os.fork() == 0), False)
    while not leaks:
        time.sleep(600)
while True:
    time.sleep(0.03)
    try:
        os.open("/dev/null", os.O_RDONLY)
    except OSError:
        if mode == "exit":
            sys.exit(0)
        print("full", file=note)
"#;

/// Each answer takes 20 ms more for each second of its age.
const SLOW: &str = r#"
import sys, time
time.sleep(0.1 + (time.time() - float(open(sys.argv[1]).read())) / 50)
"#;

fn out_of_files(name: &str, mode: &str, keys: &str) -> String {
    let command = format!("['python3', '{{dir}}/files.py', '{mode}', '{{dir}}/{name}.txt']");
    format!(
        "[process.{name}]\ncommand = {command}\nsample_every = '100ms'\nmin_age = '1s'\n{keys}\n"
    )
}

#[test]
fn a_process_that_stays_out_of_files_is_replaced_but_not_for_one_worker_or_while_observing() {
    let processes =
        [("pool", "worker", ""), ("seen", "stay", "mode = 'observe'"), ("p", "stay", "")];
    let site =
        Site::new(&processes.map(|(name, mode, keys)| out_of_files(name, mode, keys)).concat());
    site.write("files.py", OUT_OF_FILES);
    let _daemon = site.start();
    let failure = site.nth("p", "failed", 1);
    assert_eq!((&failure["kind"], &failure["hung"]), (&"used_up".into(), &true.into()));
    site.nth("p", "rejuvenated", 1);
    site.await_alarm("seen", "stays at a limit");
    assert!(is_alive(pid_of(&site.nth("seen", "started", 1))));
    wait_until("20 s out of files", || site.read("pool.txt").lines().count() > 670);
    assert_eq!((site.events("pool", "failed").len(), site.events("p", "failed").len()), (0, 1));
}

#[test]
fn status_0_at_the_limit_is_a_failure_unless_the_key_says_otherwise() {
    let site = Site::new(
        &(out_of_files("p", "exit", "") + &out_of_files("q", "exit", "clean_exit = 'stop'")),
    );
    site.write("files.py", OUT_OF_FILES);
    let _daemon = site.start();
    let cause = site.nth("p", "failed", 1)["cause"].to_string();
    assert!(cause.contains("status 0 when the number of open files was at its limit"), "{cause}");
    site.nth("q", "stopped", 1);
    assert!(site.events("q", "failed").is_empty());
}

#[test]
fn a_health_check_that_gets_slower_is_reported_and_with_a_cost_brings_a_restart_that_helps() {
    let config = "[process.p]\ncommand = ['sh', '-c', 'date +%s.%N > {dir}/born; exec sleep 600']
        sample_every = '200ms'\nmin_age = '1s'
        health = { command = ['python3', '-S', '{dir}/slow.py', '{dir}/born'], every = '200ms', timeout = '10s' }\n";
    let site = Site::new(config);
    site.write("slow.py", SLOW);
    let _daemon = site.start();
    site.nth("p", "slowing", 1);
    for command in ["status", "explain"] {
        assert!(
            stdout(&site.run(&[command, "p"])).contains("it gets slower with age"),
            "{command}"
        );
    }
    assert!(site.events("p", "restarting").is_empty());
    site.configure(&format!("{config}slow_cost_rate = 300"));
    assert!(site.nth("p", "restarting", 1)["reason"].to_string().contains("slower"));
    assert_eq!(site.nth("p", "latency_compared", 1)["helped"], true);
}
