//! One event stream for each engine, which all its targets share, and its list of containers.

use std::cell::{Ref, RefCell};
use std::collections::BTreeMap;
use std::convert::Infallible;
use std::rc::{Rc, Weak};
use std::time::Duration;

use futures_util::StreamExt;
use tokio::sync::{mpsc, watch};

use super::client::Client;
use super::error::Error;
use super::event::{Action, Event};
use super::listing::Listed;
use super::state::Container;
use crate::config::{Selector, Socket};
use crate::os::clock;
use crate::os::task::Task;

const FIRST_RECONNECT: Duration = Duration::from_millis(100);
pub const LONGEST_RECONNECT: Duration = Duration::from_secs(2);

#[derive(Clone)]
pub enum Notice {
    /// The list is fresh, and events follow from here on. Earlier ones may have been missed.
    InView(Client),
    OutOfView(String),
    Event(Event),
}

/// An engine is followed only while somebody listens to it.
#[derive(Default)]
pub struct Engines(RefCell<BTreeMap<Option<Socket>, Weak<Engine>>>);

struct Engine {
    board: Rc<Board>,
    _task: Task<()>,
}

#[derive(Default)]
struct Board {
    /// The latest notice that is no event.
    standing: watch::Sender<Option<Notice>>,
    /// By id.
    containers: RefCell<BTreeMap<String, Listed>>,
    listeners: RefCell<Vec<(Option<Selector>, mpsc::UnboundedSender<Notice>)>>,
}

pub struct Listener {
    engine: Rc<Engine>,
    pub notices: mpsc::UnboundedReceiver<Notice>,
}

impl Engines {
    /// With no selector, to the events of all containers.
    pub fn listen(&self, socket: &Option<Socket>, selector: Option<Selector>) -> Listener {
        let mut all = self.0.borrow_mut();
        let engine = all.get(socket).and_then(Weak::upgrade).unwrap_or_else(|| {
            let board = Rc::<Board>::default();
            let _task = Task::spawn(board.clone().keep_following(socket.clone()));
            let engine = Rc::new(Engine { board, _task });
            all.insert(socket.clone(), Rc::downgrade(&engine));
            engine
        });
        let (sender, notices) = mpsc::unbounded_channel();
        let _ = engine.board.standing.borrow().clone().map(|notice| sender.send(notice));
        engine.board.listeners.borrow_mut().push((selector, sender));
        Listener { engine, notices }
    }
}

impl Listener {
    /// It is at least as new as the notices that have been taken.
    pub fn containers(&self) -> Ref<'_, BTreeMap<String, Listed>> {
        self.engine.board.containers.borrow()
    }

    /// The notice that says so may still be waiting behind events.
    pub fn is_out_of_view(&self) -> bool {
        is_out_of_view(&self.engine.board.standing.borrow())
    }

    /// Gives up when the events end. Where systemd holds the socket, a call to an engine that is
    /// away is not refused, but waits.
    pub async fn inspect(&self, client: &Client, id: &str) -> Result<Option<Container>, Error> {
        let mut standing = self.engine.board.standing.subscribe();
        tokio::select! {
            answer = client.inspect(id) => answer,
            _ = standing.wait_for(is_out_of_view) => Err(Error::Unreachable(client.socket.clone())),
        }
    }
}

fn is_out_of_view(standing: &Option<Notice>) -> bool {
    matches!(standing, Some(Notice::OutOfView(_)))
}

impl Board {
    async fn keep_following(self: Rc<Self>, mut socket: Option<Socket>) {
        let mut pause = FIRST_RECONNECT;
        loop {
            let Err(trouble) = self.follow(&mut socket).await;
            let why = trouble.to_string();
            let last = self.standing.borrow().clone();
            pause = match last {
                Some(Notice::OutOfView(_)) => LONGEST_RECONNECT.min(pause * 2),
                _ => FIRST_RECONNECT,
            };
            if !matches!(last, Some(Notice::OutOfView(same)) if same == why) {
                self.announce(Notice::OutOfView(why));
            }
            tokio::time::sleep(pause).await;
        }
    }

    async fn follow(&self, socket: &mut Option<Socket>) -> Result<Infallible, Error> {
        let client = Client::connect(socket.as_ref()).await?;
        // While this engine is away, another that is installed must not pass for it.
        *socket = Some(client.socket.clone());
        // An engine answers once it has started, so what it killed on the way is not replayed.
        let mut events = std::pin::pin!(client.events(clock::now().wall));
        let all = client.list(None).await?.into_iter().map(|it| (it.id.clone(), it));
        self.containers.replace(all.collect());
        self.announce(Notice::InView(client.clone()));
        while let Some(event) = events.next().await {
            if let Some(event) = event? {
                self.take_in(event, &client).await?;
            }
        }
        Err(Error::Unreachable(client.socket.clone()))
    }

    async fn take_in(&self, event: Event, client: &Client) -> Result<(), Error> {
        let old = self.containers.borrow().get(&event.id).cloned();
        let new = match event.action {
            Action::Named => client.list(Some(&event.id)).await?.pop().or(old.clone()),
            Action::Started if old.is_none() => client.list(Some(&event.id)).await?.pop(),
            Action::Removed => None,
            Action::Started => old.clone().map(|it| Listed { is_up: true, ..it }),
            Action::Died(_) => old.clone().map(|it| Listed { is_up: false, ..it }),
            _ => old.clone(),
        };
        match new.clone() {
            Some(new) => self.containers.borrow_mut().insert(event.id.clone(), new),
            None => self.containers.borrow_mut().remove(&event.id),
        };
        self.listeners.borrow_mut().retain(|(selector, listener)| {
            let is_meant = |it: &Listed| selector.as_ref().is_none_or(|own| own.matches(&it.name));
            if old.iter().chain(&new).any(is_meant) {
                let _ = listener.send(Notice::Event(event.clone()));
            }
            !listener.is_closed()
        });
        Ok(())
    }

    fn announce(&self, notice: Notice) {
        self.listeners.borrow_mut().retain(|(_, listener)| listener.send(notice.clone()).is_ok());
        self.standing.send_replace(Some(notice));
    }
}
