//! The heap and the latency of a real JVM and a real Node.

#![allow(clippy::unwrap_used)]

mod common;

use common::services::*;
use common::systemd::shared;
use common::*;

const HEAP: f64 = 64.0 * MIB;
/// With these, a run is only measured.
const ONLY_WATCH: &str = "sample_every = '50ms'\nmode = 'observe'\nstop_signal = 'KILL'";

fn java(flags: &str, port: u16, mode: &str) -> String {
    format!("java {flags} -XX:TieredStopAtLevel=1 -Xms8m -Xmx64m -cp {{dir}} Service {port} {mode}")
}

fn as_command(line: &str) -> String {
    format!("command = {:?}", Vec::from_iter(line.split(' ')))
}

fn check(site: &Site) -> String {
    let output = site.run(&["check"]);
    assert!(output.status.success(), "{}", stdout(&output));
    stdout(&output)
}

#[test]
#[ignore = "needs Java"]
fn under_each_collector_a_jvm_reads_full_only_once_it_has_run_out() {
    let site = Site::new("");
    install_java(&site);
    for collector in ["G1", "Parallel", "Serial", "Z", "Shenandoah"] {
        let (flag, leaky, healthy) = (format!("-XX:+Use{collector}GC"), free_port(), free_port());
        site.configure(&format!(
            "[defaults]\n{ONLY_WATCH}\n[process.leaky{collector}]\n{}\n[process.well{collector}]\n{}",
            as_command(&java(&flag, leaky, "leak")),
            as_command(&java(&flag, healthy, "healthy")),
        ));
        let _daemon = site.start();
        assert_eq!(serve(healthy, 1500), 1500, "{collector}");
        let well = format!("well{collector}");
        // Its cache holds 14 MiB. ZGC's figure has too much garbage in it, and may be withheld.
        if collector == "Z" {
            await_reading(&site, &well, "memory", |_| true);
            wait_until("ZGC to read low, or not at all", || {
                let heap = site.status(&well)["readings"]["heap"]["value"].as_f64();
                heap.is_none_or(|used| used < 0.85 * HEAP)
            });
        } else {
            await_reading(&site, &well, "heap", |used| (10.0 * MIB..0.9 * HEAP).contains(&used));
        }
        let name = format!("leaky{collector}");
        assert_eq!(serve(leaky, 300), 300, "{collector}");
        assert!(serve(leaky, 3000) < 3000, "{collector}");
        let (used, limit) = wait_for(&format!("a full heap under {collector}"), || {
            let heap = &site.status(&name)["readings"]["heap"];
            heap["value"].as_f64().zip(heap["limit"].as_f64()).filter(|it| it.0 >= 0.9 * it.1)
        });
        println!("{collector}: {:.1} of {:.1} MiB", used / MIB, limit / MIB);
        assert!((0.75 * HEAP..=HEAP).contains(&limit), "{collector}: {limit}");
    }
}

#[test]
#[ignore = "needs Java and systemd"]
fn a_jvm_is_found_behind_a_wrapper_as_another_user_and_in_namespaces_of_its_own() {
    let _turn = shared();
    let site = Site::new("");
    let contained = "unshare --user --map-root-user --pid --fork --kill-child --mount-proc";
    for (name, wrapper) in [("private", ""), ("contained", contained)] {
        let (_unit, port) = start_java_unit(name, wrapper);
        site.configure(&format!("[process.{name}]\nunit = '{name}'\nsample_every = '50ms'"));
        let _daemon = site.start();
        serve(port, 600);
        let (_, limit) = await_reading(&site, name, "heap", |used| used > 10.0 * MIB);
        assert_eq!(limit, Some(HEAP));
        assert!(check(&site).contains("from the JVM's own counters"), "{}", check(&site));
    }
}

#[test]
#[ignore = "needs Java"]
fn a_jvm_that_publishes_no_counters_is_read_from_its_page() {
    let port = free_port();
    let command = as_command(&java("-XX:+UseG1GC -XX:+PerfDisableSharedMem", port, "leak"));
    let site = Site::new(&format!("[process.p]\n{ONLY_WATCH}\n{command}"));
    install_java(&site);
    let _daemon = site.start();
    serve(port, 600);
    assert!(check(&site).contains("PerfDisableSharedMem"), "{}", check(&site));
    assert!(site.status("p")["readings"]["heap"].is_null());
    let url = format!("metrics_url = 'http://127.0.0.1:{port}/metrics'");
    site.configure(&format!("[process.p]\n{ONLY_WATCH}\n{command}\n{url}"));
    // It has kept 21 MiB.
    let fits = |used| (12.0 * MIB..32.0 * MIB).contains(&used);
    assert_eq!(await_reading(&site, "p", "heap", fits).1, Some(HEAP));
}

#[test]
#[ignore = "needs Node"]
fn metrics_url_alone_gives_the_heap_of_node_its_limit_its_latency_and_its_count() {
    for line in ["node --max-old-space-size=64", "env NODE_OPTIONS=--max-old-space-size=64 node"] {
        let port = free_port();
        let site = Site::new(&format!(
            "[process.p]\n{ONLY_WATCH}\n{}\nmetrics_url = 'http://127.0.0.1:{port}/metrics'",
            as_command(&format!("{line} {{dir}}/service.js {port} leak"))
        ));
        install_node(&site);
        let _daemon = site.start();
        serve(port, 0);
        await_reading(&site, "p", "counter", |count| count == 0.0);
        assert_eq!(serve(port, 600), 600);
        await_reading(&site, "p", "counter", |count| count == 600.0);
        // It has kept 21 MiB.
        assert_eq!(await_reading(&site, "p", "heap", |used| used > 21.0 * MIB).1, Some(HEAP));
        assert!(check(&site).contains("of 64"), "{}", check(&site));
        let _load = load(&site, port, 20);
        await_reading(&site, "p", "latency", |mean| (1e-5..0.1).contains(&mean));
    }
}
