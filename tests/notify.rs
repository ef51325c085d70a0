//! `on_event` and `webhook`, with real commands and a server on loopback.

#![allow(clippy::unwrap_used)]

mod common;

use common::web::Web;
use common::*;
use serde_json::Value;

fn site(web: &Web, on_event: &str, keys: &str) -> Site {
    Site::new(&format!(
        "[defaults]\nwebhook = 'http://127.0.0.1:{}/hush'\non_event = ['sh', '-c', '{on_event}']
         [process.a]\n{keys}",
        web.port
    ))
}

#[test]
fn failures_and_alarms_reach_both_and_a_refusal_is_logged_without_the_path() {
    let web = Web::start();
    web.answer(500, "");
    let script = "cat >> stdin; echo $REJUVD_PROCESS $REJUVD_EVENT >> env";
    let site = site(&web, script, "command = ['false']\nmax_backoff = '50ms'");
    let _daemon = site.start();
    wait_until("the alarm", || site.read("env").contains("a alarm"));
    wait_until("the refusal", || site.read("daemon.log").contains("answered 500"));
    let request = web.requests().remove(0);
    let (head, body) = request.split_once("\r\n\r\n").unwrap();
    assert!(head.starts_with("POST /hush ") && head.contains("application/json"), "{head}");
    assert_eq!(site.read("stdin").lines().next(), Some(body));
    let event: Value = serde_json::from_str(body).unwrap();
    assert_eq!(event["event"], "failed");
    assert!(event["text"].as_str().unwrap().contains("exited with status 1"), "{event}");
    assert!(!site.read("daemon.log").contains("hush"));
}

#[test]
fn a_hung_webhook_holds_up_neither_restarts_nor_the_command_nor_the_exit() {
    let web = Web::start();
    let keys =
        "command = ['sleep', '600']\nestimator = 'fixed'\nmin_age = '50ms'\ninitial_age = '50ms'";
    let site = site(&web, "echo $REJUVD_EVENT >> env", keys);
    let mut daemon = site.start();
    wait_until("restarts", || {
        site.read("env").starts_with(&"rejuvenated\nrestart_ended\n".repeat(3))
    });
    assert!(web.requests().len() < 6);
    assert!(daemon.end(Signal::TERM).success());
    assert!(site.read("daemon.log").contains("`webhook` is too slow: dropped"));
}

#[test]
fn the_command_of_a_level_is_reported_with_what_came_of_it() {
    let web = Web::start();
    let keys = "command = ['sleep', '600']\nmin_age = '50ms'\nsample_every = '100ms'
        levels = [{ name = 'trim', reading = 'threads', above = 1, command = ['true'] }]";
    let site = site(&web, "echo \"$REJUVD_EVENT $REJUVD_TEXT\" >> env", keys);
    let _daemon = site.start();
    wait_until("the alarm", || site.read("env").contains("alarm"));
    let told = site.read("env");
    let [started, settled, _] = told.lines().collect::<Vec<_>>()[..] else { panic!("{told}") };
    assert!(started.starts_with("action_started") && started.contains("given a command"), "{told}");
    assert!(settled.starts_with("action_settled") && settled.contains("did not help"), "{told}");
}
