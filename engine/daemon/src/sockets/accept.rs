//! Opening a face for each peer that calls.

use std::io;
use std::net::SocketAddr;
use std::os::fd::AsRawFd;
use std::sync::Arc;

use mio::Interest;
use oche_formats::config::{Persistency, Uri};
use oche_forward::{BURST, DropReason, Face, Peer};
use oche_wire::FaceId;
use oche_wire::lp::LinkPacket;
use socket2::Socket;

use super::Sockets;
use super::dial::{self, Dial};
use super::endpoint::Endpoint;
use super::traffic::Turn;
use crate::face::FaceIo;
use crate::shared::lock;

impl Sockets {
    pub(super) fn take_callers(&mut self, index: usize) -> Turn {
        for _ in 0..BURST {
            let outcome = match self.listeners[&index].uri {
                Uri::Udp(_) if self.room == 0 => return Turn::Blocked,
                Uri::Udp(local) => self.take_datagram(index, local),
                _ => self.take_connection(index),
            };
            match outcome {
                Ok(Ok(())) => {}
                Ok(Err(reason)) => self.courier.drops.count(reason),
                Err(error) if error.kind() == io::ErrorKind::WouldBlock => return Turn::Done,
                // Out of descriptors, most likely.
                Err(_) => return Turn::Blocked,
            }
        }
        Turn::More
    }

    /// The port of a UDP listener, which faces send from so that their peers can call back.
    pub(super) fn shared_port(&self, remote: &Uri) -> Option<SocketAddr> {
        self.listeners.values().find_map(|listener| match listener.uri {
            Uri::Udp(local) if listener.uri.is_like(remote) && local.ip().is_unspecified() => {
                Some(local)
            }
            _ => None,
        })
    }

    fn take_datagram(
        &mut self,
        index: usize,
        local: SocketAddr,
    ) -> io::Result<Result<(), DropReason>> {
        let mut buffer = [0; _];
        let received = oche_port::datagram::receive(&self.listeners[&index].socket, &mut buffer)?;
        Ok(received.and_then(|(packet, from)| {
            let remote = Uri::Udp(from);
            if !self.by_remote.contains_key(&remote) {
                LinkPacket::parse(packet)?;
                let link = self.new_on_demand(Peer::Ndn, Some(&remote))?;
                let dial = Dial { remote: remote.clone(), local: Some(local), is_any_port: false };
                let mut endpoint = Endpoint::new(Arc::new(link), Some(remote.clone()), Some(dial));
                endpoint.is_on_demand = true;
                let id = self.add(endpoint);
                self.dial(id);
            }
            let endpoint = self.by_remote.get(&remote).and_then(|id| self.endpoints.get_mut(id));
            let endpoint = endpoint.ok_or(DropReason::FaceClosed)?;
            endpoint.hear(self.now);
            super::traffic::admit(&mut self.courier, &mut self.room, &endpoint.link, packet)
        }))
    }

    fn take_connection(&mut self, index: usize) -> io::Result<Result<(), DropReason>> {
        let listener = &self.listeners[&index];
        let (socket, from) = listener.socket.accept4(libc::SOCK_CLOEXEC | libc::SOCK_NONBLOCK)?;
        let (from, local) = (from.as_socket(), listener.uri.to_string());
        let is_local = from.is_none_or(|from| from.ip().is_loopback());
        let peer = if is_local && listener.serves.is_none() { Peer::App } else { Peer::Ndn };
        if from.is_some() {
            dial::tune_tcp(&socket, peer)?;
        }
        let taken = match listener.serves {
            Some(id) => self.vacate(id),
            None => self.add_caller(&socket, from, peer),
        };
        let Ok(id) = taken else { return Ok(taken.map(drop)) };
        if let Some(endpoint) = self.endpoints.get(&id) {
            let mut details = lock(&endpoint.link.details);
            let remote = from.map(|from| Uri::Tcp(from).to_string());
            details.remote = remote.unwrap_or_else(|| format!("fd://{}", socket.as_raw_fd()));
            details.local = local;
        }
        match self.watch(id, &socket, Interest::READABLE | Interest::WRITABLE) {
            Ok(()) => self.stream_connected(id, socket),
            Err(error) => self.fail(id, error),
        }
        Ok(Ok(()))
    }

    /// A configured face takes a new connection only while it is down.
    fn vacate(&mut self, id: FaceId) -> Result<FaceId, DropReason> {
        if self.endpoints.get(&id).is_some_and(|endpoint| endpoint.link.face.is_up()) {
            return Err(DropReason::FaceLimit);
        }
        self.disconnect(id);
        Ok(id)
    }

    fn add_caller(
        &mut self,
        socket: &Socket,
        from: Option<SocketAddr>,
        peer: Peer,
    ) -> Result<FaceId, DropReason> {
        let is_privileged = from.is_none() && self.admins.include(socket);
        let link = Arc::new(FaceIo { is_privileged, ..self.new_on_demand(peer, None)? });
        let mut endpoint = Endpoint::new(link, None, None);
        endpoint.is_on_demand = peer != Peer::App;
        Ok(self.add(endpoint))
    }

    fn new_on_demand(&mut self, peer: Peer, remote: Option<&Uri>) -> Result<FaceIo, DropReason> {
        if peer != Peer::App && self.on_demand >= self.router.config.limits.on_demand_faces as usize
        {
            return Err(DropReason::FaceLimit);
        }
        let id = self.router.next_id().ok_or(DropReason::FaceLimit)?;
        let face = Face::new(id, peer, 0, dial::mtu(remote, peer), self.router.workers.len());
        Ok(FaceIo::new(face, Persistency::OnDemand))
    }
}
