//! One face's kernel socket, in the hands of a worker.

use std::io;
use std::net::{IpAddr, SocketAddr};
use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;

use nix::sys::epoll::{Epoll, EpollEvent, EpollFlags};
use oche_formats::config::Persistency;
use oche_formats::engine_request::Direction;
use oche_forward::adjacency::signal;
use oche_forward::{BURST, DropReason, Drops, Millis, Peer, Received};
use oche_port::datagram::{Datagrams, ReceiveBuffers};
use oche_port::pool::FrameCache;
use oche_port::stream::{Input, Stream};
use oche_wire::Interest;
use oche_wire::ethernet::Mac;
use oche_wire::lp::LinkPacket;

use super::pacer::{BEHIND, Pacer};
use crate::face::{FaceIo, SENDER};
use crate::shared::Router;
use crate::shared::inbox::Transport;
use crate::signalling;

/// An application is not read while its unanswered commands count as more than this.
const COMMANDS_PER_APP: u32 = 128;

/// How a socket's turn ended.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Turn {
    /// The kernel will say if it has more.
    Done,
    /// It has more that is already out of the kernel, or filled its buffer from there.
    More,
    /// It must wait, because the engine is busy.
    Blocked,
    /// It must wait for control, or until it has read more of what it asked for.
    Paused,
}

/// Where the packets of a turn go.
pub(super) struct Intake<'a> {
    pub router: &'a Router,
    pub burst: &'a mut Vec<Received>,
    pub frames: &'a mut FrameCache,
    pub drops: &'a Drops,
    pub now: Millis,
    /// Whether the other threads can take more.
    pub has_room: bool,
    /// How many packets have been read, whatever became of them.
    pub packets: usize,
    pub from_apps: usize,
}

impl Intake<'_> {
    /// Adds a link packet to the burst, or sets it aside as signalling.
    #[inline]
    fn admit(&mut self, io: &FaceIo, packet: &[u8]) -> Result<(), DropReason> {
        if io.face.peer == Peer::Oche && signal::is_signal(packet) {
            signalling::set_aside(self.router, io, packet, Mac::default())?;
        } else if self.has_room {
            let frame = self.frames.allocate(io.face.headroom + packet.len());
            let mut frame = frame.ok_or(DropReason::OutOfBuffers)?;
            frame.fill_after(io.face.headroom, packet);
            self.burst.push(Received::new(frame, io.face.id));
        } else {
            return Err(DropReason::WorkerQueueFull);
        }
        self.router.captures.observe(io, Direction::In, packet, 0);
        Ok(())
    }

    /// Puts its sender in front of the packet that was admitted last, which came to a group.
    #[cold]
    fn note_sender(&mut self, from: SocketAddr) {
        let ip = match from.ip() {
            IpAddr::V4(ip) => ip.to_ipv6_mapped(),
            IpAddr::V6(ip) => ip,
        };
        if let Some(Received { frame, .. }) = self.burst.last_mut() {
            let (address, port) = frame.buffer()[..SENDER].split_at_mut(size_of_val(&ip));
            address.copy_from_slice(&ip.octets());
            port.copy_from_slice(&from.port().to_be_bytes());
        }
    }
}

pub(super) struct Connection {
    pub io: Arc<FaceIo>,
    pub serial: u64,
    pub transport: Transport,
    pub was_heard: bool,
    /// Which of the worker's lists it is in.
    pub is_ready: bool,
    pub is_paused: bool,
    pub is_unflushed: bool,
    pub is_borrower: bool,
    pub pacer: Pacer,
    /// Whether the kernel has had no room for its datagrams since it was last read to the end.
    is_overflowing: bool,
    /// When the kernel was last asked how long the queue behind its datagrams is, and whether it was long.
    queue: (Millis, bool),
    /// Why its stream ended, while it waits for control. So commands never outlive their face.
    end: Option<io::Error>,
    /// What the kernel reports of it.
    watched: EpollFlags,
}

impl Connection {
    pub fn new(io: Arc<FaceIo>, serial: u64, transport: Transport) -> Self {
        let (was_heard, is_ready, is_paused, is_unflushed, is_borrower) = Default::default();
        let watched = EpollFlags::empty();
        Self {
            io,
            serial,
            transport,
            was_heard,
            is_ready,
            is_paused,
            is_unflushed,
            is_borrower,
            pacer: Pacer::default(),
            is_overflowing: false,
            queue: (0, false),
            end: None,
            watched,
        }
    }

    /// Whether what paused it still holds.
    pub fn must_wait(&self, now: Millis) -> bool {
        self.awaits_control() || self.pacer.holds_back(now)
    }

    fn awaits_control(&self) -> bool {
        self.io.commands.load(Relaxed) > if self.end.is_some() { 0 } else { COMMANDS_PER_APP }
    }

    /// Reads up to a burst, with one system call if that brings a packet. An error ends the connection.
    pub fn read(
        &mut self,
        intake: &mut Intake<'_>,
        buffers: &mut ReceiveBuffers,
    ) -> io::Result<Turn> {
        if self.awaits_control() {
            return Ok(Turn::Paused);
        }
        self.end.take().map_or(Ok(()), Err)?;
        let before = intake.packets;
        let turn = match &mut self.transport {
            Transport::Stream(stream) => read_stream(stream, &self.io, &mut self.pacer, intake),
            Transport::Datagrams(udp) => {
                read_datagrams(udp, &self.io, &mut self.is_overflowing, intake, buffers)
            }
        };
        if intake.packets > before {
            if self.io.face.peer == Peer::App {
                intake.from_apps += intake.packets - before;
            }
            self.was_heard = true;
            self.io.heard.store(intake.now, Relaxed);
        }
        if turn.is_err() && self.io.commands.load(Relaxed) > 0 {
            self.end = turn.err();
            return Ok(Turn::Paused);
        }
        turn
    }

    /// Takes away the borrowed room that it may not keep, and perhaps what it has not needed of late.
    /// Says whether it still has any.
    pub fn review_loan(&mut self, now: Millis, shrinks: bool, drops: &Drops) -> bool {
        let Transport::Stream(stream) = &mut self.transport else { return false };
        drops.add(DropReason::AppNotReading, stream.repay(self.pacer.is_reading(now)) as u64);
        if shrinks {
            stream.shrink();
        }
        stream.has_borrowed()
    }

    pub fn owes_reply(&self) -> bool {
        matches!(&self.transport, Transport::Stream(stream) if stream.owes_reply())
    }

    /// Writes what a stream's socket will take.
    pub fn flush(&mut self, now: Millis) {
        self.is_unflushed = false;
        if let Transport::Stream(stream) = &mut self.transport {
            let queued = stream.queued();
            if stream.flush() {
                self.pacer.wrote(now, queued - stream.queued());
            }
            self.show_backlog(now);
        }
    }

    /// Tells the face how long a stream's backlog is, for its marks, and an application's pacer.
    #[inline]
    pub fn show_backlog(&mut self, now: Millis) {
        if let Transport::Stream(stream) = &self.transport {
            self.io.face.set_congested(stream.is_congested());
            if self.io.face.peer == Peer::App {
                self.io.face.set_flooded(stream.backlog() > BEHIND);
                self.pacer.set_backlog(now, stream.backlog());
            }
        }
    }

    /// An error ends the connection.
    pub fn send_datagrams<'a>(
        &mut self,
        packets: impl ExactSizeIterator<Item = [&'a [u8]; 2]>,
        now: Millis,
        drops: &Drops,
    ) -> io::Result<()> {
        let Transport::Datagrams(udp) = &self.transport else { return Ok(()) };
        // Before sending, so that only a queue that stands is seen.
        if self.queue.0 != now {
            self.queue = (now, udp.is_congested());
        }
        let outcome = udp.send(packets);
        drops.add(DropReason::SendQueueFull, outcome.lost);
        self.io.face.set_congested(outcome.is_full || self.queue.1);
        let refusal = outcome.was_refused.then(|| io::ErrorKind::ConnectionRefused.into());
        let lacks_way = |error: &io::Error| {
            use libc::{EADDRNOTAVAIL, EHOSTUNREACH, EINVAL, ENETDOWN, ENETUNREACH, ENODEV};
            matches!(
                error.raw_os_error(),
                Some(EADDRNOTAVAIL | EHOSTUNREACH | EINVAL | ENETDOWN | ENETUNREACH | ENODEV)
            )
        };
        // A socket that has lost its address or its route is opened anew, to find another.
        let end = refusal.filter(|it| has_left(&self.io, it)).or(outcome.error.filter(lacks_way));
        end.map_or(Ok(()), Err)
    }

    /// The kernel reports a hang-up whatever it is asked, so one that is paused leaves its sight,
    /// unless it waits to be written to.
    #[inline]
    pub fn watch(&mut self, epoll: &Epoll) -> io::Result<()> {
        let (fd, awaits_room) = match &self.transport {
            Transport::Stream(stream) => (stream.fd(), stream.awaits_room()),
            Transport::Datagrams(udp) => (udp.fd(), false),
        };
        let wanted = match (self.is_paused, awaits_room) {
            (true, false) => EpollFlags::empty(),
            (true, true) => EpollFlags::EPOLLOUT,
            (false, true) => EpollFlags::EPOLLIN | EpollFlags::EPOLLOUT,
            (false, false) => EpollFlags::EPOLLIN,
        };
        let mut event = EpollEvent::new(wanted, self.io.face.id.0.into());
        Ok(match std::mem::replace(&mut self.watched, wanted) {
            watched if watched == wanted => Ok(()),
            watched if watched.is_empty() => epoll.add(fd, event),
            _ if wanted.is_empty() => epoll.delete(fd),
            _ => epoll.modify(fd, &mut event),
        }?)
    }
}

fn read_stream(
    stream: &mut Stream,
    io: &FaceIo,
    pacer: &mut Pacer,
    intake: &mut Intake<'_>,
) -> io::Result<Turn> {
    for _ in 0..BURST {
        match stream.peek() {
            Input::Packet(packet) => {
                // A producer's Data is always taken, because that is how it catches up.
                if pacer.is_slowed(intake.now) && is_interest(packet) {
                    if pacer.holds_back(intake.now) {
                        return Ok(Turn::Paused);
                    }
                    pacer.count_interest();
                }
                let size = packet.len();
                if intake.admit(io, packet).is_err() {
                    return Ok(Turn::Blocked);
                }
                stream.consume(size);
                intake.packets += 1;
            }
            Input::Nothing => return Ok(Turn::Done),
            Input::End(reason) => {
                reason.inspect(|&reason| intake.drops.count(reason));
                return Err(io::Error::other("the stream ended"));
            }
        }
        if !stream.has_input() {
            return Ok(if stream.was_filled() { Turn::More } else { Turn::Done });
        }
    }
    Ok(Turn::More)
}

#[inline(never)]
fn is_interest(packet: &[u8]) -> bool {
    let link = LinkPacket::parse(packet).ok().filter(|link| link.header.nack.is_none());
    link.is_some_and(|link| link.payload.first() == Some(&(Interest::KIND as u8)))
}

/// While the engine has no room, an oche face's datagrams wait in the kernel. Once they overflow
/// there they are read and dropped here, where signalling is spared.
fn read_datagrams(
    udp: &mut Datagrams,
    io: &FaceIo,
    is_overflowing: &mut bool,
    intake: &mut Intake<'_>,
    buffers: &mut ReceiveBuffers,
) -> io::Result<Turn> {
    let drops = intake.drops;
    let count_lost = |udp: &mut Datagrams| {
        let lost = udp.newly_lost();
        drops.add(DropReason::ReceiveQueueFull, lost.into());
        lost > 0
    };
    if !intake.has_room && !*is_overflowing && !count_lost(udp) {
        return Ok(Turn::Blocked);
    }
    let datagrams = match buffers.receive(udp.fd()) {
        Ok(datagrams) => datagrams,
        Err(error) => return if has_left(io, &error) { Err(error) } else { Ok(Turn::Done) },
    };
    let count = datagrams.len();
    for datagram in datagrams {
        let outcome = datagram.and_then(|(packet, from)| match udp.is_peer(from) {
            true if io.face.is_multi_access => {
                intake.admit(io, packet).map(|()| intake.note_sender(from))
            }
            true => intake.admit(io, packet),
            false => Err(DropReason::OtherAddress),
        });
        outcome.unwrap_or_else(|reason| drops.count(reason));
    }
    intake.packets += count;
    // Only a long queue can have overflowed.
    let has_lost = count >= BURST / 8 && count_lost(udp);
    *is_overflowing = count == BURST && (has_lost || *is_overflowing || !intake.has_room);
    Ok(Turn::Done)
}

/// Whether a caller no longer listens. Any other word from the network about a datagram, and that one
/// too for a face that this end chose to have, may be true only for a moment.
fn has_left(io: &FaceIo, error: &io::Error) -> bool {
    error.kind() == io::ErrorKind::ConnectionRefused
        && io.persistency.load() == Persistency::OnDemand
}
