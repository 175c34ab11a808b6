//! memif ports. A frame is copied in before it is read, because the peer can change its own bytes
//! at any time, and copied out when it is sent.

use std::sync::mpsc;

use oche_formats::config::{self, Role};
use oche_forward::{DropReason, Drops, Frame, Received};
use oche_memif::{Event, Packet, Queue, Refused, Rest, Settings};
use oche_wire::FaceId;
use oche_wire::ethernet::Mac;

use crate::Error;
use crate::pool::Cache;
use crate::router::Router;
use crate::signalling;
use crate::wire::NO_FACE;

/// An open port, whose thread waits to be told of the router.
pub(crate) struct Port {
    pub face: FaceId,
    pub name: String,
    pub mac: Mac,
    pub sockets: Vec<Socket>,
    pub keeper: Keeper,
}

/// Keeps a port open.
pub(crate) struct Keeper {
    // First, so that a thread that still waits on it can end.
    router: mpsc::Sender<&'static Router>,
    _port: oche_memif::Port,
}

impl Keeper {
    /// From now on, the face is usable whenever there is a peer.
    pub fn follow(&self, router: &'static Router) {
        let _ = self.router.send(router);
    }
}

/// Opens the port of each memif face. None waits for its peer.
pub(crate) fn open(config: &config::Config, workers: usize) -> Result<Vec<Port>, Error> {
    let faces = crate::configured::faces(config);
    let wanted = faces.filter_map(|(id, face)| Some((id, &face.name, face.memif.as_ref()?)));
    wanted.map(|(id, name, memif)| open_one(id, name.clone(), memif, workers)).collect()
}

fn open_one(
    face: FaceId,
    name: String,
    memif: &config::Memif,
    workers: usize,
) -> Result<Port, Error> {
    // A client asks for fewer than a server offers, but DPDK's server refuses one that asks for more.
    let (role, usual_queues) = match memif.role {
        Role::Server => (oche_memif::Role::Server, workers),
        Role::Client => (oche_memif::Role::Client, 1),
    };
    let settings = Settings {
        socket: memif.socket.clone(),
        role,
        id: memif.id,
        secret: memif.secret.clone(),
        queues: memif.queues.map_or(usual_queues, |queues| queues as usize),
        ring_size: memif.ring_size,
        buffer_size: memif.buffer_size,
        cache_line: memif.cache_line,
    };
    let ((sender, receiver), mut known) = (mpsc::channel::<&'static Router>(), None);
    let report = move |event: Event<'_>| {
        known = known.or_else(|| receiver.recv().ok());
        let Some(router) = known else { return };
        match event {
            Event::Connected(peer) => log::info!(
                "face {name}: memif peer `{}`, queues: {} in, {} out",
                peer.program,
                peer.receive_queues,
                peer.send_queues
            ),
            Event::Disconnected(cause) => log::warn!("face {name}: {cause}"),
            Event::Failed(cause) => log::warn!("face {name} has no memif peer: {cause}"),
        }
        if let Some(link) = router.faces().link(face) {
            signalling::set_usable(router, link, matches!(event, Event::Connected(_)));
        }
    };
    let (_port, queues) = oche_memif::Port::open(settings, report)
        .map_err(|cause| Error::Memif(memif.socket.clone(), cause))?;
    let [a, b, c, d, e, ..] = getrandom::u64().unwrap_or_default().to_ne_bytes();
    let socket = |queue| Socket { queue, has_sent: false, is_congested: false };
    Ok(Port {
        face,
        name: memif.socket.display().to_string(),
        // Locally administered, and unicast.
        mac: Mac([2, a, b, c, d, e]),
        sockets: queues.into_iter().map(socket).collect(),
        keeper: Keeper { router: sender, _port },
    })
}

/// One queue of a port. It belongs to one worker.
pub(crate) struct Socket {
    pub queue: Queue,
    has_sent: bool,
    is_congested: bool,
}

impl Socket {
    /// Takes up to a burst of frames, and returns how many.
    #[inline(always)]
    pub fn receive(
        &mut self,
        frames: &mut Cache,
        drops: &Drops,
        burst: &mut Vec<Received>,
    ) -> usize {
        self.queue.receive_all(
            #[inline(always)]
            |packets| {
                if let Some(small) = packets.if_within(frames.small_size())
                    && let Some(free) = frames.take_all(small.len())
                {
                    return burst
                        .extend(small.zip(free).map(|(packet, frame)| copy_in(&packet, frame)));
                }
                packets.for_each(|packet| match frames.allocate(packet.size()) {
                    Some(frame) => burst.push(copy_in(&packet, frame)),
                    None if packet.size() > Cache::LARGEST => drops.count(DropReason::OverMtu),
                    None => drops.count(DropReason::OutOfBuffers),
                });
            },
        )
    }

    /// Sends Ethernet frames, which the caller keeps.
    #[inline(never)]
    pub fn send(&mut self, frames: &[Frame], drops: &Drops) {
        self.queue.send_all(frames, |why| match why {
            Refused::Full => drops.count(DropReason::SendQueueFull),
            Refused::Disconnected => drops.count(DropReason::FaceClosed),
        });
        self.has_sent = true;
    }

    #[inline]
    pub fn flush(&mut self) {
        if std::mem::take(&mut self.has_sent) || self.is_congested {
            self.queue.flush();
            self.is_congested = self.queue.is_filling();
        }
    }

    /// Whether the peer is falling behind.
    #[inline]
    pub fn is_congested(&self) -> bool {
        self.is_congested
    }

    /// Asks for interrupts, and returns the longest that the worker may sleep.
    pub fn rest(&mut self) -> Option<u64> {
        match self.queue.rest() {
            Rest::No => Some(0),
            Rest::Briefly => Some(1),
            Rest::UntilWoken => None,
        }
    }
}

#[inline(always)]
fn copy_in(packet: &Packet<'_>, mut frame: Frame) -> Received {
    packet.copy_to(frame.buffer());
    frame.set_length(packet.size());
    Received::new(frame, NO_FACE)
}
