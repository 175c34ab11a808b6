//! Following the kernel's view of each port: its carrier, and the paths of its UDP faces.

mod netlink;

use std::io;
use std::net::{IpAddr, SocketAddr};
use std::os::fd::BorrowedFd;
use std::os::unix::net::UnixDatagram;

use ahash::HashMap;
use oche_bpf::Flows;
use oche_formats::config::Uri;
use oche_forward::Millis;
use oche_wire::ip::Flow;

use self::netlink::{Events, Netlink};
use crate::link::Link;
use crate::router::{Driver, Router, lock};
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
    /// Any socket serves to ask about an interface.
    probe: UnixDatagram,
    /// By port.
    flows: HashMap<usize, Flows>,
    packets: u64,
    busy_until: Millis,
    refreshed: Millis,
    has_news: bool,
}

impl Watch {
    pub fn new(router: &'static Router) -> io::Result<Self> {
        Ok(Self {
            router,
            netlink: Netlink::open()?,
            events: Events::open()?,
            probe: UnixDatagram::unbound()?,
            flows: HashMap::default(),
            packets: 0,
            busy_until: 0,
            refreshed: 0,
            has_news: false,
        })
    }

    /// Readable when the kernel has news.
    pub fn fd(&self) -> BorrowedFd<'_> {
        self.events.fd()
    }

    /// Gives it a port's filter of UDP flows, or takes that away.
    pub fn steer(&mut self, port: usize, flows: Option<Flows>) {
        self.flows.remove(&port);
        self.flows.extend(flows.map(|flows| (port, flows)));
    }

    /// How long to wait for news before the next look.
    pub fn period(&self) -> Option<Millis> {
        let is_busy = self.has_news || self.router.now() < self.busy_until;
        self.router.ports.iter().next().map(|_| if is_busy { BUSY_PERIOD } else { IDLE_PERIOD })
    }

    /// Takes the kernel's news, and says whether it is time to ask about more than carrier.
    pub fn is_refresh_due(&mut self) -> bool {
        let (now, packets) = (self.router.now(), self.router.packets());
        self.has_news |= self.events.drain();
        if std::mem::replace(&mut self.packets, packets) != packets {
            self.busy_until = now + BUSY_LINGER;
        }
        let is_due =
            now >= self.refreshed + if self.has_news { SHORTEST_REFRESH } else { LONGEST_REFRESH };
        if is_due {
            (self.refreshed, self.has_news) = (now, false);
        }
        is_due
    }

    /// Says of each face on an interface whether it is usable.
    pub fn look(&self, refresh: bool) {
        let faces = self.router.faces();
        let ports = self.router.ports.iter().zip(&faces.sorters);
        for (port, sorter) in ports.filter(|(port, _)| matches!(port.driver, Driver::Xdp(_))) {
            let has_carrier = port.nic().is_some_and(|nic| nic.interface.has_carrier(&self.probe));
            for link in sorter.faces().filter_map(|id| faces.link(id)) {
                let mut is_usable = has_carrier;
                if let Some(wire @ &Wire { kind: Kind::Udp { local, remote }, .. }) =
                    link.wire.as_ref()
                {
                    if refresh && has_carrier {
                        self.resolve(link, wire, local, remote);
                    }
                    is_usable &= wire.next_hop().is_some();
                }
                signalling::set_usable(self.router, link, is_usable);
            }
        }
    }

    /// Leaves a face's datagrams to the kernel again.
    pub fn forget(&self, link: &Link) {
        link.wire.iter().for_each(|wire| self.set_source(link, wire, None));
    }

    fn set_source(&self, link: &Link, wire: &Wire, source: Option<IpAddr>) {
        if let (Kind::Udp { local, remote }, Some(flows)) = (wire.kind, self.flows.get(&wire.port))
        {
            let from = (remote.ip(), if wire.is_oche { 0 } else { remote.port() }).into();
            let flow = |ip| Flow { source: from, destination: (ip, local.port()).into() };
            wire.source().map(|ip| flows.remove(flow(ip), wire.vlan));
            if let Some(Err(error)) = source.map(|ip| flows.add(flow(ip), wire.vlan)) {
                log::error!("cannot steer the datagrams of face {}: {error}", link.name);
            }
        }
        // A face that is being replaced keeps its address, to say goodbye from.
        source.inspect(|&ip| wire.set_source(ip));
    }

    /// Takes a UDP face's source address and next hop from the kernel.
    fn resolve(&self, link: &Link, wire: &Wire, local: SocketAddr, remote: SocketAddr) {
        // A VLAN's addresses and routes belong to an interface of its own.
        let nic = self.router.ports[wire.port].nic().filter(|_| wire.vlan.is_none());
        let through = nic.map(|nic| nic.interface.index);
        let from = Some(local.ip()).filter(|ip| !ip.is_unspecified());
        let route = self.netlink.route(remote.ip(), from, through);
        if let Some(route) = route.filter(|route| wire.source() != Some(route.source)) {
            self.set_source(link, wire, Some(route.source));
            let mut bound = SocketAddr::new(route.source, local.port());
            lock(&link.details).local = Uri::Udp(bound).to_string();
            if let SocketAddr::V6(bound) = &mut bound {
                bound.set_scope_id(route.interface);
            }
            self.router.ask_service(Request::Rebind(link.face.id, bound));
        }
        wire.set_next_hop(route.and_then(|route| self.netlink.neighbor(route)));
    }
}
