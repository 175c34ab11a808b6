//! Opening memif ports.

use std::sync::mpsc;

use oche_formats::config::{self, Role};
use oche_memif::{Event, Settings};
use oche_wire::FaceId;
use oche_wire::ethernet::Mac;

use crate::Error;
use crate::shared::Router;
use crate::signalling;
use oche_port::memif::MemifQueue;

/// An open port, whose thread waits to be told of the router.
pub(crate) struct Port {
    pub face: FaceId,
    pub name: String,
    pub mac: Mac,
    pub sockets: Vec<MemifQueue>,
    pub keeper: Keeper,
}

/// Keeps a port open.
pub(crate) struct Keeper {
    // First, so that a thread that still waits on it can end.
    router: mpsc::Sender<&'static Router>,
    _port: oche_memif::Connector,
}

impl Keeper {
    /// From now on, the face is usable whenever there is a peer.
    pub fn follow(&self, router: &'static Router) {
        let _ = self.router.send(router);
    }
}

/// Opens the port of each memif face. None waits for its peer.
pub(crate) fn open(config: &config::Config, workers: usize) -> Result<Vec<Port>, Error> {
    let faces = crate::face::config::faces(config);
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
    let (_port, queues) = oche_memif::Connector::open(settings, report)
        .map_err(|cause| Error::Memif(memif.socket.clone(), cause))?;
    let [a, b, c, d, e, ..] = getrandom::u64().unwrap_or_default().to_ne_bytes();
    Ok(Port {
        face,
        name: memif.socket.display().to_string(),
        // Locally administered, and unicast.
        mac: Mac([2, a, b, c, d, e]),
        sockets: queues.into_iter().map(MemifQueue::new).collect(),
        keeper: Keeper { router: sender, _port },
    })
}
