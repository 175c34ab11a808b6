//! What the sockets thread keeps.

use std::collections::{BTreeMap, BTreeSet, VecDeque};
use std::io;
use std::net::SocketAddr;
use std::os::fd::AsRawFd;
use std::sync::Arc;

use ahash::HashMap;
use crossbeam::channel::Sender;
use mio::unix::SourceFd;
use mio::{Interest, Poll, Token};
use oche_formats::config::Uri;
use oche_formats::engine_request::FaceOutcome;
use oche_forward::Millis;
use oche_port::datagram::ReceiveBuffers;
use oche_wire::FaceId;
use socket2::Socket;

use super::dial::Dial;
use super::listener::Admins;
use super::quota::{Quota, User};
use crate::error::{Error, failed};
use crate::face::FaceIo;
use crate::shared::Router;
use crate::shared::inbox::Listener;

/// What an event is about.
#[derive(Clone, Copy)]
pub(super) enum Source {
    /// One that is connecting.
    Face(FaceId),
    /// By the id of the face that it serves, or else a number below any face's.
    Listener(u32),
    /// A WebSocket caller that has yet to make its request.
    Request(u32),
}

impl Source {
    pub fn of(Token(number): Token) -> Self {
        let id = (number >> 2) as u32;
        [Self::Face(FaceId(id)), Self::Listener(id), Self::Request(id)][number & 3]
    }

    fn token(self) -> Token {
        Token(match self {
            Self::Face(id) => (id.0 as usize) << 2,
            Self::Listener(key) => (key as usize) << 2 | 1,
            Self::Request(key) => (key as usize) << 2 | 2,
        })
    }
}

pub(super) enum Phase {
    Unconnected,
    Connecting(Socket),
    /// A worker has the socket that bears this number.
    Connected(u64),
}

/// A face, as its socket comes and goes.
pub(super) struct Endpoint {
    pub io: Arc<FaceIo>,
    /// The key under which it is found.
    pub remote: Option<Uri>,
    /// Present if this end makes the connection.
    pub dial: Option<Dial>,
    pub phase: Phase,
    /// Who opened it by calling.
    pub user: Option<User>,
    /// Who waits for it to connect.
    pub creator: Option<Sender<FaceOutcome>>,
    /// How often it has failed since it last had a packet.
    pub failures: u32,
    pub timer: Option<Millis>,
    pub is_websocket: bool,
}

impl Endpoint {
    pub fn new(io: Arc<FaceIo>, remote: Option<Uri>, dial: Option<Dial>) -> Self {
        let (user, creator, failures, timer, is_websocket) = Default::default();
        let phase = Phase::Unconnected;
        Self { io, remote, dial, phase, user, creator, failures, timer, is_websocket }
    }

    /// Whether another host opened it.
    pub fn is_on_demand(&self) -> bool {
        self.user.is_some_and(User::is_remote)
    }

    /// If that was over UDP, the host's address and the one that it called.
    pub fn call(&self) -> Option<[SocketAddr; 2]> {
        let dial = self.dial.as_ref().filter(|_| self.is_on_demand())?;
        Some([dial.remote.socket_address()?, dial.local?])
    }
}

/// A connection that has been accepted.
pub(super) struct Caller {
    pub socket: Socket,
    pub from: Option<SocketAddr>,
    /// The listener's URI.
    pub local: Uri,
}

pub(crate) struct Sockets {
    pub(super) router: &'static Router,
    pub(super) poll: Poll,
    pub(super) now: Millis,
    pub(super) admins: Admins,
    /// Each with the time until which its callers wait for its face's old connection to end.
    pub(super) listeners: BTreeMap<u32, (Listener, Option<Millis>)>,
    /// The listeners that may have callers.
    pub(super) called: BTreeSet<u32>,
    pub(super) endpoints: HashMap<FaceId, Endpoint>,
    pub(super) by_remote: HashMap<Uri, FaceId>,
    pub(super) by_call: HashMap<[SocketAddr; 2], FaceId>,
    /// How many endpoints other hosts have opened.
    pub(super) on_demand: usize,
    pub(super) quota: Quota,
    /// The callers of users who have opened many faces of late.
    pub(super) waiting: HashMap<User, VecDeque<Caller>>,
    /// WebSocket callers that have yet to make their requests, each with its user and its deadline.
    pub(super) requests: BTreeMap<u32, (Caller, User, Millis)>,
    pub(super) timers: BTreeSet<(Millis, FaceId)>,
    pub(super) closing: VecDeque<(Millis, FaceId, Option<User>)>,
    /// How many sockets have been given to workers.
    pub(super) serial: u64,
    pub(super) buffers: Option<ReceiveBuffers>,
}

impl Sockets {
    /// With no listener and no face.
    pub fn new(router: &'static Router) -> Result<Self, Error> {
        Ok(Self {
            router,
            poll: Poll::new().map_err(failed("start"))?,
            now: 0,
            admins: Admins::find(&router.config)?,
            listeners: BTreeMap::new(),
            called: BTreeSet::new(),
            endpoints: HashMap::default(),
            by_remote: HashMap::default(),
            by_call: HashMap::default(),
            on_demand: 0,
            quota: Quota::default(),
            waiting: HashMap::default(),
            requests: BTreeMap::new(),
            timers: BTreeSet::new(),
            closing: VecDeque::new(),
            serial: 0,
            buffers: None,
        })
    }

    pub(super) fn watch(
        &self,
        socket: &Socket,
        source: Source,
        events: Interest,
    ) -> io::Result<()> {
        self.poll.registry().register(&mut SourceFd(&socket.as_raw_fd()), source.token(), events)
    }

    pub(super) fn unwatch(&self, socket: &Socket) -> io::Result<()> {
        self.poll.registry().deregister(&mut SourceFd(&socket.as_raw_fd()))
    }

    /// Replaces an endpoint's one timer.
    pub(super) fn set_timer(&mut self, id: FaceId, due: Option<Millis>) {
        let Some(endpoint) = self.endpoints.get_mut(&id) else { return };
        if let Some(old) = std::mem::replace(&mut endpoint.timer, due) {
            self.timers.remove(&(old, id));
        }
        self.timers.extend(due.map(|due| (due, id)));
    }
}
