//! The connection to one systemd: method calls, and its signals sorted by unit.

use std::cell::RefCell;
use std::collections::{BTreeMap, HashMap};
use std::rc::Rc;
use std::time::Duration;

use futures_util::StreamExt;
use tokio::sync::{Mutex, mpsc, watch};
use tokio::time::Instant;
use zbus::message::Sequence;
use zbus::wire::{OwnedObjectPath, OwnedVariant};
use zbus::{Connection, Message, MessageStream};

use super::census::unit_at;
use super::error::{Error, OLDEST_VERSION};
use crate::config::{Manager, UnitTarget};

const SYSTEMD: &str = "org.freedesktop.systemd1";
const MANAGER_PATH: &str = "/org/freedesktop/systemd1";
const MANAGER: &str = "org.freedesktop.systemd1.Manager";
const UNIT: &str = "org.freedesktop.systemd1.Unit";
const SERVICE: &str = "org.freedesktop.systemd1.Service";
const PROPERTIES: &str = "org.freedesktop.DBus.Properties";
/// Signals that may wait for one unit's task. One that falls further behind starts over.
const BACKLOG: usize = 1024;
/// How long systemd may take to answer, or to be back from re-executing itself.
const PATIENCE: Duration = Duration::from_secs(25);
const RETRY_AFTER: Duration = Duration::from_millis(100);

/// The properties of a unit, or those of them that changed.
#[derive(Debug, Default)]
pub struct Properties(HashMap<String, OwnedVariant>);

impl Properties {
    pub fn get<T: TryFrom<OwnedVariant>>(&self, name: &str) -> Option<T> {
        self.0.get(name)?.try_clone().ok()?.try_into().ok()
    }

    pub fn text(&self, name: &str) -> String {
        self.get(name).unwrap_or_default()
    }

    /// Whether it is a list, of any kind, that is not empty.
    pub fn has_items(&self, name: &str) -> bool {
        let items = self.get::<zbus::wire::Array>(name);
        items.is_some_and(|items| !items.is_empty())
    }

    pub fn list(&self, name: &str) -> Vec<String> {
        self.get(name).unwrap_or_default()
    }
}

#[derive(Debug)]
pub enum Signal {
    Unit(Box<Properties>),
    Service(Box<Properties>),
    JobRemoved {
        job: String,
        result: String,
    },
    /// systemd has let go of the unit, which it loads again when somebody names it.
    Unloaded,
    /// systemd reloaded or re-executed itself, and signals may have been missed.
    Reloaded,
}

/// The signals of one unit, each with its place among all that the connection has received.
pub type Signals = mpsc::Receiver<(Sequence, Signal)>;

struct Listener {
    name: String,
    path: String,
    signals: mpsc::Sender<(Sequence, Signal)>,
}

/// One shared connection for each manager, made again when it breaks.
#[derive(Default)]
pub struct Buses(Mutex<BTreeMap<Manager, Rc<Bus>>>);

impl Buses {
    pub async fn get(&self, manager: Manager) -> Result<Rc<Bus>, Error> {
        let mut buses = self.0.lock().await;
        if let Some(bus) = buses.get(&manager).filter(|bus| !bus.connection.is_closed()) {
            return Ok(bus.clone());
        }
        let bus = Rc::new(Bus::connect(manager).await?);
        bus.require_recent().await?;
        bus.subscribe().await.map_err(Error::Unreachable)?;
        buses.insert(manager, bus.clone());
        Ok(bus)
    }
}

pub struct Bus {
    connection: Connection,
    listeners: RefCell<Vec<Listener>>,
    patterns: RefCell<Vec<(UnitTarget, mpsc::Sender<()>)>>,
    /// The latest message that has been passed on. `None` where nobody listens.
    routed: watch::Sender<Option<Sequence>>,
}

impl Bus {
    pub async fn connect(manager: Manager) -> Result<Self, Error> {
        let builder = match manager {
            Manager::System => zbus::connection::Builder::system(),
            Manager::User => zbus::connection::Builder::session(),
        };
        let connection = tokio::time::timeout(PATIENCE, builder.method_timeout(PATIENCE).build())
            .await
            .map_err(|_| Error::NoBus)?
            .map_err(Error::Unreachable)?;
        let (listeners, patterns, routed) = Default::default();
        Ok(Self { connection, listeners, patterns, routed })
    }

    pub async fn require_recent(&self) -> Result<(), Error> {
        let reply = self.ask(MANAGER_PATH, PROPERTIES, "Get", &(MANAGER, "Version")).await;
        let version = reply.and_then(|reply| reply.body().deserialize::<OwnedVariant>());
        let version = String::try_from(version.map_err(Error::Unreachable)?).unwrap_or_default();
        let number =
            version.split(|c: char| !c.is_ascii_digit()).find_map(|word| word.parse().ok());
        match number {
            Some(number @ ..OLDEST_VERSION) => Err(Error::TooOld(number)),
            _ => Ok(()),
        }
    }

    async fn subscribe(self: &Rc<Self>) -> zbus::Result<()> {
        // One stream keeps the signals in order, and it is always polled, so it never stalls.
        let mut messages = MessageStream::from(&self.connection);
        let bus = self.clone();
        bus.routed.send_replace(Some(Sequence::default()));
        tokio::task::spawn_local(async move {
            while let Some(Ok(message)) = messages.next().await {
                bus.route(&message);
                bus.routed.send_replace(Some(message.recv_position()));
            }
            bus.routed.send_replace(None);
            bus.listeners.borrow_mut().clear();
            bus.patterns.borrow_mut().clear();
            let _ = bus.connection.clone().close().await;
        });
        let outcome = async {
            let (name, path) = (Some("org.freedesktop.DBus"), "/org/freedesktop/DBus");
            for rule in [
                format!("type='signal',sender='{SYSTEMD}'"),
                format!(
                    "type='signal',sender='org.freedesktop.DBus',member='NameOwnerChanged',arg0='{SYSTEMD}'"
                ),
            ] {
                self.connection.call_method(name, path, name, "AddMatch", &rule).await?;
            }
            self.call("Subscribe", &()).await.map(drop)
        };
        let outcome = outcome.await;
        if outcome.is_err() {
            let _ = self.connection.clone().close().await;
        }
        outcome
    }

    fn route(self: &Rc<Self>, message: &Message) {
        let (header, body, at) = (message.header(), message.body(), message.recv_position());
        // Anyone may address a signal to us. Only a broadcast has passed the check of its sender.
        if header.destination().is_some() {
            return;
        }
        match header.member().map(|member| member.as_str()) {
            Some("PropertiesChanged") => {
                let path = header.path().map_or("", |path| path.as_str());
                self.wake_pools(|pattern| unit_at(path).is_some_and(|unit| pattern.matches(&unit)));
                self.deliver(
                    at,
                    |listener| listener.path == path,
                    || {
                        let (interface, changed, _): (String, _, Vec<String>) =
                            body.deserialize().ok()?;
                        match interface.as_str() {
                            UNIT => Some(Signal::Unit(Box::new(Properties(changed)))),
                            SERVICE => Some(Signal::Service(Box::new(Properties(changed)))),
                            _ => None,
                        }
                    },
                );
            }
            Some("JobRemoved") => {
                let Ok((_, job, unit, result)) =
                    body.deserialize::<(u32, OwnedObjectPath, String, String)>()
                else {
                    return;
                };
                let signal =
                    || Some(Signal::JobRemoved { job: job.to_string(), result: result.clone() });
                self.deliver(at, |listener| listener.name == unit, signal);
                self.wake_pools(|pattern| pattern.matches(&unit));
            }
            Some("UnitRemoved") => {
                if let Ok((unit, _)) = body.deserialize::<(String, OwnedObjectPath)>() {
                    self.deliver(at, |listener| listener.name == unit, || Some(Signal::Unloaded));
                    self.wake_pools(|pattern| pattern.matches(&unit));
                }
            }
            Some("Reloading") if body.deserialize::<bool>().is_ok_and(|active| !active) => {
                self.deliver(at, |_| true, || Some(Signal::Reloaded));
                self.wake_pools(|_| true);
            }
            Some("NameOwnerChanged") => {
                let bus = self.clone();
                tokio::task::spawn_local(async move {
                    // "Already subscribed" is the usual answer, and as good as success.
                    let _ = bus.call("Subscribe", &()).await;
                    bus.deliver(at, |_| true, || Some(Signal::Reloaded));
                    bus.wake_pools(|_| true);
                });
            }
            _ => {}
        }
    }

    fn deliver(
        &self,
        at: Sequence,
        wants: impl Fn(&Listener) -> bool,
        signal: impl Fn() -> Option<Signal>,
    ) {
        self.listeners.borrow_mut().retain(|listener| {
            !wants(listener)
                || signal().is_none_or(|signal| listener.signals.try_send((at, signal)).is_ok())
        });
    }

    fn wake_pools(&self, is_concerned: impl Fn(&UnitTarget) -> bool) {
        self.patterns.borrow_mut().retain(|(pattern, changes)| {
            if is_concerned(pattern) {
                // A full channel has said it already.
                let _ = changes.try_send(());
            }
            !changes.is_closed()
        });
    }

    /// Says when a unit that fits `pattern` may have changed. It closes with the connection.
    pub fn listen_to_all(&self, pattern: &UnitTarget) -> mpsc::Receiver<()> {
        let (changes, inbox) = mpsc::channel(1);
        self.patterns.borrow_mut().push((pattern.clone(), changes));
        inbox
    }

    /// The signals of one unit. The channel closes when any have been lost.
    pub fn listen(&self, name: &str, path: &str) -> Signals {
        let (signals, inbox) = mpsc::channel(BACKLOG);
        self.listeners.borrow_mut().push(Listener {
            name: name.into(),
            path: path.into(),
            signals,
        });
        inbox
    }

    pub async fn call<B>(&self, method: &str, body: &B) -> zbus::Result<Message>
    where
        B: serde::Serialize + zbus::wire::DynamicType,
    {
        self.ask(MANAGER_PATH, MANAGER, method, body).await
    }

    /// systemd leaves the bus while it re-executes itself, and drops the calls that it has not read.
    async fn ask<B>(
        &self,
        path: &str,
        interface: &str,
        method: &str,
        body: &B,
    ) -> zbus::Result<Message>
    where
        B: serde::Serialize + zbus::wire::DynamicType,
    {
        let began = Instant::now();
        loop {
            match self
                .connection
                .call_method(Some(SYSTEMD), path, Some(interface), method, body)
                .await
            {
                Err(error) if is_away(&error) && began.elapsed() < PATIENCE => {
                    tokio::time::sleep(RETRY_AFTER).await;
                }
                reply => return reply,
            }
        }
    }

    /// Finds a unit by any of its names.
    pub async fn load(&self, name: &str) -> zbus::Result<Unit> {
        let path = self.call("LoadUnit", &name).await?.body().deserialize::<OwnedObjectPath>()?;
        let properties = self.properties(path.as_str()).await?;
        Ok(Unit { name: properties.text("Id"), path: path.to_string(), properties })
    }

    /// Queues a job that gives way to any other, and returns its path.
    pub async fn enqueue(&self, method: &str, name: &str) -> zbus::Result<String> {
        let reply = self.call(method, &(name, "fail")).await?;
        Ok(reply.body().deserialize::<OwnedObjectPath>()?.to_string())
    }

    /// For a start that we queued after somebody's stop, but before we had heard of that.
    pub async fn take_back_start(&self, name: &str) {
        if let Err(error) = self.call("StopUnit", &(name, "replace")).await {
            tracing::warn!(
                "{name} was started just after it had been stopped, and runs on: {error}"
            );
        }
    }

    /// Those of all its interfaces, as of one moment.
    pub async fn properties(&self, path: &str) -> zbus::Result<Properties> {
        Ok(self.snapshot(path).await?.1)
    }

    /// The same, with its place among the signals. All the earlier ones have been delivered.
    pub async fn snapshot(&self, path: &str) -> zbus::Result<(Sequence, Properties)> {
        let reply = self.ask(path, PROPERTIES, "GetAll", &"").await?;
        let at = reply.recv_position();
        let _ = self.routed.subscribe().wait_for(|last| last.is_none_or(|last| last >= at)).await;
        Ok((at, Properties(reply.body().deserialize()?)))
    }
}

/// A unit as it was when it was looked up.
pub struct Unit {
    /// Its own name, and no alias.
    pub name: String,
    pub path: String,
    pub properties: Properties,
}

fn is_away(error: &zbus::Error) -> bool {
    let name = match error {
        zbus::Error::MethodError(name, ..) => name.to_string(),
        zbus::Error::FDO(error) => zbus::DBusError::name(&**error).to_string(),
        _ => return false,
    };
    let kind = name.strip_prefix("org.freedesktop.DBus.Error.").unwrap_or_default();
    matches!(kind, "NoReply" | "ServiceUnknown" | "NameHasNoOwner")
}
