//! Debian's gunicorn and php-fpm under load, with workers that leak. `benches/workers.py` is the long version.

#![allow(clippy::unwrap_used)]

mod common;

use std::io::{Read, Write};
use std::net::TcpStream;
use std::sync::atomic::{AtomicBool, AtomicU32, Ordering::Relaxed};
use std::time::Duration;

use common::systemd::{Unit, shared};
use common::*;

const SERVE: &str = concat!(env!("CARGO_MANIFEST_DIR"), "/tests/services/serve");
const FAST: &str = "sample_every = '100ms'\nmin_age = '1s'";

/// `rest` is the number of workers, and `max_requests`.
fn serve(site: &Site, server: &str, port: u16, rest: &str) -> Unit {
    let line = format!("ExecStart={SERVE} {server} {} {port} {rest}", site.path("").display());
    let settings = format!("{line}\nEnvironment=HEADROOM_MB=10\nExecReload=kill -HUP $MAINPID");
    Unit::start(&format!("{server}-{port}"), &settings)
}

fn is_served(port: u16) -> bool {
    let mut answer = String::new();
    let asked = TcpStream::connect(("127.0.0.1", port)).and_then(|mut stream| {
        stream.write_all(b"GET / HTTP/1.0\r\n\r\n")?;
        stream.read_to_string(&mut answer)
    });
    asked.is_ok() && answer.split(' ').nth(1) == Some("200")
}

/// Sends requests while `scene` plays, and returns how many failed.
fn failures_during(port: u16, scene: impl FnOnce()) -> u32 {
    struct Stop<'a>(&'a AtomicBool);
    impl Drop for Stop<'_> {
        fn drop(&mut self) {
            self.0.store(true, Relaxed);
        }
    }
    wait_until("the server", || is_served(port));
    let (is_over, failed) = (AtomicBool::new(false), AtomicU32::new(0));
    std::thread::scope(|scope| {
        let _stop = Stop(&is_over);
        for _ in 0..2 {
            scope.spawn(|| {
                while !is_over.load(Relaxed) {
                    failed.fetch_add(u32::from(!is_served(port)), Relaxed);
                    std::thread::sleep(Duration::from_millis(25));
                }
            });
        }
        scene();
    });
    failed.into_inner()
}

#[test]
#[ignore = "needs .ci/with-systemd and gunicorn"]
fn it_learns_from_gunicorns_crashes_and_then_retires_the_workers_in_time() {
    let (_turn, port) = (shared(), 8101);
    let site =
        Site::new(&format!("[process.web]\nunit = 'gunicorn-{port}'\nworkers = true\n{FAST}"));
    let unit = serve(&site, "gunicorn", port, "2");
    let (_daemon, master) = (site.start(), unit.pid());
    let failed =
        failures_during(port, || (1..=8).for_each(|nth| _ = site.nth("web", "rejuvenated", nth)));
    let crashes = site.events("web", "failed");
    // The first two workers may both crash before anything is known.
    assert!((1..=3).contains(&crashes.len()), "{crashes:?}");
    assert_eq!(crashes[0]["cause"], "killed by SIGABRT");
    assert_eq!((failed as usize, unit.pid()), (crashes.len(), master));
}

#[test]
#[ignore = "needs .ci/with-systemd and gunicorn"]
fn gunicorns_crashes_are_lost_workers_and_its_max_requests_and_reload_are_not() {
    let (_turn, ports) = (shared(), [8102, 8103]);
    let table = |port| format!("[process.p{port}]\nunit = 'gunicorn-{port}'\n{FAST}\n");
    let (site, other) = (Site::new(&ports.map(table).concat()), Site::new(""));
    let (_leaking, recycled) =
        (serve(&other, "gunicorn", 8102, "1"), serve(&site, "gunicorn", 8103, "2 60"));
    let _daemon = site.start();
    let boots = || site.read("server.log").matches("Booting worker").count();
    failures_during(8103, || {
        failures_during(8102, || {
            wait_until("max_requests", || boots() >= 4);
            recycled.ask("reload");
            assert_eq!(site.nth("p8102", "workers_lost", 2)["cause"], "killed by SIGABRT");
        });
    });
    assert!(site.status("p8103")["lost_workers"].is_null());
    assert_eq!(site.status("p8102")["failed"], 0);
}

#[test]
#[ignore = "needs .ci/with-systemd, php-fpm and nginx"]
fn php_fpm_loses_no_request_with_the_signal_that_rejuvd_picks() {
    let (_turn, port) = (shared(), 8104);
    let table =
        format!("[process.php]\nunit = 'php-fpm-{port}'\nworkers = true\nmax_age = '2s'\n{FAST}");
    let site = Site::new(&table);
    let _units = [serve(&site, "php-fpm", port, "2"), serve(&site, "nginx", port, "")];
    let _daemon = site.start();
    assert_eq!(failures_during(port, || drop(site.nth("php", "restart_ended", 8))), 0);
    assert_eq!(site.events("php", "failed"), Vec::<serde_json::Value>::new());
    site.configure(&format!("{table}\nworker_signal = 'TERM'"));
    let checked = stdout(&site.run(&["check"]));
    assert!(checked.contains("only at SIGQUIT do they finish their requests"), "{checked}");
}
