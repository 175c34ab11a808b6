//! Following the kernel's view of each port: its carrier, and the paths of its UDP faces.
//!
//! This has a thread to itself, because the kernel can keep such questions waiting.

mod netlink;

use std::io;
use std::net::SocketAddr;
use std::os::unix::net::UnixDatagram;
use std::sync::Arc;

use oche_bpf::Flows;
use oche_formats::config::Uri;
use oche_forward::Millis;
use oche_wire::ip::Flow;

use self::netlink::{Events, Netlink};
use crate::idle::Sleeper;
use crate::link::Link;
use crate::router::{Port, Router, lock};
use crate::service::Request;
use crate::signalling;
use crate::wire::{Kind, Wire};

/// The kernel may hold news of carrier back for a second, so the watch also asks. It asks this
/// often while packets flow, and for a while after.
const BUSY_PERIOD: Millis = 10;
const BUSY_LINGER: Millis = 2000;
const IDLE_PERIOD: Millis = 100;
/// Paths are looked up after the kernel has news, but no more often than this.
const SHORTEST_REFRESH: Millis = 10;
const LONGEST_REFRESH: Millis = 2000;

pub(crate) struct Watch {
    router: &'static Router,
    netlink: Netlink,
    events: Events,
    sleeper: Sleeper,
    /// Any socket serves to ask about an interface.
    probe: UnixDatagram,
    links: Vec<Arc<Link>>,
    /// By port, as is `carrier`.
    flows: Vec<Flows>,
    carrier: Vec<bool>,
}

impl Watch {
    /// Takes a first look, so that faces start in their true state.
    pub fn new(router: &'static Router, flows: Vec<Flows>) -> io::Result<Self> {
        let is_on_nic =
            |link: &&Arc<Link>| link.wire.as_ref().is_some_and(|wire| wire.port < flows.len());
        let links: Vec<_> = router.faces().links().filter(is_on_nic).cloned().collect();
        let mut wires = links.iter().flat_map(|link| &link.wire);
        let events = Events::open(wires.any(|wire| matches!(wire.kind, Kind::Udp { .. })))?;
        let mut watch = Self {
            router,
            netlink: Netlink::open()?,
            sleeper: Sleeper::new([events.fd()])?,
            events,
            probe: UnixDatagram::unbound()?,
            links,
            carrier: vec![false; flows.len()],
            flows,
        };
        watch.look(true);
        Ok(watch)
    }

    pub fn run(mut self) -> ! {
        let (mut packets, mut busy_until, mut refreshed, mut has_news) = (0, 0, 0, false);
        loop {
            let is_busy = has_news || self.router.now() < busy_until;
            if self.sleeper.sleep(Some(if is_busy { BUSY_PERIOD } else { IDLE_PERIOD })) {
                self.events.drain();
                has_news = true;
            }
            let now = self.router.now();
            let total: u64 = self.router.workers.iter().map(|each| each.load.packets.get()).sum();
            if std::mem::replace(&mut packets, total) != total {
                busy_until = now + BUSY_LINGER;
            }
            let refresh =
                now >= refreshed + if has_news { SHORTEST_REFRESH } else { LONGEST_REFRESH };
            if refresh {
                (refreshed, has_news) = (now, false);
            }
            self.look(refresh);
        }
    }

    fn look(&mut self, refresh: bool) {
        for (port, had_carrier) in
            self.router.ports.iter().filter_map(Port::nic).zip(&mut self.carrier)
        {
            *had_carrier = port.interface.has_carrier(&self.probe);
        }
        for link in &self.links {
            let Some(wire) = &link.wire else { continue };
            let mut is_usable = self.carrier[wire.port];
            if let Kind::Udp { local, remote } = wire.kind {
                if refresh && is_usable {
                    self.resolve(link, wire, local, remote);
                }
                is_usable &= wire.next_hop().is_some();
            }
            signalling::set_usable(self.router, link, is_usable);
        }
    }

    /// Takes a UDP face's source address and next hop from the kernel.
    fn resolve(&self, link: &Link, wire: &Wire, local: SocketAddr, remote: SocketAddr) {
        // A VLAN's addresses and routes belong to an interface of its own.
        let nic = self.router.ports[wire.port].nic().filter(|_| wire.vlan.is_none());
        let through = nic.map(|nic| nic.interface.index);
        let from = Some(local.ip()).filter(|ip| !ip.is_unspecified());
        let route = self.netlink.route(remote.ip(), from, through);
        let (before, source) = (wire.source(), route.map(|route| route.source));
        if before != source {
            let from = (remote.ip(), if wire.is_oche { 0 } else { remote.port() }).into();
            let flow = |ip| Flow { source: from, destination: (ip, local.port()).into() };
            let flows = &self.flows[wire.port];
            before.map(|ip| flows.remove(flow(ip), wire.vlan));
            if let Some(Err(error)) = source.map(|ip| flows.add(flow(ip), wire.vlan)) {
                log::error!("cannot steer the datagrams of face {}: {error}", link.name);
            }
            wire.set_source(source);
            if let Some(route) = route {
                let mut bound = SocketAddr::new(route.source, local.port());
                lock(&link.details).local = Uri::Udp(bound).to_string();
                if let SocketAddr::V6(bound) = &mut bound {
                    bound.set_scope_id(route.interface);
                }
                self.router.ask_service(Request::Rebind(link.face.id, bound));
            }
        }
        wire.set_next_hop(route.and_then(|route| self.netlink.neighbor(route)));
    }
}
