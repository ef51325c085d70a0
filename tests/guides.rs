//! Follows each guide as an operator would, with the commands and settings that its page shows.

#![allow(clippy::unwrap_used, clippy::expect_used)]

mod common;

use std::collections::VecDeque;
use std::process::{Command, Output};

use common::pages::{Step, fences, has_all, steps};
use common::services::{install_java, install_node, load, serve};
use common::systemd::{Unit, shared, tool};
use common::*;

/// The services here age in seconds.
const QUICK: &str = "[defaults]\nsample_every = '100ms'\nmin_age = '1s'";
/// What a page runs without sudo is run as `nobody`.
const SHELL: &str = r#"
    rejuvd() { $AS "$BINARY" --config "$CONFIG" "$@"; }
    sudo() { AS= "$@"; }
    AS='setpriv --reuid=nobody --regid=nogroup --clear-groups'
    exec 2>&1
"#;

/// Each step takes the page's next command, and the test fails if any is left over.
struct Guide {
    page: String,
    steps: VecDeque<Step>,
    site: Site,
}

impl Guide {
    fn open(path: &str) -> Self {
        let page = std::fs::read_to_string(format!("docs/{path}")).unwrap();
        Self { steps: steps(&page), page, site: Site::new(QUICK) }
    }

    /// A unit with the lines of the page's `ini` fences, and then `more`.
    fn start_unit(&self, name: &str, more: &str) -> Unit {
        let more = more.replace("{dir}", self.site.path("").to_str().unwrap());
        let lines = String::from_iter(fences(&self.page, "ini"));
        Unit::start(name, &format!("{lines}\n{more}\n[Unit]\nStartLimitIntervalSec=0"))
    }

    fn start_daemon(&self) -> Daemon {
        let daemon = self.site.start();
        wait_until("the daemon", || self.site.path("state/control").exists());
        daemon
    }

    /// Saves the page's `toml` fence as the file of a process.
    fn edit(&self, process: &str) {
        let text = fences(&self.page, "toml").next().unwrap();
        self.site.write(&format!("rejuvd.d/{process}.toml"), text);
    }

    #[track_caller]
    fn next_command(&mut self, phrases: &[&str]) -> String {
        let Step { command, shown } =
            self.steps.pop_front().expect("the page has no more commands");
        assert!(has_all(&shown, phrases), "for `{command}`, the page does not show {phrases:?}");
        command.replace("/var/lib/rejuvd", self.site.path("state").to_str().unwrap())
    }

    fn execute(&self, command: &str) -> Output {
        let mut shell = Command::new("bash");
        shell.env("BINARY", binary()).env("CONFIG", self.site.path("rejuvd.toml"));
        shell.args(["-c", &format!("{SHELL}{command}")]).output().unwrap()
    }

    /// Both the page and the program must show the `phrases`.
    #[track_caller]
    fn exits(&mut self, status: i32, phrases: &[&str]) {
        let command = self.next_command(phrases);
        let output = self.execute(&command);
        let said = stdout(&output);
        assert_eq!(output.status.code(), Some(status), "$ {command}\n{said}");
        assert!(has_all(&said, phrases), "no {phrases:?} in\n$ {command}\n{said}");
    }

    #[track_caller]
    fn says(&mut self, phrases: &[&str]) {
        self.exits(0, phrases);
    }

    /// Repeats a command that only looks, until it shows the `phrases`.
    #[track_caller]
    fn comes_to_say(&mut self, phrases: &[&str]) {
        let command = self.next_command(phrases);
        wait_until(&format!("`{command}` to show {phrases:?}"), || {
            let output = self.execute(&command);
            output.status.success() && has_all(&stdout(&output), phrases)
        });
    }

    #[track_caller]
    fn assert_restarted_in_time(&self, process: &str) {
        assert_eq!(self.site.nth(process, "restart_ended", 1)["ok"], true);
        assert!(self.site.events(process, "failed").is_empty(), "{process} crashed");
    }
}

impl Drop for Guide {
    fn drop(&mut self) {
        if std::thread::panicking() {
            eprintln!("{}", stdout(&self.execute("sudo rejuvd log; sudo rejuvd status")));
        } else if let Some(step) = self.steps.front() {
            panic!("the test does not run `{}`", step.command);
        }
    }
}

/// Leaks about 6 MiB a second, and aborts at `mib`. The kernel may enforce no limit here.
fn leaker(guide: &Guide, mib: u32) -> String {
    guide.site.write("leaker.sh", include_str!("data/leaker.sh"));
    format!("ExecStart=/bin/bash {{dir}}/leaker.sh memory {}\nMemoryMax={mib}M", mib * 1024)
}

#[test]
fn every_guide_is_followed_here() {
    // These are followed in metrics.rs, containers/, fleet/ and kubernetes/, which have the servers for them.
    let is_elsewhere = |page: &std::path::Path| {
        ["monitoring.md", "containers.md", "fleet.md", "kubernetes.md"]
            .iter()
            .any(|name| page.ends_with(name))
    };
    let pages = glob::glob("docs/guides/*.md").unwrap().map(Result::unwrap);
    for page in pages.filter(|page| !is_elsewhere(page)) {
        let opening = format!("Guide::open({:?})", page.strip_prefix("docs").unwrap());
        assert!(include_str!("guides.rs").contains(&opening), "no test has {opening}");
    }
}

#[test]
#[ignore = "needs .ci/with-systemd"]
fn oom_kills() {
    let (_turn, mut guide) = (shared(), Guide::open("guides/oom-kills.md"));
    let unit = guide.start_unit("api", &leaker(&guide, 48));
    let _daemon = guide.start_daemon();
    wait_until("two crashes", || unit.show("NRestarts") == "2");
    tool("journalctl", &["--sync"]);
    guide.says(&["api.service: Failed with result"]);
    guide.says(&["with 2 failures", "memory heads for the limit", "restarts each run at"]);
    guide.comes_to_say(&["running", "/h", "runs failed"]);
    guide.assert_restarted_in_time("api");
    guide.comes_to_say(&["api: memory", "─R─", "R planned restart"]);
}

#[test]
#[ignore = "needs .ci/with-systemd and Java"]
fn jvm() {
    let (_turn, mut guide) = (shared(), Guide::open("guides/jvm.md"));
    install_java(&guide.site);
    let java = "java -XX:+UseG1GC -XX:TieredStopAtLevel=1 -Xmn8m -Xmx256m";
    let _unit =
        guide.start_unit("shop", &format!("ExecStart={java} -cp {{dir}} Service 8080 leak 400"));
    let _daemon = guide.start_daemon();
    serve(8080, 1);
    guide.says(&["If its heap heads for the limit of 256 MiB, rejuvd restarts it in time"]);
    let _load = load(&guide.site, 8080, 50);
    guide.comes_to_say(&["the heap is at", "of 256 MiB and rising"]);
    guide.assert_restarted_in_time("shop");
    guide.comes_to_say(&["shop: the heap", "─R─"]);
    guide.says(&["restarting the heap is rising"]);
}

#[test]
#[ignore = "needs .ci/with-systemd and Node"]
fn node() {
    let (_turn, mut guide) = (shared(), Guide::open("guides/node.md"));
    install_node(&guide.site);
    let _unit = guide.start_unit("web", "ExecStart=node {dir}/service.js 3000 leak 400");
    let _daemon = guide.start_daemon();
    serve(3000, 1);
    guide.says(&["If its heap heads for the limit of 256 MiB, rejuvd restarts it in time"]);
    let _load = load(&guide.site, 3000, 50);
    guide.comes_to_say(&["the heap is at", "of 256 MiB and rising"]);
    // As the page says, Node may crash once first.
    assert_eq!(guide.site.nth("web", "restart_ended", 1)["ok"], true);
    assert!(guide.site.events("web", "failed").len() <= 1);
    guide.comes_to_say(&["web: the heap", "─R─"]);
}

#[test]
#[ignore = "needs .ci/with-systemd, gunicorn, php-fpm and nginx"]
fn gunicorn_and_php_fpm() {
    let (_turn, mut guide) = (shared(), Guide::open("guides/gunicorn-php-fpm.md"));
    let serve_with = |name: &str, args: &str| {
        let serve = std::fs::canonicalize("tests/services/serve").unwrap();
        let leak = "Environment=LEAK_KB=700 HEADROOM_MB=256\nRuntimeDirectory=%N";
        guide.start_unit(name, &format!("{leak}\nExecStart={} {args}", serve.display()))
    };
    let masters = [
        serve_with("gunicorn", "gunicorn %t/gunicorn 8000 2"),
        serve_with("php8.2-fpm", "php-fpm {dir} 8001 2"),
    ];
    let _nginx = serve_with("nginx", "nginx {dir} 8001");
    let _daemon = guide.start_daemon();
    serve(8000, 0);
    wait_until("php-fpm to serve", || serve(8001, 1) == 1);
    let pids = masters.each_ref().map(Unit::pid);
    guide.says(&["If a worker's memory heads for the limit of 200 MiB"]);
    guide.says(&["If a worker's memory heads for the limit of 128 MiB"]);
    guide.comes_to_say(&["has 2 workers", "retired with SIGTERM", "retired with SIGQUIT"]);
    let _loads = [8000, 8001].map(|port| load(&guide.site, port, 50));
    guide.comes_to_say(&["app/1 running", "app/2 running", "/h"]);
    guide.comes_to_say(&["app/1 restarting memory is rising", "app/2 restarting memory is rising"]);
    guide.assert_restarted_in_time("app");
    guide.assert_restarted_in_time("php");
    assert_eq!(masters.each_ref().map(Unit::pid), pids);
}

#[test]
#[ignore = "needs .ci/with-systemd and Node"]
fn slow() {
    let (_turn, mut guide) = (shared(), Guide::open("guides/slow.md"));
    // Restarts have to be this cheap for one to pay within seconds.
    guide.site.configure(&format!("{QUICK}\nrestart_cost = 0.005"));
    guide.site.write("slower.js", include_str!("services/slower.js"));
    let _unit = guide.start_unit("search", "ExecStart=node {dir}/slower.js 9200 3");
    let _daemon = guide.start_daemon();
    serve(9200, 1);
    let _load = load(&guide.site, 9200, 50);
    guide.says(&["Added search"]);
    guide.comes_to_say(&["it gets slower with age", "set `slow_cost_rate`"]);
    assert!(guide.site.events("search", "restarting").is_empty());
    guide.edit("search");
    guide.comes_to_say(&["a restart pays at"]);
    guide.comes_to_say(&["search restarting", "the restart helped"]);
}

#[test]
#[ignore = "needs .ci/with-systemd"]
fn is_it_leaking() {
    let (_turn, mut guide) = (shared(), Guide::open("guides/is-it-leaking.md"));
    let worker = guide.start_unit("worker", &leaker(&guide, 1024));
    let _cache = guide.start_unit("cache", "ExecStart=/bin/sleep 600");
    let _daemon = guide.start_daemon();
    // This leak needs no minute to show.
    guide.steps[0].command = guide.steps[0].command.replace("--watch 1m", "--watch 2s");
    guide.says(&["worker.service grows", "add worker --unit worker.service"]);
    guide.says(&["Added worker", "rejuvd only observes"]);
    guide.says(&["Added cache"]);
    guide.comes_to_say(&["no rise", "/h", "observing"]);
    // Three deploys, each once the run has grown for a while.
    for run in 2..=4 {
        wait_until("a longer run", || guide.site.status("worker")["uptime_s"].as_f64() > Some(4.0));
        worker.ask("restart");
        guide.site.nth("worker", "started", run);
    }
    guide.says(&["worker: memory (4 runs)"]);
    guide.comes_to_say(&["Memory is leaking", "reaches its limit of 1 GiB"]);
    assert!(guide.site.events("worker", "restarting").is_empty());
    let notes = guide.site.json(&["advise", "--unit", "worker"])["notes"].to_string();
    assert!(notes.contains("see `rejuvd explain worker`"), "{notes}");
    let pasted = guide.site.json(&["backtest", "--process", "worker"])["toml"].take();
    assert!(pasted.as_str().unwrap().contains("unit = \"worker.service\""), "{pasted}");
}

#[test]
#[ignore = "needs .ci/with-systemd"]
fn troubleshooting() {
    let (_turn, mut guide) = (shared(), Guide::open("troubleshooting.md"));
    let api = guide.start_unit("troubled", &format!("Restart=on-failure\n{}", leaker(&guide, 32)));
    let _mail = guide.start_unit("mail", "ExecStart=/bin/sleep 600");
    let daemon = Unit::install("rejuvd", &stdout(&guide.execute("sudo rejuvd generate unit")));
    let hour = jiff::Timestamp::now().as_second() / 3600;
    let closed = format!("timezone = 'UTC'\nwindows = ['{:02}:00-{0:02}:30']", (hour + 3) % 24);
    let api_with = |site: &Site, more: &str| {
        let keys = format!("unit = '{}'\nforecast = 'act'\n{more}", api.name);
        site.write("rejuvd.d/api.toml", &format!("[process.api]\n{keys}"));
    };
    std::fs::create_dir(guide.site.path("rejuvd.d")).unwrap();
    api_with(&guide.site, "");
    let mail = format!("[process.mail]\nunit = 'mail'\ninitial_age = '2s'\n{closed}");
    guide.site.write("rejuvd.d/mail.toml", &mail);
    daemon.ask("start");

    // Why did it restart? One planned restart, one crash while the window is closed, one by hand.
    guide.site.nth("api", "restart_ended", 1);
    api_with(&guide.site, &closed);
    guide.site.await_alarm("api", "it cannot be restarted in time");
    guide.site.nth("api", "failed", 1);
    wait_until("a restart by hand", || guide.site.run(&["restart", "api"]).status.success());
    guide.says(&["restarting memory is rising", "api failed after", "somebody asked for it"]);
    // Why did it not?
    guide.comes_to_say(&[
        "its restart has to wait",
        "What holds a restart back",
        "a restart is due, but waits for a window",
    ]);
    // Stop it now.
    guide.says(&["api: restarts are paused"]);
    assert_eq!(guide.site.status("api")["paused"], true);
    guide.says(&["api: restarts are resumed"]);
    // It crashed anyway, and an alarm.
    guide.says(&["no window opens before then", "api failed after"]);
    guide.comes_to_say(&["ALARM: it cannot be restarted in time"]);
    // Restarts go on after the leak was fixed.
    guide.says(&["it no longer learns from"]);
    // A change is not taken.
    api_with(&guide.site, "max_aeg = '7d'");
    guide.exits(2, &["the old configuration stays in force", "did you mean `max_age`?"]);
    // Permission denied.
    guide.exits(1, &["use sudo, or join the daemon's `control_group`"]);
    // The daemon does not start.
    assert!(!guide.execute("sudo systemctl restart rejuvd").status.success());
    guide.comes_to_say(&["unknown key `max_aeg`", "status=2"]);
    api_with(&guide.site, "");
    guide.says(&[]);
    assert_eq!(guide.site.json(&["status"])["daemon_running"], true);
}
