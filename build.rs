//! Lays out the code of a release build so that a daemon keeps less of it in memory.

use std::env;
use std::path::{Path, PathBuf};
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

fn layout_flag() -> Option<String> {
    let folder = PathBuf::from(env::var_os("OUT_DIR")?);
    // Cargo mends paths into this folder when a checkout is moved, and no others.
    let script = folder.join("order.ld");
    std::fs::copy(SCRIPT, &script).ok()?;
    // gold and mold refuse the script, and GNU ld takes over nine minutes on its patterns.
    links_with_lld(&folder)?.then_some(format!("-T{}", script.to_str()?))
}

/// LLD signs what it links, here an empty program.
fn links_with_lld(folder: &Path) -> Option<bool> {
    let (source, program) = (folder.join("empty.rs"), folder.join("empty"));
    std::fs::write(&source, "fn main() {}").ok()?;
    let flags = env::var("CARGO_ENCODED_RUSTFLAGS").unwrap_or_default();
    let mut rustc = Command::new(env::var_os("RUSTC")?);
    rustc.arg(source).arg("-o").arg(&program).arg("--target").arg(env::var_os("TARGET")?);
    rustc.args(env::var("RUSTC_LINKER").map(|linker| format!("-Clinker={linker}")));
    rustc.args(flags.split_terminator('\x1f')).output().ok().filter(|run| run.status.success())?;
    Some(String::from_utf8_lossy(&std::fs::read(program).ok()?).contains("Linker: LLD"))
}
