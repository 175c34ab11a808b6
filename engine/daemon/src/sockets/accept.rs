//! Opening a face for each peer that calls.

use std::io;
use std::mem::MaybeUninit;
use std::net::SocketAddr;
use std::os::fd::{AsFd, AsRawFd};
use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;

use mio::Interest;
use oche_formats::config::{Persistency, Uri};
use oche_formats::engine_request::Direction;
use oche_forward::{BURST, DropReason, Face, Millis, Peer, Received};
use oche_port::datagram::Datagram;
use oche_port::privileges::descriptor_limit;
use oche_wire::FaceId;
use oche_wire::lp::LinkPacket;

use super::dial::{self, Dial};
use super::quota::{self, User};
use super::state::{Caller, Endpoint, Sockets, Source};
use crate::face::FaceIo;
use crate::face::config::socket_mtu;
use crate::shared::inbox::{Job, Listener};

/// A peer that connects again may be here before a worker has seen its last connection end.
const GRACE: Millis = 100;
/// No caller gets one of the last descriptors, which snapshots and interfaces need.
const SPARE_DESCRIPTORS: usize = 32;

/// What is left after a listener's turn, unless that ends in `WouldBlock`.
enum Callers {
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
        let outcome = (0..BURST).try_for_each(|_| {
            let call = buffers.receive_call(self.listeners[&key].0.socket.as_fd(), local)?;
            call.and_then(|(datagram, called)| self.take_datagram(datagram, called))
                .unwrap_or_else(|reason| self.router.sockets.drops.count(reason));
            Ok(())
        });
        self.buffers = Some(buffers);
        outcome.map(|()| Callers::More)
    }

    /// A peer's later datagrams go to its face's own socket, which answers from the address that it called.
    fn take_datagram(
        &mut self,
        (packet, from): Datagram<'_>,
        called: SocketAddr,
    ) -> Result<(), DropReason> {
        let (router, remote) = (self.router, Uri::Udp(from));
        let made_here = self.by_remote.get(&remote).filter(|id| !self.endpoints[id].is_on_demand());
        let id = match self.by_call.get(&[from, called]).or(made_here) {
            Some(&id) => id,
            None => {
                LinkPacket::parse(packet)?;
                let user = User::at(from.ip());
                self.charge(user)?;
                let dial = Dial::new(remote.clone(), Some(called));
                let is_due = self.quota.is_due(user, self.now);
                let id = self.add_caller(user, Some(dial), is_due)?;
                self.dial(id);
                id
            }
        };
        let io = &self.endpoints.get(&id).ok_or(DropReason::FaceClosed)?.io;
        io.heard.store(self.now, Relaxed);
        router.captures.observe(io, Direction::In, packet, 0);
        let (frame, holder) = (router.frame(io.face.headroom, packet)?, router.holder_of(id));
        router.assign(holder, &router.workers[holder].lane, Job::Forward(Received::new(frame, id)))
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
            let caller = Caller { socket, from: from.as_socket(), local: listener.uri.clone() };
            let outcome = match listener.serves {
                // A configured face takes a new connection only while it is down.
                Some(_) if is_taken => Err(DropReason::FaceLimit),
                Some(id) => {
                    self.connect_caller(id, caller);
                    Ok(())
                }
                None => self.line_up(caller),
            };
            outcome.unwrap_or_else(|reason| self.router.sockets.drops.count(reason));
        }
        Ok(Callers::More)
    }

    /// Puts a caller in its user's line. The kernel's line is everyone's, so nobody is left there.
    fn line_up(&mut self, caller: Caller) -> Result<(), DropReason> {
        let is_websocket = matches!(caller.local, Uri::WebSocket(_));
        let user = match caller.from.map(|from| from.ip()) {
            None => self.admins.identify(&caller.socket),
            // A web page is no application of this host's, even in its browser or behind its proxy.
            Some(ip) if ip.is_loopback() && !is_websocket => User::Loopback,
            Some(ip) => User::at(ip),
        };
        // The kernel gives the lowest number that is free.
        if caller.socket.as_raw_fd() as usize + SPARE_DESCRIPTORS >= descriptor_limit() {
            return Err(DropReason::FaceLimit);
        }
        self.charge(user)?;
        match is_websocket {
            true => self.await_request(caller, user),
            false => self.waiting.entry(user).or_default().push_back(caller),
        }
        Ok(())
    }

    /// Gives faces to the callers whose turn has come, and returns when to do so again.
    pub(super) fn take_waiting(&mut self) -> Option<Millis> {
        for (user, mut line) in std::mem::take(&mut self.waiting) {
            while let Some(caller) = line.pop_front() {
                // One that has left without a word needs no face.
                if let Ok(0) = caller.socket.peek(&mut [MaybeUninit::uninit()]) {
                    self.quota.give_back(user);
                } else if self.quota.is_due(user, self.now) {
                    match self.add_caller(user, None, true) {
                        Ok(id) => self.connect_caller(id, caller),
                        Err(reason) => self.router.sockets.drops.count(reason),
                    }
                } else {
                    line.push_front(caller);
                    self.waiting.insert(user, line);
                    break;
                }
            }
        }
        (!self.waiting.is_empty()).then_some(self.now + 1)
    }

    fn connect_caller(&mut self, id: FaceId, Caller { socket, from, local }: Caller) {
        self.disconnect(id);
        if let Some(endpoint) = self.endpoints.get_mut(&id) {
            endpoint.is_websocket = matches!(local, Uri::WebSocket(_));
            if from.is_some() {
                // It fails only on a connection that has ended, which its worker will find.
                let _ = dial::tune_tcp(&socket, endpoint.io.face.peer);
            }
            let remote = match from {
                Some(from) if endpoint.is_websocket => format!("wsclient://{from}"),
                Some(from) => Uri::Tcp(from).to_string(),
                None => format!("fd://{}", socket.as_raw_fd()),
            };
            let mut details = endpoint.io.details.lock();
            (details.local, details.remote) = (local.to_string(), remote);
        }
        self.hand_over_stream(id, socket);
    }

    /// Counts one more face against a user, unless it has its share.
    fn charge(&mut self, user: User) -> Result<(), DropReason> {
        let waiting: usize = self.waiting.values().map(|line| line.len()).sum();
        let taken = self.endpoints.len() + self.closing.len() + self.requests.len() + waiting;
        let limit = self.router.config.limits.on_demand_faces as usize;
        // Faces that have just closed count here, so there is some slack.
        let is_crowded = user.is_remote() && self.quota.remote >= 2 * limit + BURST;
        let is_taken = (!is_crowded || self.quota.heavier_host(user).is_some())
            && self.quota.take(user, taken, quota::capacity(descriptor_limit()));
        if is_taken { Ok(()) } else { Err(DropReason::FaceLimit) }
    }

    /// Opens the face that a user has been charged for, or else gives that back.
    fn add_caller(
        &mut self,
        user: User,
        dial: Option<Dial>,
        is_due: bool,
    ) -> Result<FaceId, DropReason> {
        let has_room = is_due && (!user.is_remote() || self.make_room_for_host(user));
        let Some(id) = has_room.then(|| self.router.next_id()).flatten() else {
            self.quota.give_back(user);
            return Err(DropReason::FaceLimit);
        };
        let (peer, remote) = (
            if user.is_remote() { Peer::Ndn } else { Peer::App },
            dial.as_ref().map(|it| it.remote.clone()),
        );
        let mtu = socket_mtu(&self.router.config, remote.as_ref(), peer);
        let face = Face::new(id, peer, 0, mtu, self.router.workers.len());
        let is_privileged = matches!(user, User::Admin(_));
        let io = Arc::new(FaceIo { is_privileged, ..FaceIo::new(face, Persistency::OnDemand) });
        Ok(self.add(Endpoint { user: Some(user), ..Endpoint::new(io, remote, dial) }))
    }

    /// Whether there is room, or some could be made.
    pub(super) fn has_room_for_host(&self, user: User) -> bool {
        self.on_demand < self.router.config.limits.on_demand_faces as usize
            || self.quota.heavier_host(user).is_some()
    }

    /// When other hosts have all the faces that they may, the one that has most loses its idlest.
    fn make_room_for_host(&mut self, user: User) -> bool {
        if self.on_demand < self.router.config.limits.on_demand_faces as usize {
            return true;
        }
        let Some(heaviest) = self.quota.heavier_host(user) else { return false };
        let its_own =
            self.endpoints.values().filter(|it| it.user == Some(heaviest)).map(|it| &it.io);
        let unclaimed = its_own.filter(|io| io.persistency.load() == Persistency::OnDemand);
        let idlest = unclaimed.min_by_key(|io| io.heard.load(Relaxed)).map(|io| io.face.id);
        idlest.map(|id| self.close(id)).is_some()
    }
}
