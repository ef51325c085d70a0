//! `cargo bench`: each speed figure beside its target.

use std::hint::black_box;
use std::process::{Command, Stdio};
use std::time::Instant;

use anyhow::{Result, ensure};
use rand_pcg::Pcg64;
use rand_pcg::rand_core::{Rng, SeedableRng};
use rejuvd::model::{Costs, Run, Sample, auto, npi, ttt};

/// The runs that the daemon keeps.
const WINDOW: usize = 1000;
/// Two timings of the same work can differ this much on a shared machine.
const JITTER: f64 = 1.25;

/// Weibull lifetimes of shape 2, in seconds, around a day.
fn lifetimes(count: usize) -> impl Iterator<Item = f64> {
    let mut random = Pcg64::seed_from_u64(1);
    let mut uniform = move || (f64::from(random.next_u32()) + 0.5) / 2_f64.powi(32);
    (0..count).map(move |_| 86_400.0 * (-uniform().ln()).sqrt())
}

/// Every fourth run is cut short, and no two ages are alike.
fn runs(count: usize) -> impl Iterator<Item = Run> {
    lifetimes(count).enumerate().map(|(index, age)| Run { age, failed: index % 4 != 0 })
}

fn median_seconds(repeats: usize, mut work: impl FnMut() -> Result<()>) -> Result<f64> {
    let mut times = Vec::new();
    for _ in 0..repeats {
        let began = Instant::now();
        work()?;
        times.push(began.elapsed().as_secs_f64());
    }
    times.sort_by(f64::total_cmp);
    Ok(times[repeats / 2])
}

/// The time that the whole program takes, with a file of `text` as its last argument.
fn program_seconds(repeats: usize, args: &[&str], text: &str) -> Result<f64> {
    let file = tempfile::NamedTempFile::new()?;
    std::fs::write(&file, text)?;
    median_seconds(repeats, || {
        let mut program = Command::new(env!("CARGO_BIN_EXE_rejuvd"));
        let output = program.args(args).arg(file.path()).stdout(Stdio::null()).output()?;
        ensure!(output.status.success(), "{}", String::from_utf8_lossy(&output.stderr));
        Ok(())
    })
}

fn replay_seconds(repeats: usize, count: usize) -> Result<f64> {
    let text: String = lifetimes(count).map(|age| format!("{age}\n")).collect();
    program_seconds(repeats, &["simulate", "--runs", &count.to_string(), "--replay"], &text)
}

fn report(what: &str, seconds: f64, target: f64) {
    let verdict = if seconds < target { "met" } else { "MISSED" };
    println!("{what:<52}{:>10.3} ms, target {:>8.3} ms: {verdict}", seconds * 1e3, target * 1e3);
}

fn main() -> Result<()> {
    let (window, costs) = (runs(WINDOW).collect::<Vec<_>>(), Costs::per_event(10.0, 1.0));
    let estimators = median_seconds(501, || {
        let sample = Sample::new(black_box(&window).iter().copied());
        black_box((auto(&sample, &costs), ttt(&sample, &costs), npi(&sample, &costs)));
        Ok(())
    })?;
    report("auto, TTT and NPI on 1,000 runs", estimators, 1e-3);

    let rows: String =
        runs(1_000_000).map(|run| format!("{:.3},{}\n", run.age, u8::from(run.failed))).collect();
    let csv = format!("time,failed\n{rows}");
    report("advise on a million rows", program_seconds(3, &["advise"], &csv)?, 2.0);
    report("advise --json on them", program_seconds(3, &["advise", "--json"], &csv)?, 2.0);

    // The time to fill the window is taken off, which leaves whole decisions on a full one.
    let filling = replay_seconds(3, WINDOW)?;
    let decision = |repeats, count: usize| -> Result<f64> {
        Ok((replay_seconds(repeats, count)? - filling) / (count - WINDOW) as f64)
    };
    let early = decision(3, 3 * WINDOW)?;
    report("the daemon's decision, mean of runs 1,000 to 3,000", early, 1e-3);
    report("the same, mean of runs 1,000 to 100,000", decision(1, 100_000)?, early * JITTER);
    Ok(())
}
