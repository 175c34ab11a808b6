//! Moving packets between sockets and workers, so that no face can starve another.

use std::io;
use std::sync::atomic::Ordering::Relaxed;

use oche_formats::config::Persistency;
use oche_formats::engine_request::Direction;
use oche_forward::adjacency::signal;
use oche_forward::{BURST, DropReason, Millis, Peer, Received};
use oche_wire::FaceId;
use oche_wire::ethernet::Mac;

use super::endpoint::{Connection, Endpoint};
use super::{Sockets, Source};
use crate::face::FaceIo;
use crate::shared::{Job, LANE, QUEUE};
use crate::signalling;
use crate::sockets::courier::Courier;
use oche_port::stream::Input;

/// How a socket's turn ended.
pub(super) enum Turn {
    /// It has more.
    More,
    /// It has more, which must wait in the kernel because the engine is busy.
    Blocked,
    Done,
    Failed(io::Error),
}

/// Gives a face's link packet to a worker, or takes it as signalling.
pub(super) fn admit(
    courier: &mut Courier,
    room: &mut usize,
    link: &FaceIo,
    packet: &[u8],
) -> Result<(), DropReason> {
    let router = courier.router;
    if link.face.peer == Peer::Oche && signal::is_signal(packet) {
        router.captures.observe(link, Direction::In, packet, 0);
        signalling::receive(router, link, packet, Mac::default(), courier.drops);
        return Ok(());
    }
    *room = room.checked_sub(1).ok_or(DropReason::WorkerQueueFull)?;
    let frame = courier.frame(link.face.headroom, packet).ok_or(DropReason::OutOfBuffers)?;
    router.captures.observe(link, Direction::In, packet, 0);
    let worker = &router.workers[link.face.id.0 as usize % router.workers.len()];
    let job = Job::Forward(Received::new(frame, link.face.id));
    if let Err(job) = worker.lanes[router.socket_lane()].push(job) {
        courier.discard(job.into_frame(), DropReason::WorkerQueueFull);
    }
    Ok(())
}

impl Sockets {
    /// Gathers the workers' packets, so that each stream gets one write for all of its own.
    pub(super) fn deliver(&mut self) {
        let router = self.router;
        for (id, packet) in std::iter::from_fn(|| router.urgent.pop()).take(QUEUE) {
            self.send(id, &packet, true).unwrap_or_else(|reason| self.courier.drops.count(reason));
        }
        for (id, frame) in std::iter::from_fn(|| router.deliveries.pop()).take(QUEUE) {
            match self.send(id, frame.bytes(), false) {
                Ok(()) => self.courier.frames.release(frame),
                Err(reason) => self.courier.discard(frame, reason),
            }
        }
        for id in self.unflushed.drain(..) {
            if let Some(Endpoint { link, connection: Connection::Stream(stream), .. }) =
                self.endpoints.get_mut(&id)
            {
                stream.flush();
                link.face.set_congested(stream.is_congested());
            }
        }
    }

    fn send(&mut self, id: FaceId, packet: &[u8], is_urgent: bool) -> Result<(), DropReason> {
        let endpoint = self.endpoints.get_mut(&id).ok_or(DropReason::FaceClosed)?;
        let face = &endpoint.link.face;
        if !is_urgent {
            endpoint.link.queued.fetch_sub(1, Relaxed);
        }
        self.router.captures.observe(&endpoint.link, Direction::Out, packet, 0);
        let error = match &mut endpoint.connection {
            Connection::Stream(stream) => {
                // A stream that has a backlog is flushed when its socket has room again.
                match stream.queued() {
                    0 => self.unflushed.push(id),
                    _ if stream.is_stalled() => face.set_congested(stream.is_congested()),
                    _ => {}
                }
                return stream.push(packet, is_urgent);
            }
            Connection::Datagrams(datagrams) => {
                let error = datagrams.socket.send_to(packet, datagrams.peer).err();
                face.set_congested(error.as_ref().is_some_and(is_full));
                let Some(error) = error else { return Ok(()) };
                error
            }
            Connection::None | Connection::Connecting(_) => return Err(DropReason::SendQueueFull),
        };
        if !is_full(&error) && is_fatal(endpoint, &error) {
            self.fail(id, error);
        }
        Err(DropReason::SendQueueFull)
    }

    /// Reads each ready socket in turn, and returns when to do so again if no event comes first.
    pub(super) fn take_turns(&mut self) -> Option<Millis> {
        // A socket can be made to wait, and the encap cannot. So sockets have a lane of their own
        // to each worker, keep it half empty, and lose nothing when they send too fast.
        let (router, lane) = (self.router, self.router.socket_lane());
        let queued: usize = router.workers.iter().map(|worker| worker.lanes[lane].len()).sum();
        self.room = (LANE / 2).saturating_sub(queued + router.commands.len());
        let mut next = None;
        for _ in 0..self.ready.len() {
            let Some(source) = self.ready.pop_front() else { break };
            let room = self.room;
            let turn = match source {
                Source::Face(id) => self.take_turn(id),
                Source::Listener(index) => self.take_callers(index),
            };
            if self.room < room {
                let has_work = router.workers.iter().filter(|each| !each.lanes[lane].is_empty());
                has_work.for_each(|worker| worker.waker.wake());
            }
            match (turn, source) {
                (Turn::More, _) => next = Some(self.now),
                (Turn::Blocked, _) => next = next.or(Some(self.now + 1)),
                (Turn::Failed(error), Source::Face(id)) => {
                    self.fail(id, error);
                    continue;
                }
                _ => continue,
            }
            self.ready.push_back(source);
        }
        // When there is room for only the first in line, it should not always be the same one.
        self.ready.rotate_left(self.ready.len().min(1));
        next
    }

    fn take_turn(&mut self, id: FaceId) -> Turn {
        let Some(endpoint) = self.endpoints.get_mut(&id) else { return Turn::Done };
        if endpoint.link.face.peer == Peer::App && self.router.control.is_busy_with(id) {
            return Turn::Blocked;
        }
        let (courier, room) = (&mut self.courier, &mut self.room);
        let (turn, packets) = match endpoint.connection {
            Connection::Stream(_) => read_stream(endpoint, courier, room),
            Connection::Datagrams(_) => read_datagrams(endpoint, courier, room),
            Connection::None | Connection::Connecting(_) => (Turn::Done, 0),
        };
        if packets > 0 {
            endpoint.hear(self.now);
        }
        match turn {
            Turn::Failed(error) if !is_fatal(endpoint, &error) => Turn::More,
            turn => turn,
        }
    }

    pub(super) fn pass_wanted(&mut self) {
        let router = self.router;
        for name in std::iter::from_fn(|| router.wanted.pop()).take(QUEUE) {
            router.control.pass_wanted(name.bytes());
            self.courier.frames.release(name);
        }
    }

    pub(super) fn pass_commands(&mut self) {
        let router = self.router;
        for packet in std::iter::from_fn(|| router.commands.pop()).take(QUEUE) {
            match router.control.pass_command(packet.face, packet.frame.bytes()) {
                Ok(()) => self.courier.frames.release(packet.frame),
                Err(reason) => self.courier.discard(packet.frame, reason),
            }
        }
    }
}

/// Takes up to a burst from a step that ends the turn or reads a packet, and counts the packets.
fn burst(mut step: impl FnMut() -> Option<Turn>) -> (Turn, usize) {
    (0..BURST).find_map(|packets| Some((step()?, packets))).unwrap_or((Turn::More, BURST))
}

fn read_stream(endpoint: &mut Endpoint, courier: &mut Courier, room: &mut usize) -> (Turn, usize) {
    let Connection::Stream(stream) = &mut endpoint.connection else { return (Turn::Done, 0) };
    burst(|| match stream.peek() {
        Input::Packet(packet) => {
            let (size, outcome) = (packet.len(), admit(courier, room, &endpoint.link, packet));
            outcome.map(|()| stream.consume(size)).err().map(|_| Turn::Blocked)
        }
        Input::Nothing => Some(Turn::Done),
        Input::End(reason) => {
            reason.inspect(|&reason| courier.drops.count(reason));
            Some(Turn::Failed(io::Error::other("the stream ended")))
        }
    })
}

fn read_datagrams(
    endpoint: &mut Endpoint,
    courier: &mut Courier,
    room: &mut usize,
) -> (Turn, usize) {
    let Connection::Datagrams(udp) = &mut endpoint.connection else { return (Turn::Done, 0) };
    let (mut buffer, is_oche) = ([0; _], endpoint.link.face.peer == Peer::Oche);
    let (turn, packets) = burst(|| {
        // An oche face's traffic is dropped here rather than in the kernel, which would drop its
        // signalling too.
        if *room == 0 && !is_oche {
            return Some(Turn::Blocked);
        }
        let outcome = match oche_port::datagram::receive(&udp.socket, &mut buffer) {
            Ok(received) => received.and_then(|(packet, from)| {
                // Between `bind` and `connect` the socket took anyone's datagrams.
                match from.ip() == udp.peer.ip() && (is_oche || from.port() == udp.peer.port()) {
                    true => admit(courier, room, &endpoint.link, packet),
                    false => Err(DropReason::OtherAddress),
                }
            }),
            Err(error) if is_full(&error) => return Some(Turn::Done),
            Err(error) => return Some(Turn::Failed(error)),
        };
        outcome.unwrap_or_else(|reason| courier.drops.count(reason));
        None
    });
    // Only a long queue can have overflowed.
    if packets >= BURST / 8 {
        courier.drops.add(DropReason::ReceiveQueueFull, udp.newly_lost().into());
    }
    (turn, packets)
}

fn is_full(error: &io::Error) -> bool {
    error.kind() == io::ErrorKind::WouldBlock
}

/// A permanent UDP face goes on when told that nothing listens at the other end.
fn is_fatal(endpoint: &Endpoint, error: &io::Error) -> bool {
    error.kind() != io::ErrorKind::ConnectionRefused
        || endpoint.persistency() != Persistency::Permanent
}
