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
    meters: Vec<Arc<Mutex<Meter>>>,
    due: Instant,
    answer: oneshot::Sender<Vec<Option<Measurement>>>,
}

#[derive(Default)]
pub struct Worker(RefCell<Option<Arc<mpsc::Sender<Request>>>>);

impl Worker {
    /// Answers for the first meter, and for as many of the next as are quickly read. What is known
    /// of the host is shared among all requests with the same `due`.
    pub async fn measure(
        &self,
        meters: Vec<Arc<Mutex<Meter>>>,
        due: Instant,
    ) -> Vec<Option<Measurement>> {
        let (answer, answered) = oneshot::channel();
        let Some(thread) = self.thread() else { return vec![None] };
        let _ = thread.send(Request { meters, due, answer });
        let Ok(Ok(samples)) = timeout(STUCK, answered).await else {
            self.0.borrow_mut().take_if(|current| Arc::ptr_eq(current, &thread));
            return vec![None];
        };
        samples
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
    for Request { meters, due, answer } in requests.iter().filter(|it| !it.answer.is_closed()) {
        host.forget_before(due);
        let (began, mut samples) = (Instant::now(), Vec::with_capacity(meters.len()));
        for meter in meters {
            // A meter that is locked is the one that an earlier thread is stuck on.
            samples.push(meter.try_lock().ok().and_then(|mut meter| meter.read(&mut host)));
            if began.elapsed() > GATHERING {
                break;
            }
        }
        let _ = answer.send(samples);
    }
}
