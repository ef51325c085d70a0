//! Readings from a service's Prometheus page and from its health check, and what `check` says of them.

#![allow(clippy::unwrap_used)]

mod common;

use common::services::await_reading;
use common::web::Web;
use common::*;

const SLEEPER: &str = "[process.p]\ncommand = ['sleep', '600']\nsample_every = '100ms'";

fn site(web: &Web, keys: &str) -> Site {
    Site::new(&format!("{SLEEPER}\nmetrics_url = 'http://127.0.0.1:{}/m'\n{keys}", web.port))
}

fn page(seconds: u32, requests: u32) -> String {
    format!(
        "go_memstats_heap_alloc_bytes 5e6\ngo_gc_gomemlimit_bytes 8e6\n\
         http_request_duration_seconds_sum {seconds}\nhttp_request_duration_seconds_count {requests}\n"
    )
}

#[test]
fn a_page_gives_three_readings_which_are_unknown_while_it_hangs() {
    let web = Web::start();
    web.answer(200, &page(100, 10));
    let site = site(&web, "onset = { reading = 'latency', above = '2s' }");
    let _daemon = site.start();
    assert_eq!(await_reading(&site, "p", "heap", |_| true), (5e6, Some(8e6)));
    assert!(site.status("p")["readings"]["latency"].is_null(), "there was no request");
    web.answer(200, &page(112, 14));
    assert_eq!(site.nth("p", "aged", 1)["value"], 3.0);
    await_reading(&site, "p", "counter", |count| count == 4.0);
    web.hang();
    wait_until("the heap to be unknown, and memory not", || {
        let readings = &site.status("p")["readings"];
        readings["heap"].is_null() && readings["memory"]["value"].is_number()
    });
}

#[test]
fn each_member_has_its_own_page_and_an_explicit_counter_wins() {
    let web = Web::start();
    web.answer(200, &page(1, 1));
    let site = Site::new(&format!(
        "{SLEEPER}\nreplicas = 2\nmetrics_url = 'http://127.0.0.1:{}/{{member}}'\n\
         counter = {{ command = ['echo', '7'], gauge = true }}",
        web.port
    ));
    let _daemon = site.start();
    await_reading(&site, "p", "heap", |_| true);
    for _ in 0..5 {
        web.await_more(1);
        let count = site.status("p")["readings"]["counter"]["value"].as_f64();
        assert!(count.is_none_or(|count| count == 7.0), "{count:?}");
    }
    await_reading(&site, "p", "counter", |count| count == 7.0);
    let asked = |path| web.requests().iter().any(|request| request.starts_with(path));
    wait_until("both pages", || asked("GET /1 ") && asked("GET /2 "));
}

#[test]
fn with_no_timer_on_the_page_latency_is_the_time_of_a_check_after_the_first() {
    let web = Web::start();
    web.answer(200, "up 1\n");
    let check = "if [ -e {dir}/warm ]; then sleep 0.2; else sleep 4; touch {dir}/warm; fi";
    let health =
        format!("health = {{ command = ['sh', '-c', '{check}'], every = '10ms', timeout = '1m' }}");
    let site = site(&web, &format!("{health}\nonset = {{ reading = 'latency', above = '1ms' }}"));
    let _daemon = site.start();
    let first = site.nth("p", "aged", 1)["value"].as_f64().unwrap();
    assert!((0.15..4.0).contains(&first), "{first}");
}

#[test]
fn the_time_of_an_http_check_is_a_reading() {
    let web = Web::start();
    web.answer(200, "");
    let site = Site::new(&format!(
        "{SLEEPER}\n\
         health = {{ http = 'http://127.0.0.1:{}/', every = '20ms' }}",
        web.port
    ));
    let _daemon = site.start();
    await_reading(&site, "p", "latency", |mean| mean > 0.0 && mean < 1.0);
}

#[test]
fn check_says_what_a_page_gives_or_what_to_do_about_it() {
    let web = Web::start();
    let site = site(&web, "limits = [{ reading = 'counter', above = 9 }]");
    for (status, body, words) in [
        (200, page(1, 1).as_str(), "heap: 4.77 MiB of 7.63 MiB, from go_memstats_heap_alloc_bytes"),
        (200, &page(1, 1), "latency: from http_request_duration_seconds"),
        (200, "up 1\n", "none of the usual names"),
        (404, "", "answered 404 Not Found: start the service, or correct `metrics_url`"),
    ] {
        web.answer(status, body);
        let output = site.run(&["check"]);
        assert!(output.status.success() && stdout(&output).contains(words), "{}", stdout(&output));
    }
}

#[test]
fn check_lists_the_readings_of_a_command_that_a_daemon_runs() {
    let site = Site::new(SLEEPER);
    let found = || site.json(&["check"])["processes"][0]["readings"].clone();
    assert_eq!(found(), serde_json::json!([]));
    let _daemon = site.start();
    site.nth("p", "started", 1);
    let names = Vec::from_iter(found().as_array().unwrap().iter().map(|it| it["reading"].clone()));
    assert_eq!(names, ["memory", "cpu", "fds", "threads"]);
}
