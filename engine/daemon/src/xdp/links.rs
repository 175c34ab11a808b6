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
            let info = link.attribute(libc::IFLA_LINKINFO)?;
            let is_on_it = link.number(libc::IFLA_LINK) == Some(index)
                && link.attribute(libc::IFLA_LINK_NETNSID).is_none();
            find(info, libc::IFLA_INFO_KIND).filter(|kind| is_on_it && *kind == b"vlan\0")?;
            let id = find(find(info, libc::IFLA_INFO_DATA)?, IFLA_VLAN_ID)?;
            let name = link.attribute(libc::IFLA_IFNAME)?.strip_suffix(b"\0")?;
            Some((u16::from_ne_bytes(*id.first_chunk()?), String::from_utf8_lossy(name).into()))
        };
        let all = dump(LinkAttribute::LinkInfo(vec![LinkInfo::Kind(InfoKind::Vlan)]))?;
        Ok(all.iter().filter_map(vlan).collect())
    }

    pub fn upper_device(&self) -> Option<u32> {
        self.number(libc::IFLA_MASTER)
    }

    /// How many receive and send queues it was made with. It may use fewer.
    pub fn queues(&self) -> [u32; 2] {
        [libc::IFLA_NUM_RX_QUEUES, libc::IFLA_NUM_TX_QUEUES]
            .map(|kind| self.number(kind).unwrap_or(1))
    }

    pub fn dropped(&self) -> Option<Dropped> {
        let counts = self.attribute(libc::IFLA_STATS64)?.as_chunks().0.first_chunk::<16>()?;
        let [_, _, _, _, _, _, dropped, _, _, _, length, over, crc, frame, fifo, missed] =
            counts.map(u64::from_ne_bytes);
        // Some drivers give one overrun under both names.
        Some(Dropped { missed: missed + fifo.max(over), dropped, damaged: length + crc + frame })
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
