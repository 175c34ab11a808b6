//! One thread's share of a port.

use std::mem::MaybeUninit;
use std::os::fd::{AsFd, BorrowedFd, OwnedFd};
use std::sync::atomic::Ordering::{Relaxed, SeqCst};
use std::sync::atomic::{AtomicBool, fence};
use std::sync::{Arc, Mutex, PoisonError};

use rustix::event::{EventfdFlags, Timespec, epoll, eventfd};

use crate::Error;
use crate::receiver::{Packet, Packets, Receiver};
use crate::ring::POLLING;
use crate::sender::{Refused, Sender, Writer};
use crate::session::Fault;

#[derive(Default)]
pub(crate) struct RingPair {
    pub receiver: Option<Receiver>,
    pub sender: Option<Sender>,
}

/// How the port's thread reaches a queue.
pub(crate) struct RingSlot {
    has_news: AtomicBool,
    rings: Mutex<Option<RingPair>>,
    bell: OwnedFd,
    /// Watches the bell and the present connection's interrupt. It is edge-triggered, so nothing
    /// ever reads a descriptor that the peer could make block.
    events: OwnedFd,
}

impl RingSlot {
    pub fn new() -> Result<Self, Error> {
        let inbox = Self {
            has_news: AtomicBool::new(false),
            rings: Mutex::default(),
            bell: eventfd(0, EventfdFlags::CLOEXEC | EventfdFlags::NONBLOCK)?,
            events: epoll::create(epoll::CreateFlags::CLOEXEC)?,
        };
        inbox.watch(&inbox.bell)?;
        Ok(inbox)
    }

    pub fn watch(&self, interrupt: &OwnedFd) -> Result<(), Error> {
        let flags = epoll::EventFlags::IN | epoll::EventFlags::ET;
        Ok(epoll::add(&self.events, interrupt, epoll::EventData::new_u64(0), flags)?)
    }

    pub fn unwatch(&self, interrupt: &OwnedFd) {
        let _ = epoll::delete(&self.events, interrupt);
    }

    /// Replaces the queue's rings, at its next call.
    pub fn deliver(&self, rings: RingPair) {
        *self.rings.lock().unwrap_or_else(PoisonError::into_inner) = Some(rings);
        self.has_news.store(true, SeqCst);
        let _ = rustix::io::write(&self.bell, &1u64.to_ne_bytes());
    }
}

/// How long a queue's thread may sleep on [`QueuePair::fd`].
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Rest {
    /// Not at all: there is something to receive.
    No,
    /// For a millisecond. A sender may have missed the request for interrupts that was just made.
    Briefly,
    /// Until the descriptor is readable.
    UntilWoken,
}

/// A ring in each direction, whenever there is a peer.
pub struct QueuePair {
    inbox: Arc<RingSlot>,
    rings: RingPair,
    wants_interrupts: bool,
}

impl QueuePair {
    pub(crate) fn new(inbox: Arc<RingSlot>) -> Self {
        Self { inbox, rings: RingPair::default(), wants_interrupts: false }
    }

    /// The descriptor to sleep on, after [`Self::rest`]. It stays the same across connections.
    pub fn fd(&self) -> BorrowedFd<'_> {
        self.inbox.events.as_fd()
    }

    /// Shows up to a burst of packets to `take`, and returns how many.
    #[inline(always)]
    pub fn receive(&mut self, mut take: impl FnMut(Packet<'_>)) -> usize {
        self.receive_all(
            #[inline(always)]
            |packets| packets.for_each(&mut take),
        )
    }

    /// [`Self::receive`], with as many packets at a time as can be.
    #[inline(always)]
    pub fn receive_all(&mut self, take: impl FnMut(Packets<'_>)) -> usize {
        self.read_news();
        let Some(receiver) = &mut self.rings.receiver else { return 0 };
        let received = receiver.receive(take);
        if self.wants_interrupts && !matches!(received, Ok(0)) {
            self.wants_interrupts = false;
            receiver.ring.header().flags.store(POLLING, Relaxed);
        }
        received.unwrap_or_else(|fault| self.give_up(fault))
    }

    /// Whether it has a ring to send on. The peer may have fewer than the port has queues.
    #[inline(always)]
    pub fn can_send(&mut self) -> bool {
        self.read_news();
        self.rings.sender.is_some()
    }

    /// Whether this many buffers are free to send in, or all of a ring that has fewer.
    #[inline(always)]
    pub fn has_room(&mut self, buffers: usize) -> bool {
        self.read_news();
        self.with_sender(|sender| {
            let wanted = buffers.min(sender.ring.slots().into()) as u16;
            Ok(sender.room(wanted)? >= wanted)
        })
    }

    /// Whether the peer has left more than three quarters of the ring unread.
    #[inline]
    pub fn is_filling(&mut self) -> bool {
        self.with_sender(|sender| {
            let quarter = sender.ring.slots() / 4;
            Ok(sender.room(quarter)? < quarter)
        })
    }

    /// Copies a packet to the ring. The peer sees it after [`Self::flush`].
    pub fn send(&mut self, packet: &[u8]) -> Result<(), Refused> {
        let mut outcome = Ok(());
        self.send_all(&[packet], |why| outcome = Err(why));
        outcome
    }

    /// Sends packets in order, and tells `refused` of each that it could not.
    #[inline(always)]
    pub fn send_all(&mut self, mut packets: &[impl AsRef<[u8]>], mut refused: impl FnMut(Refused)) {
        while let Some(first) = packets.first() {
            let sent = self.with_sender(
                #[inline(always)]
                |sender| sender.write_all(packets),
            );
            if sent == 0 && !self.with_sender(|sender| sender.chain(first.as_ref())) {
                let is_connected = self.rings.sender.is_some();
                refused(if is_connected { Refused::Full } else { Refused::Disconnected });
            }
            packets = &packets[sent.max(1)..];
        }
    }

    /// Has `write` make a packet of up to `size` bytes in place, if one free buffer can hold it.
    #[inline(always)]
    pub fn write(&mut self, size: usize, write: impl FnOnce(&mut Writer<'_>)) -> bool {
        self.with_sender(
            #[inline(always)]
            |sender| sender.write(size, write),
        )
    }

    /// Shows the peer what has been sent, and wakes it if it sleeps.
    #[inline(always)]
    pub fn flush(&mut self) {
        if let Some(sender) = &mut self.rings.sender {
            sender.flush();
        }
    }

    /// Asks the peer for interrupts, until the next packet is received. Call it before each sleep.
    pub fn rest(&mut self) -> Rest {
        let mut events = [MaybeUninit::uninit(); 2];
        let _ = epoll::wait(&self.inbox.events, &mut events, Some(&Timespec::default()));
        self.read_news();
        let Some(receiver) = &self.rings.receiver else { return Rest::UntilWoken };
        let flags = &receiver.ring.header().flags;
        // DPDK's client may set the flag itself, as it connects.
        let is_new = flags.swap(0, Relaxed) & POLLING != 0 || !self.wants_interrupts;
        self.wants_interrupts = true;
        fence(SeqCst);
        match receiver.is_empty() {
            false => Rest::No,
            true if is_new => Rest::Briefly,
            true => Rest::UntilWoken,
        }
    }

    #[inline(always)]
    fn with_sender<T: Default>(&mut self, work: impl FnOnce(&mut Sender) -> Result<T, Fault>) -> T {
        let Some(sender) = &mut self.rings.sender else { return T::default() };
        work(sender).unwrap_or_else(|fault| self.give_up(fault))
    }

    #[inline(always)]
    fn read_news(&mut self) {
        if self.inbox.has_news.load(Relaxed) {
            self.change_rings();
        }
    }

    /// The port's thread keeps each session until the queues have left it, so nothing is unmapped
    /// or freed here.
    #[cold]
    fn change_rings(&mut self) {
        self.inbox.has_news.store(false, SeqCst);
        let rings = self.inbox.rings.lock().unwrap_or_else(PoisonError::into_inner).take();
        if let Some(rings) = rings {
            (self.rings, self.wants_interrupts) = (rings, false);
        }
    }

    #[cold]
    fn give_up<T: Default>(&mut self, fault: Fault) -> T {
        let RingPair { receiver, sender } = std::mem::take(&mut self.rings);
        if let Some(ring) = receiver.map(|own| own.ring).or(sender.map(|own| own.ring)) {
            let _ = ring.session.fault.set(fault);
        }
        T::default()
    }
}
