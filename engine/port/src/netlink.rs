//! The kernel's routes and neighbours, through rtnetlink.

use std::io::{self, Read};
use std::net::IpAddr;
use std::os::fd::{AsFd, AsRawFd, BorrowedFd};

use netlink_packet_core::{NLM_F_ACK, NLM_F_CREATE, NLM_F_REQUEST};
use netlink_packet_core::{NetlinkHeader, NetlinkMessage, NetlinkPayload};
use netlink_packet_route::neighbour::{NeighbourAttribute, NeighbourFlags};
use netlink_packet_route::neighbour::{NeighbourMessage, NeighbourState};
use netlink_packet_route::route::{
    RouteAddress, RouteAttribute, RouteMessage, RouteMetric, RouteType, RouteVia,
};
use netlink_packet_route::{AddressFamily, RouteNetlinkMessage};
use nix::sys::socket::{NetlinkAddr, bind};
use oche_wire::ethernet::Mac;
use socket2::{Socket, Type};

const GROUPS: i32 = libc::RTMGRP_LINK
    | libc::RTMGRP_NEIGH
    | libc::RTMGRP_IPV4_IFADDR
    | libc::RTMGRP_IPV4_ROUTE
    | libc::RTMGRP_IPV6_IFADDR
    | libc::RTMGRP_IPV6_ROUTE;

/// The kernel answers within the call that asks, so nothing here has to wait.
fn open(groups: i32) -> io::Result<Socket> {
    let protocol = Some(libc::NETLINK_ROUTE.into());
    let socket = Socket::new(libc::AF_NETLINK.into(), Type::DGRAM.nonblocking(), protocol)?;
    bind(socket.as_raw_fd(), &NetlinkAddr::new(0, groups as u32))?;
    Ok(socket)
}

/// Word that something has changed. What it was is found by asking, so no loss here matters.
pub struct Events(Socket);

impl Events {
    /// Subscribes to changes of links, addresses, routes and neighbours.
    pub fn open() -> io::Result<Self> {
        open(GROUPS).map(Self)
    }

    /// Readable when there is news.
    pub fn fd(&self) -> BorrowedFd<'_> {
        self.0.as_fd()
    }

    /// Returns whether there was any news. An overflow is news too.
    pub fn drain(&self) -> bool {
        let is_news = |read: io::Result<usize>| {
            !read.is_err_and(|error| error.kind() == io::ErrorKind::WouldBlock)
        };
        (0..1024).take_while(|_| is_news((&self.0).read(&mut [0]))).count() > 0
    }
}

/// How the kernel would send to an address.
#[derive(Clone, Copy)]
pub struct IpRoute {
    /// The address to send from.
    pub source: IpAddr,
    /// The index of the interface to send on.
    pub interface: u32,
    /// The path's MTU, if the route has one or a router on the way has told of one.
    pub mtu: Option<usize>,
    /// The gateway, or else the address itself.
    next_hop: IpAddr,
}

/// A socket to ask through.
pub struct Netlink(Socket);

impl Netlink {
    /// Opens one in the calling thread's network namespace.
    pub fn open() -> io::Result<Self> {
        open(0).map(Self)
    }

    /// The unicast route to an address, if there is one from this source and through this interface.
    pub fn route(&self, to: IpAddr, from: Option<IpAddr>, through: Option<u32>) -> Option<IpRoute> {
        let (mut query, bits) = (RouteMessage::default(), if to.is_ipv4() { 32 } else { 128 });
        query.header.address_family = family(to);
        query.header.destination_prefix_length = bits;
        query.header.source_prefix_length = from.map_or(0, |_| bits);
        query.attributes.push(RouteAttribute::Destination(to.into()));
        query.attributes.extend(from.map(|from| RouteAttribute::Source(from.into())));
        query.attributes.extend(through.map(RouteAttribute::Oif));
        let Some(RouteNetlinkMessage::NewRoute(found)) =
            self.ask(RouteNetlinkMessage::GetRoute(query), 0)
        else {
            return None;
        };
        let (mut source, mut interface, mut mtu, mut next_hop) = (from, None, None, to);
        for attribute in found.attributes {
            match attribute {
                RouteAttribute::PrefSource(address) => source = source.or(ip(address)),
                RouteAttribute::Oif(index) => interface = Some(index),
                RouteAttribute::Gateway(address) => next_hop = ip(address)?,
                RouteAttribute::Via(RouteVia::Inet6(address)) => next_hop = address.into(),
                RouteAttribute::Metrics(metrics) => {
                    mtu = metrics.iter().find_map(|metric| match *metric {
                        RouteMetric::Mtu(mtu @ 1..) => Some(mtu as usize),
                        _ => None,
                    });
                }
                _ => {}
            }
        }
        let route = IpRoute { source: source?, interface: interface?, mtu, next_hop };
        let is_ours = through.is_none_or(|index| index == route.interface);
        (found.header.kind == RouteType::Unicast && is_ours).then_some(route)
    }

    /// The Ethernet address of a route's next hop. The kernel sees none of the traffic, so it has
    /// to be told to find that address, and to check it when it grows stale.
    pub fn neighbor(&self, route: IpRoute) -> Option<Mac> {
        let mut query = NeighbourMessage::default();
        query.header.family = family(route.next_hop);
        query.header.ifindex = route.interface;
        query.attributes.push(NeighbourAttribute::Destination(route.next_hop.into()));
        let entry = match self.ask(RouteNetlinkMessage::GetNeighbour(query.clone()), 0) {
            Some(RouteNetlinkMessage::NewNeighbour(entry)) => entry,
            _ => NeighbourMessage::default(),
        };
        if let NeighbourState::None | NeighbourState::Stale | NeighbourState::Failed =
            entry.header.state
        {
            query.header.flags = NeighbourFlags::Use;
            self.ask(RouteNetlinkMessage::NewNeighbour(query), NLM_F_CREATE | NLM_F_ACK);
        }
        entry.attributes.into_iter().find_map(|attribute| match attribute {
            NeighbourAttribute::LinkLayerAddress(bytes) => bytes.try_into().ok().map(Mac),
            _ => None,
        })
    }

    /// Each request gets one reply, which is an answer, an acknowledgement or an error.
    fn ask(&self, request: RouteNetlinkMessage, flags: u16) -> Option<RouteNetlinkMessage> {
        let mut message = NetlinkMessage::new(NetlinkHeader::default(), request.into());
        message.header.flags = NLM_F_REQUEST | flags;
        message.finalize();
        let mut bytes = [0; 4096];
        message.serialize(&mut bytes);
        self.0.send(&bytes[..message.buffer_len()]).ok()?;
        let size = (&self.0).read(&mut bytes).ok()?;
        match NetlinkMessage::deserialize(&bytes[..size]).ok()?.payload {
            NetlinkPayload::InnerMessage(answer) => Some(answer),
            _ => None,
        }
    }
}

fn family(address: IpAddr) -> AddressFamily {
    if address.is_ipv4() { AddressFamily::Inet } else { AddressFamily::Inet6 }
}

fn ip(address: RouteAddress) -> Option<IpAddr> {
    match address {
        RouteAddress::Inet(address) => Some(address.into()),
        RouteAddress::Inet6(address) => Some(address.into()),
        _ => None,
    }
}
