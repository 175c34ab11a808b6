//! One worker's kernel sockets, which take turns.
//!
//! Every face has a socket of its own, UDP ones too. So a peer that sends too fast fills only its
//! own buffer in the kernel, and one that does not read fills only its own backlog here. No step
//! costs more with more sockets open.

use std::collections::VecDeque;
use std::io;
use std::os::fd::{AsFd, BorrowedFd};
use std::sync::Arc;

use nix::sys::epoll::{Epoll, EpollCreateFlags, EpollEvent, EpollFlags, EpollTimeout};
use oche_formats::engine_request::Direction;
use oche_forward::{DropReason, Drops, MAX_FACES, Millis, Peer, slot};
use oche_port::datagram::ReceiveBuffers;
use oche_wire::FaceId;

use super::connection::{Connection, Intake, Turn};
use crate::face::FaceIo;
use crate::shared::Router;
use crate::shared::inbox::{Request, Transport};
use crate::shared::parcel::Parcel;

/// The most sockets that one system call reports.
const EVENTS: usize = 256;
/// Datagrams are sent before the round ends if they take this much.
const STAGED: usize = 512 << 10;
/// How often a backlog's borrowed room is reviewed, and how often what it has not used goes back.
const REVIEW: Millis = 10;
const SHRINK: Millis = 1000;

pub(super) struct Connections {
    router: &'static Router,
    drops: &'static Drops,
    /// It is level-triggered, so a socket need not be read until it is empty.
    epoll: Epoll,
    events: Box<[EpollEvent]>,
    /// By their faces' slots.
    slots: Box<[Option<Box<Connection>>]>,
    count: usize,
    /// Those that have input, in the order of their turns.
    ready: VecDeque<FaceId>,
    /// The kernel is asked again after this many turns.
    turns_left: usize,
    /// Applications that must wait, and those that have borrowed room for their backlogs.
    paused: Vec<FaceId>,
    borrowers: Vec<FaceId>,
    /// The time of the last poll.
    now: Millis,
    /// Streams that have packets to write, and datagrams to send.
    unflushed: Vec<FaceId>,
    staged: Parcel,
    buffers: ReceiveBuffers,
}

impl Connections {
    pub fn new(router: &'static Router, drops: &'static Drops) -> io::Result<Self> {
        Ok(Self {
            router,
            drops,
            epoll: Epoll::new(EpollCreateFlags::EPOLL_CLOEXEC)?,
            events: vec![EpollEvent::empty(); EVENTS].into(),
            slots: (0..MAX_FACES).map(|_| None).collect(),
            count: 0,
            ready: VecDeque::with_capacity(MAX_FACES),
            turns_left: 0,
            paused: Vec::new(),
            borrowers: Vec::new(),
            now: 0,
            unflushed: Vec::with_capacity(MAX_FACES),
            staged: Parcel::default(),
            buffers: ReceiveBuffers::default(),
        })
    }

    #[inline]
    pub fn is_empty(&self) -> bool {
        self.count == 0
    }

    /// Readable when a socket needs attention.
    pub fn fd(&self) -> BorrowedFd<'_> {
        self.epoll.0.as_fd()
    }

    /// Whether one has input that the kernel will not announce.
    pub fn has_input(&self) -> bool {
        !self.ready.is_empty()
    }

    /// How soon one must be looked at again, for something that no event announces.
    pub fn next_look(&self) -> Option<Millis> {
        (!self.paused.is_empty()).then_some(1).or((!self.borrowers.is_empty()).then_some(REVIEW))
    }

    pub fn open(&mut self, io: Arc<FaceIo>, serial: u64, transport: Transport) {
        let id = io.face.id;
        self.slots[slot(id)] = Some(Box::new(Connection::new(io, serial, transport)));
        self.count += 1;
        self.watch(id);
    }

    /// Closes a face's socket, after writing what it will take.
    pub fn close(&mut self, id: FaceId) {
        self.flush();
        self.remove(id);
    }

    /// Learns which sockets are ready, once for each pass over those that were, or while that is held up.
    pub fn poll(&mut self, now: Millis, is_held_up: bool) {
        let then = std::mem::replace(&mut self.now, now);
        if then != now && !self.paused.is_empty() {
            self.resume();
        }
        if !self.borrowers.is_empty() && then / REVIEW != now / REVIEW {
            let shrinks = then / SHRINK != now / SHRINK;
            self.borrowers.retain(|&id| {
                find(&mut self.slots, id).is_some_and(|connection| {
                    connection.is_borrower = connection.review_loan(now, shrinks, self.drops);
                    connection.is_borrower
                })
            });
        }
        if self.turns_left > 0 && !is_held_up {
            return;
        }
        let count = self.epoll.wait(&mut self.events, EpollTimeout::ZERO).unwrap_or(0);
        for event in &self.events[..count] {
            let id = FaceId(event.data() as u32);
            let Some(connection) = find(&mut self.slots, id) else { continue };
            if event.events().contains(EpollFlags::EPOLLOUT) || connection.is_paused {
                enlist(&mut connection.is_unflushed, || self.unflushed.push(id));
            }
            if event.events() != EpollFlags::EPOLLOUT && !connection.is_paused {
                enlist(&mut connection.is_ready, || self.ready.push_back(id));
            }
        }
        self.turns_left = self.ready.len();
    }

    /// Reads up to a burst from the next socket of this pass, if there is one.
    pub fn take_turn(&mut self, intake: &mut Intake<'_>) -> Option<Turn> {
        self.turns_left = self.turns_left.checked_sub(1)?;
        let id = self.ready.pop_front()?;
        let Some(connection) = find(&mut self.slots, id) else { return Some(Turn::Done) };
        let turn = connection.read(intake, &mut self.buffers);
        if connection.owes_reply() {
            enlist(&mut connection.is_unflushed, || self.unflushed.push(id));
        }
        connection.is_ready = matches!(turn, Ok(Turn::More | Turn::Blocked));
        match turn {
            Ok(Turn::More | Turn::Blocked) => self.ready.push_back(id),
            Ok(Turn::Done) => {}
            Ok(Turn::Paused) => {
                connection.is_paused = true;
                self.paused.push(id);
                self.watch(id);
            }
            Err(cause) => {
                self.end(id, cause);
                return Some(Turn::Done);
            }
        }
        turn.ok()
    }

    /// While the engine has no room, nobody has a turn or loses its place. But an oche face's
    /// signalling must get through, so each is read as far as that takes.
    pub fn take_signalling(&mut self, intake: &mut Intake<'_>) {
        let ended = self.ready.iter().find_map(|&id| {
            let neighbor = find(&mut self.slots, id).filter(|it| it.io.face.peer == Peer::Oche)?;
            Some((id, neighbor.read(intake, &mut self.buffers).err()?))
        });
        if let Some((id, cause)) = ended {
            self.end(id, cause);
        }
    }

    /// Queues a link packet until the flush, so that a socket gets one system call for many.
    #[inline]
    pub fn send(&mut self, id: FaceId, parts: [&[u8]; 2], is_urgent: bool) {
        let Some(connection) = find(&mut self.slots, id) else {
            let is_open = self.router.face(id).is_some_and(|io| !io.details.lock().is_closed);
            let reason = if is_open { DropReason::SendQueueFull } else { DropReason::FaceClosed };
            return self.drops.count(reason);
        };
        let parts = match connection.io.face.headroom {
            0 => parts,
            headroom => skip(parts, headroom),
        };
        if self.router.captures.is_on() && parts != [&[]; 2] {
            self.router.captures.observe(&connection.io, Direction::Out, &parts.concat(), 0);
        }
        let is_reading = connection.pacer.is_reading(self.now);
        let Transport::Stream(stream) = &mut connection.transport else {
            self.staged.push(id, parts);
            if self.staged.size() > STAGED {
                self.send_datagrams();
            }
            return;
        };
        stream.push(parts, is_urgent, is_reading).unwrap_or_else(|reason| self.drops.count(reason));
        if stream.has_borrowed() {
            enlist(&mut connection.is_borrower, || self.borrowers.push(id));
        }
        // One that is stalled is flushed when its socket has room again.
        match stream.is_stalled() {
            true => connection.show_backlog(self.now),
            false => enlist(&mut connection.is_unflushed, || self.unflushed.push(id)),
        }
    }

    #[inline]
    pub fn flush(&mut self) {
        if !self.unflushed.is_empty() {
            self.write_streams();
        }
        if !self.staged.is_empty() {
            self.send_datagrams();
        }
    }

    fn write_streams(&mut self) {
        for at in 0..self.unflushed.len() {
            let id = self.unflushed[at];
            if let Some(connection) = find(&mut self.slots, id) {
                connection.flush(self.now);
                self.watch(id);
            }
        }
        self.unflushed.clear();
    }

    fn send_datagrams(&mut self) {
        let mut staged = std::mem::take(&mut self.staged);
        staged.sort_by_face();
        for run in staged.items().chunk_by(|a, b| a.face == b.face) {
            let id = run[0].face;
            let packets = run.iter().map(|item| staged.parts(item));
            match find(&mut self.slots, id)
                .map(|it| it.send_datagrams(packets, self.now, self.drops))
            {
                Some(Ok(())) => {}
                Some(Err(cause)) => self.end(id, cause),
                None => self.drops.add(DropReason::FaceClosed, run.len() as u64),
            }
        }
        staged.clear();
        self.staged = staged;
    }

    /// Gives another turn to the applications that need wait no longer.
    #[cold]
    fn resume(&mut self) {
        let mut paused = std::mem::take(&mut self.paused);
        paused.retain(|&id| {
            let Some(connection) = find(&mut self.slots, id) else { return false };
            connection.is_paused = connection.must_wait(self.now);
            if connection.is_paused {
                return true;
            }
            enlist(&mut connection.is_ready, || self.ready.push_back(id));
            self.watch(id);
            false
        });
        self.paused = paused;
    }

    /// Has the kernel report what a socket now waits for.
    #[inline]
    fn watch(&mut self, id: FaceId) {
        if let Some(Err(cause)) = find(&mut self.slots, id).map(|it| it.watch(&self.epoll)) {
            self.end(id, cause);
        }
    }

    /// Closes a socket that has failed, and says so to the thread that may open another.
    #[cold]
    fn end(&mut self, face: FaceId, cause: io::Error) {
        if let Some(connection) = self.remove(face) {
            let Connection { serial, was_heard, .. } = *connection;
            self.router.sockets.tell(Request::Ended { face, serial, cause, was_heard });
        }
    }

    fn remove(&mut self, id: FaceId) -> Option<Box<Connection>> {
        let mut connection = self.slots[slot(id)].take_if(|it| it.io.face.id == id)?;
        self.count -= 1;
        connection.flush(self.now);
        if let Transport::Stream(stream) = &connection.transport {
            self.drops.add(DropReason::FaceClosed, stream.queued() as u64);
        }
        connection.io.face.set_congested(false);
        connection.io.face.set_flooded(false);
        // Or the face's next socket would have two turns in each pass.
        if connection.is_ready {
            self.ready.retain(|&other| other != id);
            self.turns_left = self.turns_left.min(self.ready.len());
        }
        Some(connection)
    }
}

#[inline]
fn find(slots: &mut [Option<Box<Connection>>], id: FaceId) -> Option<&mut Connection> {
    slots[slot(id)].as_deref_mut().filter(|connection| connection.io.face.id == id)
}

/// A packet's parts without their first bytes.
#[cold]
fn skip([front, back]: [&[u8]; 2], size: usize) -> [&[u8]; 2] {
    match front.split_at_checked(size) {
        Some((_, rest)) => [rest, back],
        None => [back.get(size - front.len()..).unwrap_or_default(), &[]],
    }
}

/// Adds to a list, unless a flag says that this has been done.
#[inline]
fn enlist(is_listed: &mut bool, add: impl FnOnce()) {
    if !std::mem::replace(is_listed, true) {
        add();
    }
}
