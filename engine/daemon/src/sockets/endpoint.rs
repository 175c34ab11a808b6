//! The life of a socket's face: connecting, failing, connecting again, falling idle and closing.

use std::io;
use std::os::fd::AsRawFd;
use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;

use mio::Interest;
use oche_formats::config::{Persistency, Uri};
use oche_formats::engine_request::{CONNECT_TIME, FaceRefusal};
use oche_forward::{Millis, Peer};
use oche_port::datagram::Datagrams;
use oche_port::stream::Stream;
use oche_wire::FaceId;
use socket2::Socket;

use super::dial::{self, Dial};
use super::state::{Endpoint, Phase, Sockets, Source};
use crate::face::FaceIo;
use crate::shared::inbox::{Change, Transport};
use crate::{show, signalling};

/// A face outlasts its connection by this long, so that workers forward what it sent last.
const LINGER: Millis = 500;
/// The wait before connecting again doubles from the first of these to the second.
const FIRST_RETRY: Millis = 20;
const LONGEST_RETRY: Millis = 2000;
/// The time between a WebSocket's pings, which keep a proxy from closing it. It never falls idle.
const PING: Millis = 10_000;

impl Sockets {
    /// An AF_XDP face over UDP has a socket too. It keeps the port, and receives the datagrams that
    /// the kernel puts together from IP fragments. It is opened once its address is known.
    pub(super) fn add_configured(&mut self, io: &Arc<FaceIo>) {
        let Some((face, _)) = &io.origin else { return };
        let remote =
            face.remote.clone().filter(|remote| !matches!(remote, Uri::Ether(_) | Uri::Named(_)));
        let dial = remote.clone().map(|remote| Dial {
            local: face.udp_local().or(dial::shared_port(&self.router.config, &remote)),
            is_any_port: io.face.peer == Peer::Oche || face.lan.is_some(),
            lan: face.lan.clone().map(|name| (name, 0)),
            remote,
        });
        let id = self.add(Endpoint::new(io.clone(), remote, dial));
        self.router.control.face_changed(io.state(None));
        if io.encap.is_none() {
            self.dial(id);
        }
    }

    pub(super) fn add(&mut self, endpoint: Endpoint) -> FaceId {
        let id = endpoint.io.face.id;
        if let Some(remote) = &endpoint.remote {
            self.by_remote.insert(remote.clone(), id);
            endpoint.io.details.lock().remote = remote.to_string();
        }
        self.by_call.extend(endpoint.call().map(|call| (call, id)));
        self.on_demand += usize::from(endpoint.is_on_demand());
        self.router.open_face(&endpoint.io);
        self.endpoints.insert(id, endpoint);
        id
    }

    pub(super) fn dial(&mut self, id: FaceId) {
        let Some(dial) = self.endpoints.get_mut(&id).and_then(|it| it.dial.as_mut()) else {
            return;
        };
        let (opened, dial) = (dial.connect(), dial.clone());
        let outcome = opened.and_then(|socket| {
            if let Uri::Udp(peer) = dial.remote {
                let wrap = |socket| Datagrams::new(socket, peer, dial.is_any_port);
                self.hand_over(id, socket, |socket| Transport::Datagrams(wrap(socket)));
                return Ok(());
            }
            self.watch(&socket, Source::Face(id), Interest::WRITABLE)?;
            self.endpoints.entry(id).and_modify(|each| each.phase = Phase::Connecting(socket));
            self.set_timer(id, Some(self.now + CONNECT_TIME.as_millis() as Millis));
            Ok(())
        });
        outcome.unwrap_or_else(|error| self.fail(id, error));
    }

    pub(super) fn finish_connecting(&mut self, id: FaceId) {
        let Some(endpoint) = self.endpoints.get_mut(&id) else { return };
        match std::mem::replace(&mut endpoint.phase, Phase::Unconnected) {
            Phase::Connecting(socket) => match self.unwatch(&socket).and(socket.take_error()) {
                Ok(None) => self.hand_over_stream(id, socket),
                Ok(Some(error)) | Err(error) => self.fail(id, error),
            },
            phase => endpoint.phase = phase,
        }
    }

    pub(super) fn hand_over_stream(&mut self, id: FaceId, socket: Socket) {
        let Some(Endpoint { io, is_websocket, .. }) = self.endpoints.get(&id) else { return };
        let (is_app, is_websocket) = (io.face.peer == Peer::App, *is_websocket);
        let reserve = &self.router.reserve;
        let wrap = |socket| match is_websocket {
            true => Transport::Stream(Stream::websocket(socket)),
            false => Transport::Stream(Stream::new(socket, is_app).drawing_on(reserve)),
        };
        self.hand_over(id, socket, wrap);
    }

    /// Gives a connected socket to the worker that holds its face.
    fn hand_over(&mut self, id: FaceId, socket: Socket, wrap: impl FnOnce(Socket) -> Transport) {
        let Some(endpoint) = self.endpoints.get_mut(&id) else { return };
        let (router, io) = (self.router, &endpoint.io);
        if io.encap.is_none() && !io.face.is_multi_access && !endpoint.is_websocket {
            let (local, mut details) = (dial::local_uri(&socket), io.details.lock());
            if local.is_some() || details.local.is_empty() {
                let unnamed = || format!("fd://{}", socket.as_raw_fd());
                details.local = local.map_or_else(unnamed, |uri| uri.to_string());
            }
        }
        // Control must know an application before its first command. Any other face must have its
        // socket before it is sent anything.
        if io.face.peer == Peer::App {
            signalling::set_usable(router, io, Ok(()));
        }
        self.serial += 1;
        endpoint.phase = Phase::Connected(self.serial);
        let connect = Change::Connect(io.clone(), self.serial, wrap(socket).into());
        router.workers[router.holder_of(id)].tell(connect);
        if io.encap.is_none() {
            signalling::set_usable(router, io, Ok(()));
        }
        if let Some(creator) = endpoint.creator.take() {
            let _ = creator.send(Ok(show::face(router, io)));
        }
        let wait = match endpoint {
            _ if endpoint.is_websocket => Some(PING),
            _ if endpoint.io.face.is_multi_access => Some(LONGEST_RETRY),
            _ => endpoint.is_on_demand().then(|| self.idle_time()),
        };
        self.set_timer(id, wait.map(|wait| self.now + wait));
    }

    /// Takes a worker's word that it has closed a socket, unless the face has had another since.
    pub(super) fn ended(&mut self, id: FaceId, serial: u64, cause: io::Error, was_heard: bool) {
        let Some(endpoint) = self.endpoints.get_mut(&id) else { return };
        if matches!(endpoint.phase, Phase::Connected(present) if present == serial) {
            endpoint.phase = Phase::Unconnected;
            endpoint.failures *= u32::from(!was_heard);
            self.fail(id, cause);
        }
    }

    /// Ends a connection. A permanent face outlives that, and so does a UDP one, unless its caller
    /// has gone.
    fn fail(&mut self, id: FaceId, cause: io::Error) {
        let idle_time = self.idle_time();
        let Some(endpoint) = self.endpoints.get_mut(&id) else { return };
        let (io, creator) = (endpoint.io.clone(), endpoint.creator.take());
        let remote = io.details.lock().remote.clone();
        // A caller is first heard once its face has a socket.
        let is_silent = Some(io.heard.load(Relaxed))
            .filter(|&at| at > 0)
            .is_none_or(|at| at + idle_time <= self.now);
        let has_gone = is_silent || cause.kind() == io::ErrorKind::ConnectionRefused;
        let is_udp = matches!(endpoint.remote, Some(Uri::Udp(_)));
        let lasts = match io.persistency.load() {
            Persistency::Permanent => true,
            Persistency::Persistent => is_udp,
            Persistency::OnDemand => is_udp && !has_gone,
        };
        if creator.is_some() || !lasts {
            self.close(id);
            let refusal = FaceRefusal::Failed(format!("cannot connect to {remote}: {cause}"));
            return creator.map_or((), |creator| _ = creator.send(Err(refusal)));
        }
        if endpoint.failures == 0 {
            log::warn!("face {} has no connection to {remote}: {cause}", io.name);
        }
        let wait = (FIRST_RETRY << endpoint.failures).min(LONGEST_RETRY);
        endpoint.failures += u32::from(wait < LONGEST_RETRY);
        if io.encap.is_none() {
            signalling::set_usable(self.router, &io, Err(&format!("no connection: {cause}")));
        }
        self.disconnect(id);
        self.set_timer(id, Some(self.now + wait));
    }

    pub(super) fn close(&mut self, id: FaceId) {
        let Some(endpoint) = self.remove(id) else { return };
        endpoint.io.face.set_up(false);
        endpoint.io.details.lock().is_closed = true;
        self.router.control.face_closed(id);
        self.closing.push_back((self.now + LINGER, id, endpoint.user));
    }

    pub(super) fn remove(&mut self, id: FaceId) -> Option<Endpoint> {
        self.disconnect(id);
        self.set_timer(id, None);
        let endpoint = self.endpoints.remove(&id)?;
        // Another face may have taken its address in the same reload.
        if let Some(remote) =
            endpoint.remote.as_ref().filter(|it| self.by_remote.get(it) == Some(&id))
        {
            self.by_remote.remove(remote);
        }
        endpoint.call().map(|call| self.by_call.remove(&call));
        self.on_demand -= usize::from(endpoint.is_on_demand());
        Some(endpoint)
    }

    pub(super) fn disconnect(&mut self, id: FaceId) {
        let Some(endpoint) = self.endpoints.get_mut(&id) else { return };
        if let Phase::Connected(_) = std::mem::replace(&mut endpoint.phase, Phase::Unconnected) {
            self.router.workers[self.router.holder_of(id)].tell(Change::Disconnect(id));
        }
    }

    /// Runs the timers that are due, and returns when the next is.
    pub(super) fn run_timers(&mut self) -> Option<Millis> {
        let now = self.now;
        while let Some((_, id, user)) = self.closing.pop_front_if(|(due, ..)| *due <= now) {
            self.router.close_face(id);
            user.inspect(|&user| self.quota.give_back(user));
        }
        while let Some(&(_, id)) = self.timers.first().filter(|(due, _)| *due <= now) {
            self.set_timer(id, None);
            self.expire(id);
        }
        let dues = [self.timers.first().map(|it| it.0), self.closing.front().map(|it| it.0)];
        dues.into_iter().flatten().min()
    }

    fn expire(&mut self, id: FaceId) {
        let Some(Endpoint { phase, io, dial, is_websocket, .. }) = self.endpoints.get(&id) else {
            return;
        };
        let idle = io.heard.load(Relaxed) + self.idle_time();
        match phase {
            Phase::Unconnected => self.dial(id),
            Phase::Connecting(_) => self.fail(id, io::Error::from(io::ErrorKind::TimedOut)),
            Phase::Connected(_) if *is_websocket => {
                let _ = self.router.send(id, Vec::new(), true);
                self.set_timer(id, Some(self.now + PING));
            }
            Phase::Connected(_) if dial.as_ref().is_some_and(Dial::has_lost_lan) => {
                self.fail(id, io::Error::from_raw_os_error(libc::ENODEV));
            }
            Phase::Connected(_) if io.face.is_multi_access => {
                self.set_timer(id, Some(self.now + LONGEST_RETRY));
            }
            Phase::Connected(_) if io.persistency.load() != Persistency::OnDemand => {}
            Phase::Connected(_) if idle <= self.now => self.close(id),
            Phase::Connected(_) => self.set_timer(id, Some(idle)),
        }
    }

    fn idle_time(&self) -> Millis {
        Millis::from(self.router.config.limits.face_idle_s) * 1000
    }
}
