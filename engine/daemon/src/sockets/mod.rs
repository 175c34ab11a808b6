//! The thread that does the engine's I/O through kernel sockets.
//!
//! ```text
//!  listeners ─▶ endpoints ◀─▶ streams and datagrams
//!                 │    ▲
//!   in turns, as  ▼    │  deliveries, and signalling ahead of them
//!   there is room workers
//! ```
//!
//! Every face has a socket of its own, UDP ones too. So a peer that sends too fast fills only its
//! own buffer in the kernel, and one that does not read fills only its own backlog here.

mod accept;
pub(crate) mod courier;
mod dial;
mod endpoint;
mod listener;
mod requests;
mod traffic;

use std::collections::{BTreeMap, VecDeque};
use std::io;
use std::os::fd::AsRawFd;
use std::time::Duration;

use ahash::HashMap;
use mio::event::Event;
use mio::unix::SourceFd;
use mio::{Events, Interest, Poll, Token};
use oche_formats::config::Uri;
use oche_forward::Millis;
use oche_wire::FaceId;

pub(crate) use self::dial::mtu;
use self::endpoint::Endpoint;
pub(crate) use self::listener::{Admins, Listener, channels, listen, socket_files};
pub(crate) use self::requests::Request;
use crate::error::{Error, failed};
use crate::shared::Router;
use crate::sockets::courier::Courier;

/// No face has the id 0.
const WAKER: Token = Token(0);

/// What may have packets or connections waiting.
#[derive(Clone, Copy, PartialEq, Eq)]
enum Source {
    Face(FaceId),
    /// By the id of the face that it serves, or else a number below any face's.
    Listener(usize),
}

impl Source {
    const FIRST_LISTENER: usize = 1 << 32;

    fn of(Token(number): Token) -> Self {
        number
            .checked_sub(Self::FIRST_LISTENER)
            .map_or(Self::Face(FaceId(number as u32)), Self::Listener)
    }

    fn token(self) -> Token {
        Token(match self {
            Self::Face(id) => id.0 as usize,
            Self::Listener(index) => Self::FIRST_LISTENER + index,
        })
    }
}

pub(crate) struct Sockets {
    router: &'static Router,
    courier: Courier,
    poll: Poll,
    now: Millis,
    admins: Admins,
    listeners: BTreeMap<usize, Listener>,
    endpoints: HashMap<FaceId, Endpoint>,
    by_remote: HashMap<Uri, FaceId>,
    /// How many endpoints other hosts have opened.
    on_demand: usize,
    /// In the order of their turns.
    ready: VecDeque<Source>,
    /// How many more packets the workers may be given in this round.
    room: usize,
    unflushed: Vec<FaceId>,
    /// No endpoint's timer is due before this.
    next_timer: Millis,
    closing: VecDeque<(Millis, FaceId)>,
}

impl Sockets {
    /// Starts to connect the configured faces.
    pub fn new(router: &'static Router, listeners: Vec<Listener>) -> Result<Self, Error> {
        let mut service = Self {
            router,
            courier: Courier::new(router, &router.service_drops),
            poll: Poll::new().map_err(failed("start"))?,
            now: 0,
            admins: Admins::find(&router.config)?,
            listeners: BTreeMap::new(),
            endpoints: HashMap::default(),
            by_remote: HashMap::default(),
            on_demand: 0,
            ready: VecDeque::new(),
            room: 0,
            unflushed: Vec::new(),
            next_timer: Millis::MAX,
            closing: VecDeque::new(),
        };
        let waker = &mut SourceFd(&router.service_waker.fd().as_raw_fd());
        service
            .poll
            .registry()
            .register(waker, WAKER, Interest::READABLE)
            .map_err(failed("start"))?;
        for (index, listener) in listeners.into_iter().enumerate() {
            let key = listener.serves.map_or(index, |id| id.0 as usize);
            service.add_listener(key, listener).map_err(failed("start"))?;
        }
        router.faces().links().for_each(|link| service.add_configured(link));
        Ok(service)
    }

    fn add_listener(&mut self, key: usize, listener: Listener) -> io::Result<()> {
        let (fd, token) = (listener.socket.as_raw_fd(), Source::Listener(key).token());
        self.listeners.insert(key, listener);
        self.poll.registry().register(&mut SourceFd(&fd), token, Interest::READABLE)
    }

    pub fn run(mut self) -> ! {
        let router = self.router;
        let mut events = Events::with_capacity(256);
        loop {
            self.now = router.now();
            events.iter().for_each(|event| self.notice(event));
            std::iter::from_fn(|| router.requests.pop()).for_each(|request| self.obey(request));
            self.run_timers();
            self.deliver();
            let turns = self.take_turns();
            self.pass_commands();
            self.pass_wanted();
            self.courier.frames.publish(0);
            let closing = self.closing.front().map(|(due, _)| *due);
            let due = turns.into_iter().chain(closing).fold(self.next_timer, Millis::min);
            router.service_waker.sleep(|| {
                let is_idle = router.deliveries.is_empty()
                    && router.urgent.is_empty()
                    && router.commands.is_empty()
                    && router.wanted.is_empty()
                    && router.requests.is_empty();
                let wait = if is_idle { due.saturating_sub(self.now).min(60_000) } else { 0 };
                // The only failure is an interruption, after which the loop just goes round.
                let _ = self.poll.poll(&mut events, Some(Duration::from_millis(wait)));
            });
        }
    }

    fn notice(&mut self, event: &Event) {
        // mio reports each write to the waker, so it need not be silenced.
        if event.token() == WAKER {
            return;
        }
        let source = Source::of(event.token());
        if let Source::Face(id) = source
            && (event.is_writable() || event.is_error())
        {
            self.finish_connecting(id);
            self.unflushed.push(id);
        }
        let has_news = event.is_readable() || event.is_read_closed() || event.is_error();
        if has_news && !self.ready.contains(&source) {
            self.ready.push_back(source);
        }
    }
}
