//! What only rtnetlink says of interfaces: how they are stacked, and what they have dropped.
//!
//! A reply is read an attribute at a time, so that one which a new kernel has changed spoils no other.

use std::io::{self, Read};

use netlink_packet_core::{NLM_F_DUMP, NLM_F_REQUEST, NLMSG_ERROR};
use netlink_packet_core::{NetlinkBuffer, NetlinkHeader, NetlinkMessage, NlasIterator};
use netlink_packet_route::RouteNetlinkMessage;
use netlink_packet_route::link::{InfoKind, LinkAttribute, LinkInfo, LinkMessage};
use socket2::{Socket, Type};

/// The size of `struct ifinfomsg`.
const HEADER: usize = 16;
const IFLA_VLAN_ID: u16 = 1;
/// The kernel fills no more of a buffer than this, unless one interface needs more.
const REPLY: usize = 32 << 10;

/// The kernel's description of an interface.
pub(super) struct Link(Vec<u8>);

/// The frames that an interface says it did not pass on.
#[derive(Clone, Copy, Debug, Default)]
pub(super) struct Dropped {
    /// For want of room in the NIC, or in its ring.
    pub missed: u64,
    /// By the driver or the kernel.
    pub dropped: u64,
    /// For a bad checksum or length.
    pub damaged: u64,
}

impl Link {
    pub fn get(index: u32) -> io::Result<Self> {
        let mut query = LinkMessage::default();
        query.header.index = index;
        ask(query, 0)?.pop().ok_or(io::ErrorKind::NotFound.into())
    }

    /// The devices under a bond, a bridge, or a virtual NIC that is paired with a real one.
    pub fn lower_devices(index: u32) -> io::Result<Vec<Self>> {
        let mut all = dump(LinkAttribute::Controller(index))?;
        all.retain(|link| link.upper_device() == Some(index));
        Ok(all)
    }

    /// The id and name of each of the kernel's VLAN interfaces on an interface.
    pub fn vlans(index: u32) -> io::Result<Vec<(u16, String)>> {
        let vlan = |link: &Self| {
            let is_on_it = link.is(b"vlan\0") && link.parent() == Some(index);
            let info = link.attribute(libc::IFLA_LINKINFO).filter(|_| is_on_it)?;
            let id = find(find(info, libc::IFLA_INFO_DATA)?, IFLA_VLAN_ID)?;
            let name = link.attribute(libc::IFLA_IFNAME)?.strip_suffix(b"\0")?;
            Some((u16::from_ne_bytes(*id.first_chunk()?), String::from_utf8_lossy(name).into()))
        };
        let all = dump(LinkAttribute::LinkInfo(vec![LinkInfo::Kind(InfoKind::Vlan)]))?;
        Ok(all.iter().filter_map(vlan).collect())
    }

    /// The index of every device under an interface, at any depth, and of a VLAN interface's parent.
    pub fn all_below(index: u32) -> Vec<u32> {
        let (mut found, mut next) = (vec![index], 0);
        while let Some(&upper) = found.get(next) {
            let lower =
                Self::lower_devices(upper).into_iter().flatten().filter_map(|it| it.index());
            for index in lower.chain(Self::get(upper).ok().and_then(|link| link.parent())) {
                if !found.contains(&index) {
                    found.push(index);
                }
            }
            next += 1;
        }
        found.split_off(1)
    }

    fn index(&self) -> Option<u32> {
        Some(u32::from_ne_bytes(*self.0.get(4..)?.first_chunk()?))
    }

    /// The device of this namespace that it was made on. A veth names its peer in the same way.
    fn parent(&self) -> Option<u32> {
        let is_parent = self.attribute(libc::IFLA_LINK_NETNSID).is_none() && !self.is(b"veth\0");
        self.number(libc::IFLA_LINK).filter(|_| is_parent)
    }

    fn is(&self, kind: &[u8]) -> bool {
        let info = self.attribute(libc::IFLA_LINKINFO);
        info.and_then(|info| find(info, libc::IFLA_INFO_KIND)) == Some(kind)
    }

    pub fn upper_device(&self) -> Option<u32> {
        self.number(libc::IFLA_MASTER)
    }

    /// How many receive and send queues it was made with. It may use fewer.
    pub fn queues(&self) -> [u32; 2] {
        [libc::IFLA_NUM_RX_QUEUES, libc::IFLA_NUM_TX_QUEUES]
            .map(|kind| self.number(kind).unwrap_or(1))
    }

    /// The kind of its root queueing discipline.
    pub fn qdisc(&self) -> Option<String> {
        Some(String::from_utf8_lossy(self.attribute(libc::IFLA_QDISC)?.strip_suffix(b"\0")?).into())
    }

    pub fn dropped(&self) -> Option<Dropped> {
        let counts = self.attribute(libc::IFLA_STATS64)?.as_chunks().0.first_chunk::<16>()?;
        let [_, _, _, _, _, _, dropped, _, _, _, length, over, crc, frame, fifo, missed] =
            counts.map(u64::from_ne_bytes);
        // Some drivers give one overrun under several names.
        Some(Dropped { missed: missed.max(fifo).max(over), dropped, damaged: length + crc + frame })
    }

    fn number(&self, kind: u16) -> Option<u32> {
        Some(u32::from_ne_bytes(*self.attribute(kind)?.first_chunk()?))
    }

    fn attribute(&self, kind: u16) -> Option<&[u8]> {
        find(self.0.get(HEADER..)?, kind)
    }
}

fn find(attributes: &[u8], kind: u16) -> Option<&[u8]> {
    let found = NlasIterator::new(attributes).map_while(Result::ok).find(|it| it.kind() == kind)?;
    let length = usize::from(found.length());
    found.into_inner().get(4..length)
}

/// The kernel may give more than the filter asks for.
fn dump(filter: LinkAttribute) -> io::Result<Vec<Link>> {
    let mut query = LinkMessage::default();
    query.attributes.push(filter);
    ask(query, NLM_F_DUMP)
}

fn ask(query: LinkMessage, flags: u16) -> io::Result<Vec<Link>> {
    let protocol = Some(libc::NETLINK_ROUTE.into());
    let mut socket = Socket::new(libc::AF_NETLINK.into(), Type::DGRAM, protocol)?;
    let request = RouteNetlinkMessage::GetLink(query);
    let mut message =
        NetlinkMessage::<RouteNetlinkMessage>::new(NetlinkHeader::default(), request.into());
    message.header.flags = NLM_F_REQUEST | flags;
    message.finalize();
    let (mut bytes, mut links) = (vec![0; REPLY], Vec::new());
    message.serialize(&mut bytes);
    socket.send(&bytes[..message.buffer_len()])?;
    loop {
        let size = socket.read(&mut bytes)?;
        let mut rest = &bytes[..size];
        while !rest.is_empty() {
            let reply = NetlinkBuffer::new_checked(rest).map_err(io::Error::other)?;
            match (reply.message_type(), reply.payload().first_chunk()) {
                (libc::RTM_NEWLINK, _) => links.push(Link(reply.payload().into())),
                (NLMSG_ERROR, Some(&code)) => {
                    return Err(io::Error::from_raw_os_error(-i32::from_ne_bytes(code)));
                }
                _ => return Ok(links),
            }
            rest = rest.get((reply.length() as usize).next_multiple_of(4)..).unwrap_or_default();
        }
        if flags == 0 {
            return Ok(links);
        }
    }
}

#[cfg(test)]
mod tests {
    use netlink_packet_core::Emitable;
    use netlink_packet_route::link::Stats64;

    use super::*;

    /// No emulated NIC ever runs out of room.
    #[test]
    fn an_overrun_that_a_driver_reports_twice_counts_once() {
        let (mut counts, mut message) = (Stats64::default(), LinkMessage::default());
        (counts.rx_missed_errors, counts.rx_fifo_errors, counts.rx_dropped) = (100, 130, 7);
        (counts.rx_crc_errors, counts.rx_length_errors, counts.tx_dropped) = (2, 3, 50);
        message.attributes.push(LinkAttribute::Stats64(counts));
        let mut bytes = vec![0; message.buffer_len()];
        message.emit(&mut bytes);
        let Dropped { missed, dropped, damaged } = Link(bytes).dropped().unwrap();
        assert_eq!((missed, dropped, damaged), (130, 7, 5));
    }
}
