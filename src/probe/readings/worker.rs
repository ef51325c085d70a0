//! The one thread that reads /proc, where a read can block for as long as a process is stuck.

use std::cell::RefCell;
use std::sync::{Arc, Mutex, mpsc};
use std::time::{Duration, Instant};

use tokio::sync::oneshot;
use tokio::time::timeout;

use super::meter::{Host, Meter};
use crate::policy::Measurement;

/// A thread that takes this long to answer is left behind, so that other services are still read.
const STUCK: Duration = Duration::from_secs(3);
/// Answers are handed over together, to wake the daemon once, unless that takes longer than this.
const GATHERING: Duration = Duration::from_millis(5);

struct Request {
    meter: Arc<Mutex<Meter>>,
    due: Instant,
    answer: oneshot::Sender<Measurement>,
}

#[derive(Default)]
pub struct Worker(RefCell<Option<Arc<mpsc::Sender<Request>>>>);

impl Worker {
    /// What is known of the host is shared among all requests with the same `due`.
    pub async fn measure(&self, meter: &Arc<Mutex<Meter>>, due: Instant) -> Option<Measurement> {
        let (answer, answered) = oneshot::channel();
        let thread = self.thread()?;
        let _ = thread.send(Request { meter: meter.clone(), due, answer });
        let outcome = timeout(STUCK, answered).await;
        if outcome.is_err() {
            self.0.borrow_mut().take_if(|current| Arc::ptr_eq(current, &thread));
        }
        outcome.ok()?.ok()
    }

    fn thread(&self) -> Option<Arc<mpsc::Sender<Request>>> {
        let mut current = self.0.borrow_mut();
        if current.is_none() {
            let (sender, requests) = mpsc::channel();
            std::thread::Builder::new().name("readings".into()).spawn(|| serve(requests)).ok()?;
            *current = Some(Arc::new(sender));
        }
        current.clone()
    }
}

fn serve(requests: mpsc::Receiver<Request>) {
    let mut host = Host::new();
    while let Ok(first) = requests.recv() {
        let (began, mut answers) = (Instant::now(), Vec::new());
        for Request { meter, due, answer } in std::iter::once(first).chain(requests.try_iter()) {
            // A meter that is locked is the one that an earlier thread is stuck on.
            if let (false, Ok(mut meter)) = (answer.is_closed(), meter.try_lock()) {
                host.forget_before(due);
                answers.extend(meter.read(&mut host).map(|measurement| (answer, measurement)));
            }
            if began.elapsed() > GATHERING {
                break;
            }
        }
        for (answer, measurement) in answers {
            let _ = answer.send(measurement);
        }
    }
}
