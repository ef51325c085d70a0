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
    /// Those that are read before a meter gets stuck must not be lost with the thread.
    samples: Arc<Mutex<Vec<Option<Measurement>>>>,
    done: oneshot::Sender<()>,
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
        let ((done, is_done), samples) = (oneshot::channel(), Arc::<Mutex<Vec<_>>>::default());
        let Some(thread) = self.thread() else { return vec![None] };
        let _ = thread.send(Request { meters, due, samples: samples.clone(), done });
        let is_stuck = timeout(STUCK, is_done).await != Ok(Ok(()));
        let mut samples = samples.lock().map(|mut it| std::mem::take(&mut *it)).unwrap_or_default();
        if is_stuck {
            self.0.borrow_mut().take_if(|current| Arc::ptr_eq(current, &thread));
            samples.push(None);
        }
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
    for Request { meters, due, samples, done } in requests.iter().filter(|it| !it.done.is_closed())
    {
        host.forget_before(due);
        let began = Instant::now();
        for meter in meters {
            // A meter that is locked is the one that an earlier thread is stuck on.
            let sample = meter.try_lock().ok().and_then(|mut meter| meter.read(&mut host));
            if let Ok(mut samples) = samples.lock() {
                samples.push(sample);
            }
            if began.elapsed() > GATHERING {
                break;
            }
        }
        let _ = done.send(());
    }
}
