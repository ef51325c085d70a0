//! One HTTP request, on a thread of its own, so that no endpoint can hold up another.
//!
//! It follows no redirect and uses no proxy. An error shows no more of the URL than its host.

mod client;
mod connection;
mod verifier;

use std::io::Read;
use std::time::{Duration, Instant};

use client::{Body, Client, miss};
pub use connection::{Connection, trusting};
use hyper::Response;
use tokio::sync::oneshot;
pub use verifier::certificates;

use crate::config::Endpoint;
use crate::probe::ProbeError;

const LARGEST_BODY: u64 = 4 << 20;
/// Enough of the answer to a POST to tell why it was refused.
const LARGEST_REFUSAL: u64 = 4 << 10;

#[derive(Clone)]
pub struct Payload {
    pub content_type: &'static str,
    pub body: String,
}

/// The body of a GET.
pub async fn fetch(endpoint: Endpoint, timeout: Duration) -> Result<Vec<u8>, ProbeError> {
    let url = endpoint.url.clone();
    stream(endpoint, timeout, move |body| {
        let mut bytes = Vec::new();
        match Read::take(body, LARGEST_BODY + 1).read_to_end(&mut bytes) {
            Ok(length) if length as u64 <= LARGEST_BODY => Ok(bytes),
            Ok(_) => Err(std::io::Error::other("the answer is over the limit of 4 MiB")),
            Err(error) => Err(error),
        }
        .map_err(|error| miss(error, &url, timeout))
    })
    .await
}

/// Any status is an answer, and comes with the start of its body.
pub async fn post(
    endpoint: Endpoint,
    payload: Payload,
    timeout: Duration,
) -> Result<Response<String>, ProbeError> {
    // The request gives up first, so a status that has come is not lost to a body that never does.
    on_thread(endpoint, timeout + Duration::from_secs(1), move |endpoint| {
        Ok(Client::new(endpoint, timeout)?.call(Some(payload))?.map(|body| {
            let mut start = Vec::new();
            let _ = body.take(LARGEST_REFUSAL).read_to_end(&mut start);
            String::from_utf8_lossy(&start).into_owned()
        }))
    })
    .await
}

/// How long a GET took to give its status, timed on its own thread so that a busy daemon adds
/// nothing. A redirect counts as an answer.
pub async fn time(endpoint: Endpoint, timeout: Duration) -> Result<Duration, ProbeError> {
    on_thread(endpoint, timeout, move |endpoint| {
        let (client, began) = (Client::new(endpoint, timeout)?, Instant::now());
        let status = client.call(None)?.status();
        match status.is_success() || status.is_redirection() {
            true => Ok(began.elapsed()),
            false => Err(ProbeError::Status(endpoint.url.clone(), status)),
        }
    })
    .await
}

/// A GET whose body goes to `read` as it comes, on the request's thread. That has to bound it.
pub async fn stream<T: Send + 'static>(
    endpoint: Endpoint,
    timeout: Duration,
    read: impl FnOnce(&mut dyn Read) -> Result<T, ProbeError> + Send + 'static,
) -> Result<T, ProbeError> {
    on_thread(endpoint, timeout, move |endpoint| {
        let mut response = get(endpoint, timeout)?;
        match response.status() {
            status if status.is_success() => read(response.body_mut()),
            status => Err(ProbeError::Status(endpoint.url.clone(), status)),
        }
    })
    .await
}

async fn on_thread<T: Send + 'static>(
    endpoint: Endpoint,
    timeout: Duration,
    work: impl FnOnce(&Endpoint) -> Result<T, ProbeError> + Send + 'static,
) -> Result<T, ProbeError> {
    let host = endpoint.url.to_string();
    let (sender, answer) = oneshot::channel();
    std::thread::Builder::new()
        .spawn(move || drop(sender.send(work(&endpoint))))
        .map_err(ProbeError::Thread)?;
    match tokio::time::timeout(timeout, answer).await {
        Ok(Ok(outcome)) => outcome,
        _ => Err(ProbeError::Silent(host, timeout)),
    }
}

/// A GET on this thread, which leaves the status and the body to the caller.
pub fn get(endpoint: &Endpoint, timeout: Duration) -> Result<Response<Body>, ProbeError> {
    Client::new(endpoint, timeout)?.call(None)
}

#[cfg(test)]
mod tests {
    use std::io::Write;

    use super::*;
    use crate::config::Url;

    /// As `nc -l` does, the server answers at once.
    #[test]
    fn a_hasty_or_sloppy_answer_is_read_and_one_that_breaks_off_is_not() {
        let answers = [
            ("HTTP/1.0 200 OK\n\n7", true),
            ("HTTP/1.1 200 OK\r\nno header\r\nContent-Length: 1\r\n\r\n7", true),
            ("HTTP/1.1 200 OK\r\nTransfer-Encoding: chunked\r\n\r\n1\r\n7\r\n0\r\n\r\n", true),
            ("HTTP/1.1 200 OK\r\nContent-Length: 2\r\n\r\n7", false),
        ];
        let listener = std::net::TcpListener::bind("127.0.0.1:0").unwrap();
        let url = Url::new(&format!("http://{}?q", listener.local_addr().unwrap())).unwrap();
        let server = std::thread::spawn(move || {
            for (answer, _) in answers {
                let (mut stream, mut request) = (listener.accept().unwrap().0, [0; 4096]);
                stream.write_all(answer.as_bytes()).unwrap();
                assert!(stream.read(&mut request).unwrap() > 0 && request.starts_with(b"GET /?q "));
            }
        });
        for (answer, is_whole) in answers {
            let endpoint = Endpoint { url: url.clone(), ca_file: None };
            let body = crate::os::block_on(fetch(endpoint, Duration::from_secs(60)));
            assert_eq!(body.unwrap().ok(), is_whole.then(|| b"7".to_vec()), "{answer}");
        }
        server.join().unwrap();
    }

    #[test]
    fn a_busy_event_loop_adds_nothing_to_the_time_of_a_request() {
        let listener = std::net::TcpListener::bind("127.0.0.1:0").unwrap();
        let url = Url::new(&format!("http://{}/", listener.local_addr().unwrap())).unwrap();
        let (began, busy) = (Instant::now(), Duration::from_secs(2));
        let answer_and_block = async {
            let (mut stream, _) = listener.accept().unwrap();
            assert!(stream.read(&mut [0; 4096]).unwrap() > 0);
            stream.write_all(b"HTTP/1.1 204 X\r\n\r\n").unwrap();
            std::thread::sleep(busy);
        };
        let timed = time(Endpoint { url, ca_file: None }, Duration::from_secs(60));
        let both = async { tokio::join!(biased; timed, answer_and_block).0 };
        let took = crate::os::block_on(both).unwrap().unwrap();
        assert!(took + busy / 2 < began.elapsed(), "{took:?}");
    }
}
