//! The life of a socket's face: connecting, failing, connecting again, falling idle and closing.

use std::fmt::Display;
use std::io;
use std::os::fd::AsRawFd;
use std::sync::Arc;

use crossbeam::channel::Sender;
use mio::Interest;
use mio::unix::SourceFd;
use oche_formats::config::{Persistency, Uri};
use oche_formats::engine_request::{CONNECT_TIME, FaceOutcome, FaceRefusal};
use oche_forward::{DropReason, Millis, Peer};
use oche_wire::FaceId;
use socket2::Socket;

use super::dial::{self, Dial};
use super::{Sockets, Source};
use crate::face::FaceIo;
use crate::shared::lock;
use crate::show;
use crate::signalling;
use oche_port::datagram::Datagrams;
use oche_port::stream::Stream;

/// A face outlasts its connection by this long, so that workers forward what it sent last.
const LINGER: Millis = 500;
/// The wait before connecting again doubles from the first of these to the second.
const FIRST_RETRY: Millis = 20;
const LONGEST_RETRY: Millis = 2000;

pub(super) enum Connection {
    None,
    Connecting(Socket),
    Stream(Stream),
    Datagrams(Datagrams),
}

pub(super) struct Endpoint {
    pub link: Arc<FaceIo>,
    /// The key under which the service finds it.
    pub remote: Option<Uri>,
    /// Present if this end makes the connection.
    pub dial: Option<Dial>,
    pub connection: Connection,
    /// Whether another host opened it.
    pub is_on_demand: bool,
    /// Who waits for it to connect.
    pub creator: Option<Sender<FaceOutcome>>,
    heard: Millis,
    retry: Millis,
    timer: Millis,
}

impl Endpoint {
    pub fn new(link: Arc<FaceIo>, remote: Option<Uri>, dial: Option<Dial>) -> Self {
        let (connection, retry, timer) = (Connection::None, FIRST_RETRY, Millis::MAX);
        Self {
            link,
            remote,
            dial,
            connection,
            is_on_demand: false,
            creator: None,
            heard: 0,
            retry,
            timer,
        }
    }

    pub fn hear(&mut self, now: Millis) {
        (self.heard, self.retry) = (now, FIRST_RETRY);
    }

    pub fn persistency(&self) -> Persistency {
        lock(&self.link.details).persistency
    }
}

impl Sockets {
    /// An AF_XDP face over UDP has a socket too. It keeps the port, and receives the datagrams that
    /// the kernel puts together from IP fragments. It is opened once its address is known.
    pub(super) fn add_configured(&mut self, link: &Arc<FaceIo>) {
        let Some((face, _)) = &link.origin else { return };
        let remote = face.remote.clone().filter(|remote| !matches!(remote, Uri::Ether(_)));
        let dial = remote.clone().map(|remote| Dial {
            local: face.udp_local().or(self.shared_port(&remote)),
            is_any_port: link.face.peer == Peer::Oche,
            remote,
        });
        self.router.control.face_changed(link.state(None));
        let id = self.add(Endpoint::new(link.clone(), remote, dial));
        if link.encap.is_none() {
            self.dial(id);
        }
    }

    pub(super) fn add(&mut self, endpoint: Endpoint) -> FaceId {
        let (link, id) = (endpoint.link.clone(), endpoint.link.face.id);
        if let Some(remote) = &endpoint.remote {
            self.by_remote.insert(remote.clone(), link.face.id);
            lock(&link.details).remote = remote.to_string();
        }
        self.on_demand += usize::from(endpoint.is_on_demand);
        self.endpoints.insert(link.face.id, endpoint);
        if link.origin.is_none() {
            self.router.change_faces(|faces| faces.insert(link));
        }
        id
    }

    pub(super) fn dial(&mut self, id: FaceId) {
        let Some(dial) = self.endpoints.get(&id).and_then(|each| each.dial.clone()) else { return };
        let outcome = dial.connect().and_then(|socket| match dial.remote {
            Uri::Udp(peer) => {
                self.watch(id, &socket, Interest::READABLE)?;
                self.connected(id, socket, |socket| {
                    Connection::Datagrams(Datagrams::new(socket.into(), peer))
                });
                Ok(())
            }
            _ => {
                self.watch(id, &socket, Interest::READABLE | Interest::WRITABLE)?;
                self.endpoints
                    .entry(id)
                    .and_modify(|each| each.connection = Connection::Connecting(socket));
                self.set_timer(id, CONNECT_TIME.as_millis() as Millis);
                Ok(())
            }
        });
        outcome.unwrap_or_else(|error| self.fail(id, error));
    }

    pub(super) fn watch(&self, id: FaceId, socket: &Socket, events: Interest) -> io::Result<()> {
        let token = Source::Face(id).token();
        self.poll.registry().register(&mut SourceFd(&socket.as_raw_fd()), token, events)
    }

    pub(super) fn finish_connecting(&mut self, id: FaceId) {
        let Some(endpoint) = self.endpoints.get_mut(&id) else { return };
        if !matches!(endpoint.connection, Connection::Connecting(_)) {
            return;
        }
        if let Connection::Connecting(socket) =
            std::mem::replace(&mut endpoint.connection, Connection::None)
        {
            match socket.take_error() {
                Ok(None) => self.stream_connected(id, socket),
                Ok(Some(error)) | Err(error) => self.fail(id, error),
            }
        }
    }

    pub(super) fn stream_connected(&mut self, id: FaceId, socket: Socket) {
        let is_app = self.endpoints.get(&id).is_some_and(|each| each.link.face.peer == Peer::App);
        self.connected(id, socket, |socket| Connection::Stream(Stream::new(socket, is_app)));
    }

    fn connected(&mut self, id: FaceId, socket: Socket, wrap: impl FnOnce(Socket) -> Connection) {
        let Some(endpoint) = self.endpoints.get_mut(&id) else { return };
        let link = &endpoint.link;
        if link.encap.is_none() {
            let local = dial::local_uri(&socket).map(|uri| uri.to_string());
            let mut details = lock(&link.details);
            if local.is_some() || details.local.is_empty() {
                details.local = local.unwrap_or_else(|| format!("fd://{}", socket.as_raw_fd()));
            }
            drop(details);
            signalling::set_usable(self.router, link, true);
        }
        if let Some(creator) = endpoint.creator.take() {
            let _ = creator.send(Ok(show::face(self.router, link)));
        }
        (endpoint.connection, endpoint.heard) = (wrap(socket), self.now);
        self.set_timer(id, self.idle_time());
    }

    /// Ends a connection. Only a permanent face outlives that.
    pub(super) fn fail(&mut self, id: FaceId, cause: impl Display) {
        let Some(endpoint) = self.endpoints.get_mut(&id) else { return };
        let link = endpoint.link.clone();
        let remote = lock(&link.details).remote.clone();
        let creator = endpoint.creator.take();
        if creator.is_some() || endpoint.persistency() != Persistency::Permanent {
            self.close(id);
            let refusal = FaceRefusal::Failed(format!("cannot connect to {remote}: {cause}"));
            return creator.map_or((), |creator| _ = creator.send(Err(refusal)));
        }
        let retry = endpoint.retry;
        if retry == FIRST_RETRY {
            log::warn!("face {} has no connection to {remote}: {cause}", link.name);
        }
        endpoint.retry = (2 * retry).min(LONGEST_RETRY);
        self.disconnect(id);
        if link.encap.is_none() {
            signalling::set_usable(self.router, &link, false);
        }
        self.set_timer(id, retry);
    }

    pub(super) fn close(&mut self, id: FaceId) {
        let Some(endpoint) = self.remove(id) else { return };
        endpoint.link.face.set_up(false);
        lock(&endpoint.link.details).is_closed = true;
        self.router.control.face_closed(id);
        self.closing.push_back((self.now + LINGER, id));
    }

    pub(super) fn remove(&mut self, id: FaceId) -> Option<Endpoint> {
        self.disconnect(id);
        let endpoint = self.endpoints.remove(&id)?;
        endpoint.remote.as_ref().map(|remote| self.by_remote.remove(remote));
        self.on_demand -= usize::from(endpoint.is_on_demand);
        Some(endpoint)
    }

    pub(super) fn disconnect(&mut self, id: FaceId) {
        let Some(endpoint) = self.endpoints.get_mut(&id) else { return };
        if let Connection::Stream(mut stream) =
            std::mem::replace(&mut endpoint.connection, Connection::None)
        {
            stream.flush();
            self.courier.drops.add(DropReason::FaceClosed, stream.queued() as u64);
        }
        endpoint.link.face.set_congested(false);
    }

    pub(super) fn run_timers(&mut self) {
        let (now, workers) = (self.now, self.router.workers.len());
        while let Some((_, id)) = self.closing.pop_front_if(|(due, _)| *due <= now) {
            self.router.change_faces(|faces| faces.remove(id, workers));
        }
        if now < self.next_timer {
            return;
        }
        let due = self.endpoints.iter().filter(|(_, each)| each.timer <= now);
        for id in due.map(|(&id, _)| id).collect::<Vec<_>>() {
            self.expire(id);
        }
        self.next_timer =
            self.endpoints.values().map(|each| each.timer).fold(Millis::MAX, Millis::min);
    }

    fn expire(&mut self, id: FaceId) {
        let idle_time = self.idle_time();
        let Some(endpoint) = self.endpoints.get_mut(&id) else { return };
        endpoint.timer = Millis::MAX;
        match endpoint.connection {
            Connection::None => self.dial(id),
            Connection::Connecting(_) => self.fail(id, io::Error::from(io::ErrorKind::TimedOut)),
            _ if !endpoint.is_on_demand || endpoint.persistency() != Persistency::OnDemand => {}
            _ if endpoint.heard + idle_time <= self.now => self.close(id),
            _ => endpoint.timer = endpoint.heard + idle_time,
        }
    }

    fn set_timer(&mut self, id: FaceId, after: Millis) {
        self.endpoints.entry(id).and_modify(|each| each.timer = self.now + after);
        self.next_timer = self.next_timer.min(self.now + after);
    }

    fn idle_time(&self) -> Millis {
        Millis::from(self.router.config.limits.face_idle_s) * 1000
    }
}
