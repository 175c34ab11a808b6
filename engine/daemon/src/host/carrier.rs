//! Following the kernel's view of each port: its carrier, and the paths of its UDP faces. The
//! port's XDP program is told which frames are its faces'.

use std::io;
use std::net::SocketAddr;
use std::os::fd::BorrowedFd;
use std::os::unix::net::UnixDatagram;

use ahash::HashMap;
use oche_bpf::Filter;
use oche_formats::config::Uri;
use oche_forward::Millis;

use crate::face::FaceIo;
use crate::face::encap::{Encap, Remote};
use crate::shared::{Driver, Port, Router, lock};
use crate::signalling;
use crate::sockets::Request;
use oche_port::netlink::{Events, Netlink};

/// The kernel may hold news of carrier back for a second, so the watch also asks. It asks this
/// often while packets flow, and for a while after.
const BUSY_PERIOD: Millis = 10;
const BUSY_LINGER: Millis = 2000;
const IDLE_PERIOD: Millis = 100;
/// Paths are looked up after the kernel has news, but no more often than this.
const SHORTEST_REFRESH: Millis = 10;
const LONGEST_REFRESH: Millis = 2000;

pub(crate) struct Carrier {
    router: &'static Router,
    netlink: Netlink,
    events: Events,
    /// Any socket serves to ask about an interface.
    probe: UnixDatagram,
    /// By port.
    filters: HashMap<usize, Filter>,
    /// How many queues all the interfaces had, and when they were counted.
    queues: (u32, Millis),
    packets: u64,
    busy_until: Millis,
    refreshed: Millis,
    has_news: bool,
}

impl Carrier {
    pub fn new(router: &'static Router) -> io::Result<Self> {
        Ok(Self {
            router,
            netlink: Netlink::open()?,
            events: Events::open()?,
            probe: UnixDatagram::unbound()?,
            filters: HashMap::default(),
            queues: (0, 0),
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

    /// Gives it the filter of a port's program, or takes that away.
    pub fn steer(&mut self, port: usize, filter: Option<Filter>) {
        self.filters.remove(&port);
        self.filters.extend(filter.map(|filter| (port, filter)));
    }

    /// Has the next refresh come at once.
    pub fn hurry(&mut self) {
        self.has_news = true;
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
        // rtnetlink has no word of `ethtool -L`.
        if now >= self.queues.1 + IDLE_PERIOD {
            let nics = self.router.ports.iter().filter_map(Port::nic);
            let queues = nics.filter_map(|nic| nic.interface.present_queues(&self.probe)).sum();
            self.has_news |= std::mem::replace(&mut self.queues, (queues, now)).0 != queues;
        }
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
    pub fn look(&mut self, refresh: bool) {
        let (router, faces) = (self.router, self.router.faces());
        let ports = router.ports.iter().zip(&faces.demuxes).enumerate();
        for (index, (port, demux)) in
            ports.filter(|(_, (port, _))| matches!(port.driver, Driver::Xdp(_)))
        {
            let has_carrier = port.nic().is_some_and(|nic| nic.interface.has_carrier(&self.probe));
            let links = || demux.faces().filter_map(|id| faces.link(id));
            let wires = || links().filter_map(|link| Some((link, link.encap.as_ref()?)));
            if refresh {
                wires().filter(|_| has_carrier).for_each(|(link, encap)| self.resolve(link, encap));
                let rules = wires().flat_map(|(_, encap)| {
                    encap.rules().into_iter().map(|rule| (encap.vlan, rule))
                });
                if let Some(Err(error)) =
                    self.filters.get_mut(&index).map(|filter| filter.set(rules))
                {
                    log::error!("cannot steer the frames of {}: {error}", port.name);
                }
            }
            for (link, encap) in wires() {
                let has_path =
                    !matches!(encap.kind, Remote::Udp { .. }) || encap.next_hop().is_some();
                signalling::set_usable(router, link, has_carrier && has_path);
            }
        }
    }

    /// Takes a UDP face's source address and next hop from the kernel.
    fn resolve(&self, link: &FaceIo, encap: &Encap) {
        let Remote::Udp { local, remote } = encap.kind else { return };
        // A VLAN's addresses and routes belong to an interface of its own.
        let nic = self.router.ports[encap.port].nic().filter(|_| encap.vlan.is_none());
        let through = nic.map(|nic| nic.interface.index);
        let from = Some(local.ip()).filter(|ip| !ip.is_unspecified());
        let route = self.netlink.route(remote.ip(), from, through);
        if let Some(route) = route.filter(|route| encap.source() != Some(route.source)) {
            encap.set_source(route.source);
            let mut bound = SocketAddr::new(route.source, local.port());
            lock(&link.details).local = Uri::Udp(bound).to_string();
            if let SocketAddr::V6(bound) = &mut bound {
                bound.set_scope_id(route.interface);
            }
            self.router.ask_service(Request::Rebind(link.face.id, bound));
        }
        encap.set_next_hop(route.and_then(|route| self.netlink.neighbor(route)));
    }
}
