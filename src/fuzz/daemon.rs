//! What the daemon reads, and how its policy fares with all that is accepted.

use std::collections::BTreeMap;
use std::sync::{Arc, LazyLock};
use std::time::Duration;

use jiff::Timestamp;
use jiff::tz::TimeZone;

use super::{as_file, split};
use crate::config::{Config, Document, Pick, Policy, Remedy, Tags, Url};
use crate::coordination::LocalSlots;
use crate::daemon::control::{Reply, Request};
use crate::daemon::{metrics, pending_hooks};
use crate::events::{
    self, Discovered, Encoder, Event, Labelled, Ledger, MemberId, Reading, RunId, Tail,
};
use crate::history::levels::LevelTimes;
use crate::policy::{Ending, Engine, Fact, Measurement, RunStart};
use crate::probe::number;
use crate::probe::page::{Page, Scraper};
use crate::report::{Explanation, Status, Style, log_line, status_table};
use crate::units::{Mono, Now, parse_duration, parse_size, show_bytes, show_duration};

const HOUR: Duration = Duration::from_secs(3600);
/// 2026-01-06, a day after the seeds' events.
pub const NOW: Now = Now {
    mono: Mono::after_boot(Duration::from_secs(101 * 86_400)),
    wall: Timestamp::constant(1_767_657_600, 0),
};

pub static POLICY: LazyLock<Arc<Policy>> = LazyLock::new(|| {
    let text = "[process.a]\nunit = 'a@*'\nmin_age = '1s'\nbefore = ['x']\nafter = ['x']
        budget = { restarts = 2, per = '1h' }\nfds_limit = 600\nforecast = 'act'
        levels = [{ name = 'trim', reading = 'fds', above = 100, signal = 'USR1' }]";
    Config::parse(&Document::new("policy", text)).unwrap().processes["a"].clone()
});

pub fn config(input: &[u8]) -> Option<()> {
    let (parser, bytes, text) = split(input)?;
    match parser {
        "file" => {
            let config = Config::parse(&as_file(bytes, Document::read).ok()?).ok()?;
            let _ = format!("{config:?}");
            config.processes.values().for_each(|it| live(Ledger::default(), "a", it));
        }
        "labels" => {
            let pairs = text.lines().filter_map(|line| line.split_once('='));
            let all = BTreeMap::from_iter(pairs.map(|(key, value)| (key.into(), value.into())));
            let (service, labels) = (Labelled::Container("a".into()), Tags::Labels.own(&all)?);
            let mut config = Config::empty("".into());
            config.set_discovered([&Discovered { service, labels }]);
            let policy = &config.processes["a"];
            let restarting = &policy.restarting;
            assert!(restarting.before.is_none() && restarting.health.is_none());
            assert!(restarting.recipients.is_empty() && policy.monitoring.metrics.is_none());
            assert!(policy.ladders.iter().flatten().all(|level| level.remedy == Remedy::Restart));
            live(Ledger::default(), "a", policy);
            policy.bad_label.is_none().then_some(())?
        }
        "duration" => _ = show_duration(parse_duration(&text).ok()?),
        "size" => assert!(parse_size(&text).inspect(|it| _ = show_bytes(*it)).ok()?.is_finite()),
        "url" => _ = Url::new(&text).ok().map(|url| (url.login(), url.to_string()))?,
        _ => return None,
    }
    Some(())
}

/// A line with no checksum is given a valid one, as after tampering.
pub fn log(input: &[u8]) -> Option<()> {
    let seal = |line: &[u8]| match line.strip_suffix(b"}") {
        Some(body) if !body.windows(5).any(|key| key == b"\"crc\"") => {
            [body, format!(",\"crc\":\"{:08x}\"}}", crc32fast::hash(body)).as_bytes()].concat()
        }
        _ => line.to_vec(),
    };
    let segment = Vec::from_iter(input.split(|byte| *byte == b'\n').map(seal)).join(&b'\n');
    let (dir, mut is_known) = (tempfile::tempdir().unwrap(), true);
    std::fs::write(dir.path().join("events-00000001.jsonl"), segment).unwrap();
    let damage = Tail::new(dir.path(), false).read(|record, _| {
        is_known &= record.entry.event != Event::Unknown;
        log_line(&record.entry, &TimeZone::UTC);
        Ok(())
    });
    let _ = LevelTimes::read(dir.path(), None, &["trim", "full"]);
    let replay = events::replay(dir.path()).ok()?;
    let (mut encoder, ledger) = (Encoder::after(&replay), replay.ledger);
    encoder.rotate_next();
    encoder.encode(Vec::new(), &ledger, NOW);
    let style = Style { width: 80, colour: false };
    for (name, history) in &ledger.processes {
        status_table(&Status::of(name, history, Some(NOW)), true, style);
        Explanation::new(name, history, (&POLICY, false), None, Some(NOW)).text(style);
        live(ledger.clone(), name, &POLICY);
    }
    (is_known && damage.ok()?.is_empty()).then_some(())
}

pub fn message(input: &[u8]) -> Option<()> {
    let (parser, bytes, text) = split(input)?;
    match parser {
        "number" | "metric" | "field" => {
            let (place, answer) = text.split_once('\n')?;
            let given = |key| (parser == key).then_some(place);
            let parts = number::pick(&Pick::new(given("metric"), given("field")).ok()?, answer);
            assert!(parts.ok()?.sum().is_finite());
        }
        "pages" => {
            let (mut scraper, mut last_count) = (Scraper::new(vec!["/up".into()]), 0.0);
            for page in text.split("# EOF\n") {
                let scrape = scraper.take(&Page::read(page.as_bytes()).ok()?);
                let heap = scrape.heap.into_iter().flat_map(|it| [Some(it.used), it.limit]);
                let mut numbers = heap.chain([scrape.latency]).flatten();
                assert!(numbers.all(|number| number.is_finite() && number > 0.0), "{scrape:?}");
                let count = scrape.count.unwrap_or(last_count);
                assert!(count.is_finite() && count >= last_count, "the count fell");
                last_count = count;
            }
            scraper.heap_metric().or(scraper.count_metric())?;
        }
        "http" => {
            let ((daemon, mut scrapes), mut reply) = (tokio::sync::mpsc::channel(1), Vec::new());
            let server = metrics::http::attend(tokio::io::join(bytes, &mut reply), daemon);
            let page = async { scrapes.recv().await?.send("page".into()).ok() };
            let runtime = tokio::runtime::Builder::new_current_thread().build().unwrap();
            runtime.block_on(async { tokio::join!(server, page) }).0?;
            assert!(!reply.ends_with(b"page") || text.starts_with("GET /metrics"));
        }
        "request" => {
            let (request, mut engine) = (
                serde_json::from_slice(bytes).ok()?,
                Engine::new(Ledger::default(), "boot".into()),
            );
            match request {
                Request::Import { runs, .. } => _ = engine.import(NOW, "a", &POLICY, runs),
                Request::Control { control, .. } => {
                    _ = engine.control(NOW, "a", &POLICY, control, "root")
                }
                _ => {}
            }
            live(engine.ledger().clone(), "a", &POLICY);
        }
        "series" => super::series::draw_and_replay(bytes)?,
        "reply" => _ = serde_json::from_slice::<Reply>(bytes).ok()?,
        "pending hook" => _ = pending_hooks::parse(bytes, (7, None)).ok()?,
        _ => return None,
    }
    Some(())
}

/// Each member has a run that leaks and fails, and the start of the next.
fn live(ledger: Ledger, name: &str, policy: &Arc<Policy>) {
    let mut runs = vec![(String::new(), None)];
    for (member, state) in ledger.history(name).into_iter().flat_map(|it| it.members.iter()) {
        runs.push((member.clone(), state.run.as_ref().map(|run| run.id.clone())));
    }
    let (mut engine, mut now) = (Engine::new(ledger, "boot".into()), NOW);
    let mut slots = LocalSlots::default();
    engine.watch(now, name, policy.clone(), crate::backend::of(&policy.target).capabilities());
    for (member, run) in runs.into_iter().rev().take(3) {
        let (id, run) =
            (MemberId { process: name.into(), member }, run.unwrap_or(RunId("1".into())));
        let mut tell = |now: Now, fact| {
            engine.handle(now, &id, fact);
            slots.serve(&mut engine, now);
            assert!(engine.next_wake().is_none_or(|at| at > now.mono), "a wake in the past");
        };
        let start =
            |run, since| Fact::Running(RunStart { run, pid: 2, since, start_limited_until: since });
        tell(now, start(run.clone(), now.mono));
        tell(now, Fact::Ready);
        for hour in 0..8 {
            now = Now { mono: now.mono + HOUR, wall: now.wall + HOUR };
            let values = vec![(Reading::Fds, f64::from(hour) * 30.0)];
            tell(
                now,
                Fact::Measured(run.clone(), Measurement { values, ..Measurement::default() }),
            );
            tell(now, Fact::Stored);
        }
        tell(now, Fact::Ended { run, at: now.mono, ending: Ending::Failed("crash".into()) });
        tell(now, start(RunId("2".into()), now.mono));
    }
}
