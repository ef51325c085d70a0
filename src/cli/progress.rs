//! A progress bar for work on recorded samples.

use indicatif::{ProgressBar, ProgressFinish, ProgressStyle};

const STEPS: u32 = 1000;

/// `work` reports the share that it has done. The bar is drawn only when standard error is a
/// terminal, and is gone before any result.
pub fn with_progress<T>(doing: &'static str, work: impl FnOnce(&(dyn Fn(f64) + Sync)) -> T) -> T {
    let style = ProgressStyle::with_template("{msg} {wide_bar} {percent}%, {eta} left");
    let bar = ProgressBar::new(STEPS.into())
        .with_style(style.unwrap_or_else(|_| ProgressStyle::default_bar()))
        .with_message(doing)
        .with_finish(ProgressFinish::AndClear);
    work(&|share| bar.set_position((share * f64::from(STEPS)) as u64))
}
