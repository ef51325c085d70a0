//! Lays out the code of a release build so that a daemon keeps less of it in memory.

use std::env;
use std::path::PathBuf;
use std::process::Command;

const SCRIPT: &str = "packaging/layout/order.ld";

fn main() {
    println!("cargo::rerun-if-changed={SCRIPT}");
    if env::var("PROFILE").is_ok_and(|profile| profile == "release")
        && let Some(flag) = layout_flag()
    {
        println!("cargo::rustc-link-arg-bins={flag}");
    }
}

/// Tried on an empty program first, since some linkers, such as gold and mold, refuse the script.
fn layout_flag() -> Option<String> {
    let folder = PathBuf::from(env::var_os("OUT_DIR")?);
    // Cargo mends paths into this folder when a checkout is moved, and no others.
    let script = folder.join("order.ld");
    std::fs::copy(SCRIPT, &script).ok()?;
    let flag = format!("-T{}", script.to_str()?);
    let source = folder.join("empty.rs");
    std::fs::write(&source, "fn main() {}").ok()?;
    let flags = env::var("CARGO_ENCODED_RUSTFLAGS").unwrap_or_default();
    let mut rustc = Command::new(env::var_os("RUSTC")?);
    rustc.arg(source).arg("--out-dir").arg(folder).arg("--target").arg(env::var_os("TARGET")?);
    rustc.args(env::var("RUSTC_LINKER").map(|linker| format!("-Clinker={linker}")));
    rustc.args(flags.split_terminator('\x1f')).arg(format!("-Clink-arg={flag}"));
    rustc.output().ok()?.status.success().then_some(flag)
}
