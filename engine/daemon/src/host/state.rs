//! What the main thread keeps, and how its changes reach the others.

use std::io;
use std::net::SocketAddr;
use std::sync::Arc;

use ahash::HashMap;
use oche_formats::config::{self, Config, Named};
use oche_forward::Millis;
use oche_forward::adjacency::signal::Keys;
use oche_port::{Queue, xdp};

use super::carrier::Carrier;
use crate::shared::Router;
use crate::shared::inbox::{Change, OwnQueue};
use crate::shared::port::{Backend, Port, Wiring};

/// What keeps a port open.
pub(super) enum Held {
    Nothing,
    Nic(xdp::Hold),
    Memif { face: String, config: config::Memif, _connector: oche_memif::Connector },
}

pub(crate) struct Host {
    pub(super) router: &'static Router,
    /// The configuration at the start, with the faces of the last reload.
    pub config: Config,
    pub(super) keys: Keys,
    pub(super) carrier: Carrier,
    pub(super) wiring: Wiring,
    /// By port.
    pub(super) held: Vec<Held>,
    pub(super) options: xdp::Options,
    /// By index, the interfaces that could not be opened, and when to try again.
    pub(super) failures: HashMap<u32, Millis>,
    /// What was last logged about an interface, which is not logged again at each try.
    pub(super) complaints: Vec<String>,
    /// What the names of faces' far ends stand for.
    pub(super) addresses: HashMap<Named, SocketAddr>,
}

impl Host {
    /// With no port and no face.
    pub fn new(router: &'static Router, options: xdp::Options) -> io::Result<Self> {
        Ok(Self {
            router,
            config: router.config.clone(),
            keys: Keys::default(),
            carrier: Carrier::new(router)?,
            wiring: Wiring::default(),
            held: Vec::new(),
            options,
            failures: HashMap::default(),
            complaints: Vec::new(),
            addresses: HashMap::default(),
        })
    }

    /// Has every thread use the wiring as it now is.
    pub(super) fn publish(&self) {
        self.router.rewire(self.wiring.clone());
    }

    /// A place in the list of ports that is free.
    pub(super) fn vacant_port(&mut self) -> usize {
        let ports = &mut self.wiring.ports;
        ports.iter().position(|port| matches!(port.backend, Backend::Vacant)).unwrap_or_else(|| {
            ports.push(Port::vacant(ports.len(), self.router.workers.len()));
            self.held.push(Held::Nothing);
            ports.len() - 1
        })
    }

    /// Replaces a port's queues from `first` on, of which those below `send_queues` can send, and
    /// returns when every worker has its own.
    pub(super) fn hand_out(
        &mut self,
        port: usize,
        first: usize,
        queues: Vec<Queue>,
        send_queues: usize,
    ) {
        let (workers, wired) = (&self.router.workers, &mut self.wiring.ports[port]);
        let mut shares = Vec::from_iter(workers.iter().map(|_| Vec::new()));
        // An interface that is away goes on showing its counts.
        if !queues.is_empty() {
            wired.queues.truncate(first);
        }
        for (index, queue) in (first..).zip(queues) {
            let (frames, can_send) = (Arc::default(), index < send_queues);
            wired.queues.push(Arc::clone(&frames));
            let (is_congested, full_bursts) = (false, 0);
            let own = OwnQueue { port, index, can_send, queue, frames, is_congested, full_bursts };
            shares[wired.worker_of(index)].push(own);
        }
        self.publish();
        for (worker, queues) in workers.iter().zip(shares) {
            worker.tell(Change::Queues { port, first, queues });
        }
        self.router.await_workers();
    }
}
