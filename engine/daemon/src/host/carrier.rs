//! Following each port's carrier, and the kernel's paths for its UDP faces. An interface's XDP
//! program is told which frames are its faces'.

use std::io;
use std::net::SocketAddr;
use std::os::fd::BorrowedFd;
use std::os::unix::net::UnixDatagram;
use std::sync::atomic::Ordering::Relaxed;

use ahash::HashMap;
use oche_bpf::Filter;
use oche_formats::config::{Peer, Uri};
use oche_forward::Millis;

use crate::face::FaceIo;
use crate::face::encap::{Encap, Remote};
use crate::shared::Router;
use crate::shared::inbox::Request;
use crate::shared::port::{Backend, Port, Wiring};
use crate::signalling;
use oche_port::netlink::{Events, Netlink};

/// The kernel may hold news of carrier back for a second, so this also asks. It asks this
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
    pub fn period(&self, wiring: &Wiring) -> Option<Millis> {
        let is_busy = self.has_news || self.router.now() < self.busy_until;
        let has_interface = wiring.ports.iter().any(|port| matches!(port.backend, Backend::Xdp(_)));
        has_interface.then_some(if is_busy { BUSY_PERIOD } else { IDLE_PERIOD })
    }

    /// Takes the kernel's news, and says whether it is time to ask about more than carrier.
    pub fn is_refresh_due(&mut self, wiring: &Wiring) -> bool {
        let (now, packets) = (self.router.now(), self.router.packets());
        self.has_news |= self.events.drain();
        // rtnetlink has no word of `ethtool -L`.
        if now >= self.queues.1 + IDLE_PERIOD {
            let nics = wiring.ports.iter().filter_map(Port::nic);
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

    /// Says of each face on a port whether it is usable.
    pub fn look(&mut self, wiring: &Wiring, refresh: bool) {
        for (index, port) in wiring.ports.iter().enumerate() {
            let link = match &port.backend {
                Backend::Xdp(Some(nic)) if nic.interface.has_carrier(&self.probe) => Ok(()),
                Backend::Xdp(Some(nic)) => Err(nic.interface.why_no_carrier(&self.probe)),
                Backend::Memif(is_connected) if is_connected.load(Relaxed) => Ok(()),
                Backend::Memif(_) => Err("no memif peer is connected"),
                Backend::Xdp(None) | Backend::Vacant => {
                    Err("its interface is absent or down, or the log says why it cannot be opened")
                }
            };
            let on_ports =
                || wiring.configured.iter().filter_map(|io| Some((io, io.encap.as_ref()?)));
            let faces = || on_ports().filter(|(_, encap)| encap.port == index);
            if refresh {
                faces()
                    .filter(|_| link.is_ok())
                    .for_each(|(io, encap)| self.resolve(port, io, encap));
                let rules = faces().flat_map(|(_, encap)| {
                    encap.rules().into_iter().map(|rule| (encap.vlan, rule))
                });
                if let Some(Err(error)) =
                    self.filters.get_mut(&index).map(|filter| filter.set(rules))
                {
                    log::error!("cannot steer the frames of {}: {error}", port.place.name);
                }
            }
            for (io, encap) in faces() {
                let has_path =
                    !matches!(encap.remote, Remote::Udp { .. }) || encap.next_hop().is_some();
                let path = has_path
                    .then_some(())
                    .ok_or("the kernel has no route to the peer, or no address for its next hop");
                signalling::set_usable(self.router, io, link.and(path));
            }
        }
    }

    /// Takes a UDP face's source address and next hop from the kernel. So too the path's MTU, unless
    /// an oche router is there to answer probes.
    fn resolve(&self, port: &Port, io: &FaceIo, encap: &Encap) {
        let Remote::Udp { local, remote } = encap.remote else { return };
        // A VLAN's addresses and routes belong to an interface of its own.
        let nic = port.nic().filter(|_| encap.vlan.is_none());
        let through = nic.map(|nic| nic.interface.index);
        let from = Some(local.ip()).filter(|ip| !ip.is_unspecified());
        let route = self.netlink.route(remote.ip(), from, through);
        if let Some(route) = route.filter(|route| encap.source() != Some(route.source)) {
            encap.set_source(route.source);
            let mut bound = SocketAddr::new(route.source, local.port());
            io.details.lock().local = Uri::Udp(bound).to_string();
            if let SocketAddr::V6(bound) = &mut bound {
                bound.set_scope_id(route.interface);
            }
            self.router.sockets.tell(Request::Rebind(io.face.id, bound));
        }
        if let Some(route) = route.filter(|_| !encap.is_oche) {
            let path = route.mtu.map_or(usize::MAX, |mtu| mtu.saturating_sub(encap.overhead()));
            let mtu = io.mtu_limit.min(path.max(*Peer::Ndn.mtus().start() as usize));
            io.face.set_mtus(mtu, mtu);
        }
        encap.set_next_hop(route.and_then(|route| self.netlink.neighbor(route)));
    }
}
