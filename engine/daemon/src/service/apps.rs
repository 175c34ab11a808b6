//! Applications' faces: opening them, taking turns among them, and closing them.

use std::collections::VecDeque;
use std::io;
use std::sync::Arc;

use ahash::{HashMap, HashMapExt};
use mio::event::Event;
use mio::net::{UnixListener, UnixStream};
use mio::{Interest, Registry, Token};
use oche_formats::config;
use oche_formats::message::FaceState;
use oche_forward::{BURST, DropReason, Drops, Face, Millis, Peer, Received};
use oche_wire::FaceId;
use oche_wire::lp::MAX_FRAME;

use super::app::{App, Input};
use crate::courier::Courier;
use crate::router::{FIRST_FACE, Job, QUEUE, Router};

/// A face outlasts its connection by this long, so that workers forward what it sent last.
const LINGER: Millis = 500;
/// How soon to try again when `accept` fails for want of descriptors.
const ACCEPT_RETRY: Millis = 100;

/// How an application's turn ended.
enum Turn {
    /// It has more to send.
    More,
    /// It has more, which must wait in its socket because the engine is busy.
    Blocked,
    Done,
    Closed,
}

pub(super) struct Apps {
    router: &'static Router,
    listener: UnixListener,
    registry: Registry,
    accept_at: Option<Millis>,
    last_id: FaceId,
    open: HashMap<FaceId, App>,
    /// Those that may have something to send, in the order of their turns.
    ready: VecDeque<FaceId>,
    unflushed: Vec<FaceId>,
    closing: VecDeque<(Millis, FaceId)>,
}

impl Apps {
    pub fn new(router: &'static Router, listener: UnixListener, registry: Registry) -> Self {
        Self {
            router,
            listener,
            registry,
            accept_at: None,
            last_id: FaceId(FIRST_FACE - 1 + router.ports.len() as u32),
            open: HashMap::new(),
            ready: VecDeque::new(),
            unflushed: Vec::new(),
            closing: VecDeque::new(),
        }
    }

    pub fn has_callers(&mut self) {
        self.accept_at = Some(0);
    }

    pub fn notice(&mut self, event: &Event) {
        let id = FaceId(event.token().0 as u32);
        if event.is_writable() {
            self.unflushed.push(id);
        }
        let has_news = event.is_readable() || event.is_read_closed() || event.is_error();
        if has_news && !self.ready.contains(&id) {
            self.ready.push_back(id);
        }
    }

    /// Does a round of work, and returns when the next is due if no event comes first.
    pub fn run(&mut self, now: Millis, courier: &mut Courier) -> Option<Millis> {
        if self.accept_at.is_some_and(|due| due <= now) {
            self.accept(now);
        }
        self.deliver(courier);
        let turns = self.take_turns(now, courier);
        while let Some((_, id)) = self.closing.pop_front_if(|(due, _)| *due <= now) {
            self.router.change_faces(|faces| faces.remove(id));
        }
        [turns, self.accept_at, self.closing.front().map(|(due, _)| *due)]
            .into_iter()
            .flatten()
            .min()
    }

    fn accept(&mut self, now: Millis) {
        for _ in 0..BURST {
            match self.listener.accept() {
                Ok((stream, _)) => self.open(stream),
                Err(error) => {
                    let is_done = error.kind() == io::ErrorKind::WouldBlock;
                    return self.accept_at = (!is_done).then_some(now + ACCEPT_RETRY);
                }
            }
        }
    }

    /// With the face table full, the connection is just closed.
    fn open(&mut self, mut stream: UnixStream) {
        let Some(id) = self.router.faces().next_id(self.last_id) else { return };
        let events = Interest::READABLE | Interest::WRITABLE;
        if self.registry.register(&mut stream, Token(id.0 as usize), events).is_err() {
            return;
        }
        self.last_id = id;
        let face = Face::new(id, Peer::App, 0, MAX_FRAME, self.router.workers.len());
        self.router.change_faces(|faces| faces.insert(Arc::new(face)));
        self.router.control.face_changed(FaceState {
            id: id.0,
            name: self.router.face_name(id),
            peer: config::Peer::Ndn,
            is_app: true,
            is_privileged: false,
            is_up: true,
            cost: 0,
            neighbor: None,
        });
        self.open.insert(id, App::new(stream));
    }

    fn close(&mut self, id: FaceId, now: Millis, drops: &Drops) {
        if let Some(mut app) = self.open.remove(&id) {
            app.flush();
            drops.add(DropReason::FaceClosed, app.queued() as u64);
        }
        if let Some(face) = self.router.faces().get(id) {
            face.set_up(false);
        }
        self.router.control.face_closed(id);
        self.closing.push_back((now + LINGER, id));
    }

    /// Gathers the workers' packets, so that each application gets one write for all of its own.
    fn deliver(&mut self, courier: &mut Courier) {
        for (id, frame) in std::iter::from_fn(|| self.router.deliveries.pop()).take(QUEUE) {
            let app = self.open.get_mut(&id).ok_or(DropReason::FaceClosed);
            let pushed = app.and_then(|app| {
                if app.queued() == 0 {
                    self.unflushed.push(id);
                }
                app.push(frame.bytes())
            });
            match pushed {
                Ok(()) => courier.frames.release(frame),
                Err(reason) => courier.discard(frame, reason),
            }
        }
        for id in self.unflushed.drain(..) {
            self.open.get_mut(&id).map(App::flush);
        }
    }

    fn take_turns(&mut self, now: Millis, courier: &mut Courier) -> Option<Millis> {
        let mut next = None;
        for _ in 0..self.ready.len() {
            let Some(id) = self.ready.pop_front() else { break };
            match self.take_turn(id, courier) {
                Turn::More => next = Some(now),
                Turn::Blocked => next = next.or(Some(now + 1)),
                Turn::Done => continue,
                Turn::Closed => {
                    self.close(id, now, courier.drops);
                    continue;
                }
            }
            self.ready.push_back(id);
        }
        // When there is room for only the first in line, it should not always be the same one.
        self.ready.rotate_left(self.ready.len().min(1));
        next
    }

    fn take_turn(&mut self, id: FaceId, courier: &mut Courier) -> Turn {
        let Some(app) = self.open.get_mut(&id) else { return Turn::Done };
        let worker = &self.router.workers[id.0 as usize % self.router.workers.len()];
        // An application can be made to wait, and the wire cannot. So applications together get
        // only part of the queues, and lose nothing when they send too fast.
        let queued = self.router.workers.iter().map(|each| each.jobs.len()).sum::<usize>();
        let queued = queued + self.router.deliveries.len() + self.router.commands.len();
        if queued > QUEUE / 4 || self.router.control.is_busy_with(id) {
            return Turn::Blocked;
        }
        let mut step = || match app.peek() {
            Input::Packet(packet) => {
                let Some(mut frame) = courier.frames.allocate(packet.len()) else {
                    return Some(Turn::Blocked);
                };
                frame.fill(packet);
                app.consume(frame.bytes().len());
                if let Err(Job::Forward(packet)) =
                    worker.jobs.push(Job::Forward(Received::new(frame, id)))
                {
                    courier.discard(packet.frame, DropReason::WorkerQueueFull);
                }
                None
            }
            Input::Nothing => Some(Turn::Done),
            Input::End(reason) => {
                reason.into_iter().for_each(|reason| courier.drops.count(reason));
                Some(Turn::Closed)
            }
        };
        let turn = (0..BURST).find_map(|_| step()).unwrap_or(Turn::More);
        worker.bell.ring();
        turn
    }
}
