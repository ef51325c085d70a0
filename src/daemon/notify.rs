//! Reports failures, restarts, actions and alarms. Each recipient has a queue, so none holds up another.

use std::cell::{Cell, RefCell};
use std::collections::VecDeque;
use std::rc::Rc;
use std::time::Duration;

use tokio::task::JoinHandle;
use tokio::time::{Instant, timeout_at};

use crate::backend::World;
use crate::config::Recipient;
use crate::events::{ActionKind, Entry, Event, MemberId, WHOLE_DAEMON};
use crate::os::subprocess::Subprocess;
use crate::probe::ProbeError;
use crate::probe::http::{self, Request};
use crate::report::{describe, who};
use crate::text::count;

/// With more than this waiting for one recipient, the oldest are dropped.
const MOST_WAITING: usize = 256;
/// How long a daemon that is stopping goes on delivering.
const LAST_CALL: Duration = Duration::from_secs(5);
const WEBHOOK_TIMEOUT: Duration = Duration::from_secs(10);

/// An event, ready to be sent.
struct Notice {
    id: MemberId,
    event: &'static str,
    text: String,
    json: String,
}

#[derive(Default)]
pub struct Notifier {
    /// A task lasts while its queue has something in it.
    queues: Vec<(Rc<Queue>, JoinHandle<()>)>,
}

struct Queue {
    recipient: Recipient,
    waiting: RefCell<VecDeque<Rc<Notice>>>,
    dropped: Cell<usize>,
}

impl Notifier {
    pub fn post(&mut self, world: &Rc<World>, recipients: &[Recipient], entry: &Entry) {
        if recipients.is_empty() {
            return;
        }
        let Some(notice) = notice(entry).map(Rc::new) else { return };
        self.queues.retain(|(_, task)| !task.is_finished());
        for recipient in recipients {
            if let Some((queue, _)) = self.queues.iter().find(|(q, _)| q.recipient == *recipient) {
                queue.push(notice.clone());
                continue;
            }
            let queue = Rc::new(Queue::new(recipient.clone()));
            queue.push(notice.clone());
            let task = tokio::task::spawn_local(queue.clone().deliver(world.clone()));
            self.queues.push((queue, task));
        }
    }

    pub async fn finish(self) {
        let deadline = Instant::now() + LAST_CALL;
        for (queue, task) in self.queues {
            if timeout_at(deadline, task).await.is_err() {
                // One is under way.
                queue.dropped.set(queue.dropped.get() + queue.waiting.take().len() + 1);
                queue.log_drops();
            }
        }
    }
}

impl Queue {
    fn new(recipient: Recipient) -> Self {
        Self { recipient, waiting: RefCell::default(), dropped: Cell::new(0) }
    }

    fn push(&self, notice: Rc<Notice>) {
        let mut waiting = self.waiting.borrow_mut();
        if waiting.len() >= MOST_WAITING {
            waiting.pop_front();
            self.dropped.set(self.dropped.get() + 1);
        }
        waiting.push_back(notice);
    }

    async fn deliver(self: Rc<Self>, world: Rc<World>) {
        let next = || self.waiting.borrow_mut().pop_front();
        while let Some(notice) = next() {
            if let Err(why) = self.send(&world, &notice).await {
                let (key, Notice { id, event, .. }) = (self.key(), &*notice);
                tracing::warn!("{id}: `{key}` did not take the event `{event}`: {why}");
            }
            self.log_drops();
        }
    }

    async fn send(&self, world: &World, notice: &Notice) -> Result<(), ProbeError> {
        match &self.recipient {
            Recipient::Command { argv, timeout } => {
                let mut subprocess = Subprocess::about(&notice.id, argv.clone(), *timeout)
                    .with("EVENT", notice.event)
                    .with("TEXT", &notice.text)
                    .with("JSON", &notice.json);
                subprocess.stdin = format!("{}\n", notice.json).into();
                Ok(subprocess.run_logged(&world.probes.reaper, &notice.id, self.key()).await?)
            }
            Recipient::Webhook(endpoint) => {
                let request = Request::PostJson(notice.json.clone().into());
                http::send(endpoint.clone(), request, WEBHOOK_TIMEOUT).await.map(drop)
            }
        }
    }

    fn log_drops(&self) {
        if let dropped @ 1.. = self.dropped.take() {
            tracing::warn!("`{}` is too slow: dropped {}", self.key(), count(dropped, "event"));
        }
    }

    fn key(&self) -> &'static str {
        match self.recipient {
            Recipient::Command { .. } => "on_event",
            Recipient::Webhook(_) => "webhook",
        }
    }
}

/// `None` for an event that is not reported.
fn notice(entry: &Entry) -> Option<Notice> {
    let verb = match &entry.event {
        Event::Failed { .. } => "failed",
        Event::Rejuvenated { .. } => "is being restarted as planned,",
        Event::RestartEnded { ok: true, .. } => "is back:",
        Event::RestartEnded { .. } => "did not complete a planned restart:",
        // A level's restart is reported as any other.
        Event::ActionStarted(record) if record.action != ActionKind::Restart => "is being given",
        Event::ActionSettled(settled) if settled.record.action != ActionKind::Restart => {
            "had the action of"
        }
        Event::Alarm(_) => "needs attention:",
        _ => return None,
    };
    let (event, detail) = describe(&entry.event);
    let name = if entry.process == WHOLE_DAEMON { "rejuvd".into() } else { who(entry) };
    let host = sysinfo::System::host_name().unwrap_or_default();
    let text = format!("{name} on {host} {verb} {detail}");
    let mut json = serde_json::to_value(entry).ok()?;
    let added = [("host".into(), host.into()), ("text".into(), text.clone().into())];
    json.as_object_mut()?.extend(added);
    let id = MemberId { process: entry.process.clone(), member: entry.member.clone() };
    Some(Notice { id, event, text, json: json.to_string() })
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::config::Argv;
    use crate::os::clock;

    #[test]
    fn a_full_queue_keeps_the_latest_and_counts_the_rest() {
        let argv = Argv::new(vec!["true".into()]).unwrap();
        let queue = Queue::new(Recipient::Command { argv, timeout: LAST_CALL });
        for number in 0..MOST_WAITING + 10 {
            let alarm = Event::Alarm(crate::events::AlarmKind::Log.raised(number));
            queue.push(notice(&Entry::new(clock::now(), WHOLE_DAEMON, "", alarm)).unwrap().into());
        }
        let waiting = queue.waiting.take();
        assert_eq!((waiting.len(), queue.dropped.get()), (MOST_WAITING, 10));
        let text = &waiting[0].text;
        assert!(text.starts_with("rejuvd on ") && text.ends_with("attention: 10"), "{text}");
    }
}
