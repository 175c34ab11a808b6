//! Opening a face for each peer that calls.

use std::io;
use std::net::SocketAddr;
use std::os::fd::{AsFd, AsRawFd};
use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;

use mio::Interest;
use oche_formats::config::{Persistency, Uri};
use oche_formats::engine_request::Direction;
use oche_forward::{BURST, DropReason, Face, Millis, Peer, Received};
use oche_port::datagram::Datagram;
use oche_wire::FaceId;
use oche_wire::lp::LinkPacket;
use socket2::Socket;

use super::dial::{self, Dial};
use super::state::{Endpoint, Sockets, Source};
use crate::face::FaceIo;
use crate::face::config::socket_mtu;
use crate::shared::inbox::{Job, Listener};

/// A peer that connects again may be here before a worker has seen its last connection end.
const GRACE: Millis = 100;

/// What is left after a listener's turn.
enum Callers {
    Empty,
    More,
    /// There may be more, which must wait.
    Held,
}

impl Sockets {
    pub(super) fn add_listener(&mut self, listener: Listener) {
        let unused = || (0..).find(|key| !self.listeners.contains_key(key)).unwrap_or_default();
        let key = listener.serves.map_or_else(unused, |id| id.0);
        match self.watch(&listener.socket, Source::Listener(key), Interest::READABLE) {
            Ok(()) => _ = self.listeners.insert(key, (listener, None)),
            Err(error) => log::error!("cannot listen at {}: {error}", listener.uri),
        }
    }

    /// Gives each listener that has callers a turn, and returns when to do so again.
    pub(super) fn take_callers(&mut self) -> Option<Millis> {
        let mut next = None;
        for key in std::mem::take(&mut self.called) {
            let outcome = match self.listeners.get(&key).map(|(listener, _)| &listener.uri) {
                Some(&Uri::Udp(local)) => self.take_datagrams(key, local),
                Some(_) => self.take_connections(key),
                None => continue,
            };
            next = match outcome {
                Ok(Callers::More) => Some(self.now),
                Ok(Callers::Empty) => continue,
                Err(error) if error.kind() == io::ErrorKind::WouldBlock => {
                    self.listeners.entry(key).and_modify(|(_, grace)| *grace = None);
                    continue;
                }
                // Out of descriptors, most likely.
                Ok(Callers::Held) | Err(_) => next.or(Some(self.now + 1)),
            };
            self.called.insert(key);
        }
        next
    }

    fn take_datagrams(&mut self, key: u32, local: SocketAddr) -> io::Result<Callers> {
        if !self.router.has_room_for_sockets() {
            return Ok(Callers::Held);
        }
        let mut buffers = self.buffers.take().unwrap_or_default();
        let outcome = buffers.receive(self.listeners[&key].0.socket.as_fd()).map(|datagrams| {
            let backlog = if datagrams.len() < BURST { Callers::Empty } else { Callers::More };
            for datagram in datagrams {
                datagram
                    .and_then(|datagram| self.take_datagram(datagram, local))
                    .unwrap_or_else(|reason| self.router.sockets.drops.count(reason));
            }
            backlog
        });
        self.buffers = Some(buffers);
        outcome
    }

    /// A peer's later datagrams go to its face's own socket.
    fn take_datagram(
        &mut self,
        (packet, from): Datagram<'_>,
        local: SocketAddr,
    ) -> Result<(), DropReason> {
        let (router, remote) = (self.router, Uri::Udp(from));
        if !self.by_remote.contains_key(&remote) {
            LinkPacket::parse(packet)?;
            let io = Arc::new(self.new_caller(Peer::Ndn, Some(&remote))?);
            let dial = Dial { remote: remote.clone(), local: Some(local), is_any_port: false };
            let endpoint = Endpoint::new(io, Some(remote.clone()), Some(dial));
            let id = self.add(Endpoint { is_on_demand: true, ..endpoint });
            self.dial(id);
        }
        let endpoint = self.by_remote.get(&remote).and_then(|id| self.endpoints.get(id));
        let io = &endpoint.ok_or(DropReason::FaceClosed)?.io;
        io.heard.store(self.now, Relaxed);
        router.captures.observe(io, Direction::In, packet, 0);
        let (frame, holder) =
            (router.frame(io.face.headroom, packet)?, router.holder_of(io.face.id));
        let job = Job::Forward(Received::new(frame, io.face.id));
        router.assign(holder, &router.workers[holder].lane, job)
    }

    fn take_connections(&mut self, key: u32) -> io::Result<Callers> {
        for _ in 0..BURST {
            let Some((listener, grace)) = self.listeners.get_mut(&key) else { break };
            let served = listener.serves.and_then(|id| self.endpoints.get(&id));
            let is_taken = served.is_some_and(|endpoint| endpoint.io.face.is_up());
            if is_taken && self.now < *grace.get_or_insert(self.now + GRACE) {
                return Ok(Callers::Held);
            }
            let (socket, from) =
                listener.socket.accept4(libc::SOCK_CLOEXEC | libc::SOCK_NONBLOCK)?;
            let (from, local, serves) =
                (from.as_socket(), listener.uri.to_string(), listener.serves);
            let is_local = from.is_none_or(|from| from.ip().is_loopback());
            let peer = if is_local && serves.is_none() { Peer::App } else { Peer::Ndn };
            if from.is_some() {
                dial::tune_tcp(&socket, peer)?;
            }
            let face = match serves {
                // A configured face takes a new connection only while it is down.
                Some(_) if is_taken => Err(DropReason::FaceLimit),
                Some(id) => Ok(id),
                None => self.add_caller(&socket, from, peer),
            };
            match face {
                Ok(id) => self.connect_caller(id, socket, from, local),
                Err(reason) => self.router.sockets.drops.count(reason),
            }
        }
        Ok(Callers::More)
    }

    fn connect_caller(
        &mut self,
        id: FaceId,
        socket: Socket,
        from: Option<SocketAddr>,
        local: String,
    ) {
        self.disconnect(id);
        if let Some(endpoint) = self.endpoints.get(&id) {
            let (remote, mut details) = (from.map(Uri::Tcp), endpoint.io.details.lock());
            let unnamed = || format!("fd://{}", socket.as_raw_fd());
            (details.local, details.remote) =
                (local, remote.map_or_else(unnamed, |uri| uri.to_string()));
        }
        self.hand_over_stream(id, socket);
    }

    fn add_caller(
        &mut self,
        socket: &Socket,
        from: Option<SocketAddr>,
        peer: Peer,
    ) -> Result<FaceId, DropReason> {
        let is_privileged = from.is_none() && self.admins.include(socket);
        let io = Arc::new(FaceIo { is_privileged, ..self.new_caller(peer, None)? });
        Ok(self.add(Endpoint { is_on_demand: peer != Peer::App, ..Endpoint::new(io, None, None) }))
    }

    fn new_caller(&mut self, peer: Peer, remote: Option<&Uri>) -> Result<FaceIo, DropReason> {
        if peer != Peer::App && self.on_demand >= self.router.config.limits.on_demand_faces as usize
        {
            return Err(DropReason::FaceLimit);
        }
        let id = self.router.next_id().ok_or(DropReason::FaceLimit)?;
        let face = Face::new(id, peer, 0, socket_mtu(remote, peer), self.router.workers.len());
        Ok(FaceIo::new(face, Persistency::OnDemand))
    }
}
