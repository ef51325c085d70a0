//! The flags that say where recorded samples are, and how to read them.

use std::path::PathBuf;

use anyhow::Result;

use crate::history::series::{self, GraphHints, Recording};
use crate::units::parse_size;

#[derive(clap::Args)]
pub struct Source {
    /// Recorded samples; - for standard input
    pub file: PathBuf,
    /// The process to read, when there are several
    #[arg(long, value_name = "NAME")]
    pub process: Option<String>,
    /// The memory at which the service is killed, such as 2GiB
    #[arg(long, value_name = "SIZE", value_parser = parse_size)]
    memory_limit: Option<f64>,
    /// The most files that the service may have open
    #[arg(long, value_name = "N")]
    fds_limit: Option<u32>,
}

impl Source {
    /// `progress` is given the share that has been read. The caller shows the notes.
    pub fn open(&self, progress: &dyn Fn(f64)) -> Result<Recording> {
        let hints = GraphHints {
            process: self.process.clone(),
            memory_limit: self.memory_limit,
            fds_limit: self.fds_limit.map(f64::from),
        };
        series::read(&self.file, &hints, progress)
    }
}
