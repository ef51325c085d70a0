//! Just enough HTTP for one page, with bounds on all that a client can hold.

use std::collections::VecDeque;
use std::net::SocketAddr;
use std::time::Duration;

use tokio::io::{AsyncBufReadExt, AsyncRead, AsyncReadExt, AsyncWrite, AsyncWriteExt, BufReader};
use tokio::net::TcpListener;
use tokio::sync::{mpsc, oneshot};
use tokio::task::{AbortHandle, JoinSet};
use tokio::time::{sleep, timeout};

use super::Scrape;

/// One more pushes the oldest out, so that idle clients cannot shut Prometheus out.
const MOST_CLIENTS: usize = 16;
const PATIENCE: Duration = Duration::from_secs(10);
const LONGEST_REQUEST: u64 = 16 << 10;
const RETRY_AFTER: Duration = Duration::from_secs(1);

pub async fn serve(address: SocketAddr, daemon: mpsc::Sender<Scrape>) {
    let listener = bind(address).await;
    let (mut tasks, mut clients) = (JoinSet::new(), VecDeque::<AbortHandle>::new());
    loop {
        let Ok((stream, _)) = listener.accept().await else {
            sleep(RETRY_AFTER).await;
            continue;
        };
        while tasks.try_join_next().is_some() {}
        clients.retain(|client| !client.is_finished());
        let excess = (clients.len() + 1).saturating_sub(MOST_CLIENTS);
        clients.drain(..excess).for_each(|oldest| oldest.abort());
        clients.push_back(tasks.spawn_local(timeout(PATIENCE, attend(stream, daemon.clone()))));
        // Lets the one pushed out close its socket before the next is opened.
        tokio::task::yield_now().await;
    }
}

/// A port that is taken is no reason to leave services unwatched.
async fn bind(address: SocketAddr) -> TcpListener {
    let mut has_warned = false;
    loop {
        match TcpListener::bind(address).await {
            Ok(listener) => {
                let address = listener.local_addr().unwrap_or(address);
                tracing::info!("serving metrics at http://{address}/metrics");
                return listener;
            }
            Err(error) if !std::mem::replace(&mut has_warned, true) => tracing::warn!(
                "cannot serve metrics at {address}: {error}; free it, or change `metrics_address`"
            ),
            Err(_) => {}
        }
        sleep(RETRY_AFTER).await;
    }
}

pub async fn attend(
    mut stream: impl AsyncRead + AsyncWrite + Unpin,
    daemon: mpsc::Sender<Scrape>,
) -> Option<()> {
    let mut lines = BufReader::new((&mut stream).take(LONGEST_REQUEST)).lines();
    let request = lines.next_line().await.ok()??;
    while !lines.next_line().await.ok()??.is_empty() {}
    let mut words = request.split(' ');
    let (method, path) = (words.next()?, words.next()?.split('?').next()?);
    let (status, body) = match (method, path) {
        ("GET" | "HEAD", "/metrics") => {
            let (scrape, page) = oneshot::channel();
            daemon.send(scrape).await.ok()?;
            ("200 OK", page.await.ok()?)
        }
        ("GET" | "HEAD", _) => ("404 Not Found", "The metrics are at /metrics\n".into()),
        _ => ("405 Method Not Allowed", "Use GET\n".into()),
    };
    let head = format!(
        "HTTP/1.1 {status}\r\nContent-Type: text/plain; version=0.0.4; charset=utf-8\r\n\
         Content-Length: {}\r\nAllow: GET, HEAD\r\nConnection: close\r\n\r\n",
        body.len()
    );
    stream.write_all(head.as_bytes()).await.ok()?;
    if method != "HEAD" {
        stream.write_all(body.as_bytes()).await.ok()?;
    }
    stream.shutdown().await.ok()
}
