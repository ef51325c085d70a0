//! `cargo bench --bench plans`: the time of each plan as a whole process, beside its target.

use std::process::{Command, Stdio};
use std::time::Instant;

use anyhow::{Result, ensure};
use serde::Deserialize;

const REPEATS: usize = 5;

/// 200 arrivals a second over days, with room for 1,000. Times are in seconds.
const STIFF: &str = r#"
[queue]
arrival_rate = 200
capacity = 1000
service_rate = { start = 400, floor = 150, floor_at = 345600 }
lifetime = { law = "weibull", shape = 2, mean = 432000 }
failure_downtime = 600
restart_downtime = 30
policy = "timer"
ages_by = "uptime"
objective = "loss"
"#;

#[derive(Deserialize)]
struct Reference {
    cases: Vec<Case>,
}

#[derive(Deserialize)]
struct Case {
    name: String,
    plan: String,
}

/// Prints the median time, and tells whether it meets the `target`.
fn measure(name: &str, plan: &str, target: f64) -> Result<bool> {
    let file = tempfile::NamedTempFile::new()?;
    std::fs::write(&file, plan)?;
    let mut times = Vec::new();
    for _ in 0..REPEATS {
        let (began, mut program) = (Instant::now(), Command::new(env!("CARGO_BIN_EXE_rejuvd")));
        let output =
            program.args(["plan", "--json"]).arg(file.path()).stdout(Stdio::null()).output()?;
        ensure!(output.status.success(), "{name}: {}", String::from_utf8_lossy(&output.stderr));
        times.push(began.elapsed().as_secs_f64());
    }
    times.sort_by(f64::total_cmp);
    let seconds = times[REPEATS / 2];
    let verdict = if seconds < target { "met" } else { "MISSED" };
    println!("{name:<52}{:>10.1} ms, target {:>5.0} ms: {verdict}", seconds * 1e3, target * 1e3);
    Ok(seconds < target)
}

fn main() -> Result<()> {
    let reference: Reference = serde_json::from_str(include_str!("../tests/fixtures/plans.json"))?;
    let mut all_met = true;
    for case in &reference.cases {
        all_met &= measure(&case.name, &case.plan, 0.1)?;
    }
    all_met &= measure("the stiff queue", STIFF, 5.0)?;
    ensure!(all_met, "a target was missed");
    Ok(())
}
