//! The kinds of link, and the face that each needs at its two ends.

use std::net::{IpAddr, Ipv4Addr, Ipv6Addr, SocketAddr};

use oche_formats::config::{NDN_PORT, Peer};
use toml::Table;

/// What carries a link's packets.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Medium {
    /// Ethernet through AF_XDP. An oche face learns its neighbour, and an ndn face multicasts.
    Ethernet,
    /// The same, with the other end's address configured.
    Unicast,
    /// UDP over IPv4, through AF_XDP.
    Udp4,
    /// UDP over IPv6, through AF_XDP.
    Udp6,
    /// UDP over IPv4, through a kernel socket.
    KernelUdp4,
    /// UDP over IPv6, through a kernel socket.
    KernelUdp6,
    /// TCP over IPv4. The first node connects to the second.
    Tcp4,
    /// TCP over IPv6.
    Tcp6,
    /// A Unix socket, likewise. It needs no interface, and so no privileges.
    Unix,
}

/// What kind of link to make.
#[derive(Clone, Copy, Debug)]
pub struct Link {
    /// What a router at either end takes the other for.
    pub peer: Peer,
    /// Its routing cost.
    pub cost: u16,
    /// Queues in each direction.
    pub queues: u32,
    /// What carries its packets.
    pub medium: Medium,
    /// Its interfaces' MTU.
    pub mtu: u32,
}

impl Link {
    /// Between two oche routers.
    pub const OCHE: Self =
        Self { peer: Peer::Oche, cost: 1, queues: 2, medium: Medium::Ethernet, mtu: 1500 };
    /// Between a router and a host that speaks standard NDN.
    pub const NDN: Self = Self { peer: Peer::Ndn, ..Self::OCHE };

    /// The `[[face]]` table for one end. `place` is its interface, or the path of its socket.
    pub(crate) fn face(&self, name: &str, end: End, place: &str) -> Table {
        let (peer, cost) = (self.peer.to_string(), self.cost);
        let mut face = toml::toml! { name = name peer = peer cost = cost };
        let mut set = |key: &str, value: String| _ = face.insert(key.into(), value.into());
        let at = |end: End| end.ip(self.medium).map(|ip| SocketAddr::new(ip, NDN_PORT));
        let stream_key = if end.is_second { "local" } else { "remote" };
        match (self.medium, at(end.other()), at(End { is_second: true, ..end })) {
            (Medium::Unix, ..) => set(stream_key, format!("unix://{place}")),
            (Medium::Tcp4 | Medium::Tcp6, _, Some(to)) => set(stream_key, format!("tcp://{to}")),
            (Medium::KernelUdp4 | Medium::KernelUdp6, Some(remote), _) => {
                set("remote", format!("udp://{remote}"));
                at(end).inspect(|local| set("local", format!("udp://{local}")));
            }
            (medium, remote, _) => {
                set("interface", place.into());
                remote.inspect(|remote| set("remote", format!("udp://{remote}")));
                if medium == Medium::Unicast {
                    set("remote", format!("ether://[{}]", end.other().mac()));
                }
            }
        }
        face
    }
}

/// One end of a lab's links, which are numbered from zero.
#[derive(Clone, Copy)]
pub(crate) struct End {
    pub link: u16,
    pub is_second: bool,
}

impl End {
    fn other(self) -> Self {
        Self { is_second: !self.is_second, ..self }
    }

    pub fn mac(self) -> String {
        let [high, low] = self.link.to_be_bytes();
        format!("02:00:00:{high:02x}:{low:02x}:0{}", self.host())
    }

    /// `10.0.N.1` or `fd00:N::1` at the first end of link N, and the next address at the second.
    pub fn ip(self, medium: Medium) -> Option<IpAddr> {
        let [high, low] = self.link.to_be_bytes();
        match medium {
            Medium::Udp4 | Medium::KernelUdp4 | Medium::Tcp4 => {
                Some(Ipv4Addr::new(10, high, low, self.host()).into())
            }
            Medium::Udp6 | Medium::KernelUdp6 | Medium::Tcp6 => {
                Some(Ipv6Addr::new(0xfd00, self.link, 0, 0, 0, 0, 0, self.host().into()).into())
            }
            Medium::Ethernet | Medium::Unicast | Medium::Unix => None,
        }
    }

    fn host(self) -> u8 {
        1 + u8::from(self.is_second)
    }
}
