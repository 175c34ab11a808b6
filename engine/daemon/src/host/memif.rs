//! Opening and closing memif ports.

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::thread;

use oche_formats::config::{self, Role};
use oche_memif::{Connector, Event, Settings};
use oche_port::memif::MemifQueue;
use oche_port::{Queue, privileges};
use oche_wire::ethernet::Mac;
use oche_wire::lp::MAX_FRAME;
use rustix::thread::CapabilitySet;

use super::state::{Held, Host};
use crate::error::{Error, failed};
use crate::face::Place;
use crate::shared::Router;
use crate::shared::inbox::Errand;
use crate::shared::port::{Backend, Port};

/// A memif port that is open, and that no worker has yet.
pub(super) struct NewMemif {
    held: Held,
    socket: String,
    is_connected: Arc<AtomicBool>,
    queues: Vec<Queue>,
}

impl NewMemif {
    /// Opens a face's port, without waiting for its peer.
    pub fn open(router: &'static Router, face: &str, memif: &config::Memif) -> Result<Self, Error> {
        // A client asks for fewer than a server offers, but DPDK's server refuses one that asks for more.
        let (role, usual_queues) = match memif.role {
            Role::Server => (oche_memif::Role::Server, router.workers.len()),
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
        let is_connected = Arc::new(AtomicBool::new(false));
        let (name, flag) = (face.to_owned(), is_connected.clone());
        let report = move |event: Event<'_>| {
            log_event(&name, &event);
            flag.store(matches!(event, Event::Connected(_)), Relaxed);
            router.host.tell(Errand::Look);
        };
        // The port's thread reads what a peer sends, so it must not start with this one's capabilities.
        let open = || {
            privileges::keep_only(CapabilitySet::empty()).map_err(failed("give up privileges"))?;
            Connector::open(settings, report)
                .map_err(|cause| Error::Memif(memif.socket.clone(), cause))
        };
        let opened = thread::scope(|scope| scope.spawn(open).join().expect("it does not panic"));
        let (_connector, pairs) = opened?;
        Ok(Self {
            held: Held::Memif { face: face.into(), config: memif.clone(), _connector },
            socket: memif.socket.display().to_string(),
            is_connected,
            queues: pairs
                .into_iter()
                .map(|pair| Queue::Memif(MemifQueue::new(pair).into()))
                .collect(),
        })
    }
}

fn log_event(face: &str, event: &Event<'_>) {
    match event {
        Event::Connected(peer) => log::info!(
            "face {face}: memif peer `{}`, queues: {} in, {} out",
            peer.program,
            peer.receive_queues,
            peer.send_queues
        ),
        Event::Disconnected(cause) => log::warn!("face {face}: {cause}"),
        Event::Failed(cause) => log::warn!("face {face} has no memif peer: {cause}"),
    }
}

impl Host {
    /// The memif port that is as a face wants it, if one is open.
    pub(super) fn memif_of(&self, wanted: &config::Face) -> Option<usize> {
        self.held.iter().position(|held| {
            matches!(held, Held::Memif { face, config, .. }
                if *face == wanted.name && Some(config) == wanted.memif.as_ref())
        })
    }

    /// Whether an open port has the socket that this one would use.
    pub(super) fn has_memif_socket(&self, wanted: &config::Memif) -> bool {
        let has_it =
            |held: &_| matches!(held, Held::Memif { config, .. } if config.socket == wanted.socket);
        self.held.iter().any(has_it)
    }

    pub(super) fn adopt_memif(
        &mut self,
        NewMemif { held, socket, is_connected, queues }: NewMemif,
    ) {
        let port = self.vacant_port();
        let [a, b, c, d, e, ..] = getrandom::u64().unwrap_or_default().to_ne_bytes();
        // Locally administered, and unicast.
        let place = Place {
            port,
            name: socket,
            interface: 0,
            mac: Mac([2, a, b, c, d, e]),
            mtu: MAX_FRAME,
        };
        let Port { place: own, backend, .. } = &mut self.wiring.ports[port];
        (*own, *backend, self.held[port]) = (place, Backend::Memif(is_connected), held);
        self.hand_out(port, 0, queues, usize::MAX);
    }

    /// Closes the memif ports that none of these faces wants as they are.
    pub(super) fn close_memifs(&mut self, faces: &[config::Face]) {
        let wanted = Vec::from_iter(faces.iter().filter_map(|face| self.memif_of(face)));
        for port in 0..self.held.len() {
            if matches!(self.held[port], Held::Memif { .. }) && !wanted.contains(&port) {
                self.held[port] = Held::Nothing;
                self.wiring.ports[port].backend = Backend::Vacant;
                self.carrier.look(&self.wiring, false);
                // Its face outlasts it by a moment, and must not reach the port that comes next.
                let encaps = self.wiring.configured.iter().filter_map(|io| io.encap.as_ref());
                encaps
                    .filter(|encap| encap.port == port)
                    .for_each(|encap| encap.set_next_hop(None));
                self.hand_out(port, 0, Vec::new(), 0);
            }
        }
    }
}
