//! Passes a child's output to the daemon's log, line by line, under the child's name.

use std::io::{ErrorKind, PipeReader};

use tokio::net::unix::pipe::Receiver;

use crate::text::printable;

/// A longer line is logged in pieces.
const LONGEST_LINE: usize = 8192;

pub async fn forward(name: String, pipe: PipeReader) {
    let Ok(pipe) = Receiver::from_owned_fd(pipe.into()) else { return };
    let mut pending = Vec::new();
    while pipe.readable().await.is_ok() && read_some(&pipe, &mut pending) {
        let whole = match pending.iter().rposition(|byte| *byte == b'\n') {
            Some(end) => end + 1,
            None if pending.len() >= LONGEST_LINE => pending.len(),
            None => 0,
        };
        log(&name, &pending[..whole]);
        pending = pending.split_off(whole);
        // A child that floods its output must not starve the others.
        tokio::task::yield_now().await;
    }
    log(&name, &pending);
}

/// False at the end. The buffer lives here so that a waiting task does not hold one.
fn read_some(pipe: &Receiver, pending: &mut Vec<u8>) -> bool {
    let mut buffer = [0; 2048];
    match pipe.try_read(&mut buffer) {
        Ok(length) => {
            pending.extend_from_slice(&buffer[..length]);
            length > 0
        }
        Err(error) => error.kind() == ErrorKind::WouldBlock,
    }
}

fn log(name: &str, bytes: &[u8]) {
    for line in String::from_utf8_lossy(bytes).lines() {
        tracing::info!(process = name, event = "output", "{name}| {}", printable(line));
    }
}
