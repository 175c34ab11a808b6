//! A `[[face]]` table, and the rules for which of its keys go together.

use std::net::{Ipv4Addr, Ipv6Addr, SocketAddr};
use std::ops::RangeInclusive;

use oche_wire::NameBuf;
use oche_wire::ethernet::Mac;
use oche_wire::lp::MAX_FRAME;
use serde::Deserialize;

use super::{Memif, Peer, Uri};
use crate::text::{self, PLAIN_WORD};

const MAX_INTERFACE_NAME: usize = 15;

/// A face that lasts as long as the router.
#[derive(Clone, Debug, PartialEq, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Face {
    /// What routes call it.
    pub name: String,
    /// The network interface, for AF_XDP. Without this or `memif`, the face is a kernel socket.
    pub interface: Option<String>,
    /// What the file gives as the `interface` of a UDP multicast face, which is a kernel socket.
    #[serde(skip)]
    pub lan: Option<String>,
    /// A port in shared memory, which carries Ethernet as an interface does.
    pub memif: Option<Memif>,
    /// Its far end.
    pub remote: Option<Uri>,
    /// Its near end. With no far end, the face waits there for its peer to connect.
    pub local: Option<Uri>,
    /// The VLAN that its frames are tagged with.
    pub vlan: Option<u16>,
    /// The largest link packet to send, if that is less than the link allows.
    pub mtu: Option<u32>,
    /// Whether it sends again what is not acknowledged.
    #[serde(default)]
    pub reliability: bool,
    /// What is at the other end.
    pub peer: Peer,
    /// What the link adds to a distance.
    #[serde(default = "one")]
    pub cost: u16,
    /// The neighbour may announce only prefixes under these. By default it may announce any.
    #[serde(default = "everything", deserialize_with = "super::names")]
    pub accept: Vec<NameBuf>,
    /// How many prefixes the neighbour may announce, in place of `prefixes_per_face`.
    pub max_prefixes: Option<u32>,
}

fn everything() -> Vec<NameBuf> {
    vec![NameBuf::default()]
}

fn one() -> u16 {
    1
}

impl Peer {
    /// The MTUs that a face to such a peer can have. A hello is never fragmented.
    pub fn mtus(self) -> RangeInclusive<u32> {
        (if self == Self::Oche { 1024 } else { 256 })..=MAX_FRAME as u32
    }
}

impl Face {
    /// The address that a UDP face sends from and receives at, where its peer must know it.
    pub fn udp_local(&self) -> Option<SocketAddr> {
        let Some(Uri::Udp(remote)) = self.remote else { return None };
        let any = match remote {
            SocketAddr::V4(_) => Ipv4Addr::UNSPECIFIED.into(),
            SocketAddr::V6(_) => Ipv6Addr::UNSPECIFIED.into(),
        };
        let is_fixed = self.interface.is_some() || self.peer == Peer::Oche;
        let given = self.local.as_ref().and_then(Uri::socket_address);
        given.or(is_fixed.then_some(SocketAddr::new(any, remote.port())))
    }

    /// The group of an Ethernet multicast face.
    pub fn group(&self) -> Option<Mac> {
        match self.remote {
            Some(Uri::Ether(mac)) => mac.is_group().then_some(mac),
            None if (self.interface.is_some() || self.memif.is_some())
                && self.peer == Peer::Ndn =>
            {
                Some(Mac::NDN_GROUP)
            }
            _ => None,
        }
    }

    /// Whether several peers hear what it sends. A memif port has one, whatever its frames say.
    pub fn is_multi_access(&self) -> bool {
        self.lan.is_some() || self.group().is_some() && self.memif.is_none()
    }

    /// Sets a multicast face's interface apart, and has a name stand only for addresses that `local`
    /// can reach.
    pub(super) fn settle(&mut self) {
        if self.remote.as_ref().is_some_and(Uri::is_group) {
            self.lan = self.interface.take();
        }
        let local = self.local.as_ref().and_then(Uri::socket_address);
        if let Some(Uri::Named(named)) = &mut self.remote {
            named.is_ipv6 = named.is_ipv6.or(local.map(|local| local.is_ipv6()));
        }
    }

    /// Why it can never connect, though a configuration may have it.
    pub fn warning(&self) -> Option<String> {
        let has_link = self.interface.is_some() || self.local.is_some();
        let lacks_zone = self.remote.as_ref().is_some_and(Uri::lacks_zone) && !has_link;
        lacks_zone.then(|| format!("face `{}` cannot connect: {}", self.name, Uri::NEEDS_ZONE))
    }

    /// A key that is wrong beside the others or beside an earlier face, and why.
    pub(super) fn fault(&self, earlier: &[Self]) -> Option<(&'static str, String)> {
        if !text::is_plain_word(&self.name) {
            return Some(("name", format!("takes {PLAIN_WORD}")));
        }
        if earlier.iter().any(|other| other.name == self.name) {
            return Some(("name", "another face has it".into()));
        }
        let ports = earlier.iter().flat_map(|other| &other.memif);
        if let Some(cause) = self.memif.as_ref().and_then(|memif| memif.fault(ports)) {
            return Some(("memif", cause.into()));
        }
        let remote = match &self.remote {
            Some(Uri::Named(named)) => Some(named.example()),
            remote => remote.clone(),
        };
        if let Some((key, cause)) = (Self { remote, ..self.clone() }).misfit() {
            return Some((key, cause.into()));
        }
        let twin = earlier.iter().find(|other| self.receives_as(other))?;
        let cause = format!("its packets could not be told from those of face `{}`", twin.name);
        Some((if self.remote.is_some() { "remote" } else { "interface" }, cause))
    }

    fn misfit(&self) -> Option<(&'static str, &'static str)> {
        let is_name = |name: &str| {
            (1..=MAX_INTERFACE_NAME).contains(&name.len())
                && name.bytes().all(|byte| byte.is_ascii_graphic())
        };
        let is_plain = self.peer == Peer::Ndn && self.local.is_none() && self.vlan.is_none();
        Some(match (self.interface.as_deref().or(self.lan.as_deref()), &self.remote, &self.local) {
            _ if self.reliability && self.is_multi_access() => {
                ("reliability", "a multicast face has no one peer to acknowledge a packet")
            }
            (_, Some(Uri::WebSocket(_)), _) => ("remote", "WebSocket is only for `listen`"),
            (.., Some(Uri::WebSocket(_))) => ("local", "WebSocket is only for `listen`"),
            (None, None | Some(Uri::Ether(_)), None) if self.memif.is_some() => {
                return self.group_misfit();
            }
            _ if self.memif.is_some() => {
                ("memif", "takes the place of `interface` and `local`, and carries only Ethernet")
            }
            (.., Some(Uri::Named(_))) => ("local", "takes an address in numbers"),
            (Some(name), ..) if !is_name(name) => {
                ("interface", "must name an interface, such as \"eth1\"")
            }
            (Some(_), ..) if self.lan.is_some() && is_plain => return None,
            (_, Some(remote), _) if remote.is_group() => (
                "remote",
                "a multicast face has an `interface` and `peer = \"ndn\"`, and no `local` or `vlan`",
            ),
            (_, Some(remote), _) if !remote.is_destination() => {
                ("remote", "must be the address of one host")
            }
            (_, Some(remote @ Uri::Udp(_)), Some(local)) if !remote.is_like(local) => {
                ("local", "must have the scheme and the IP version of `remote`")
            }
            (None, ..) if self.vlan.is_some() => ("vlan", "needs an `interface`"),
            (_, Some(Uri::Udp(_)), _) => return None,
            (Some(_), Some(Uri::Tcp(_) | Uri::Unix(_)), _) => {
                ("interface", "TCP and Unix faces are kernel sockets; remove it")
            }
            (None, Some(Uri::Ether(_)), _) => ("remote", "an Ethernet face needs an `interface`"),
            (None, None, None) => ("interface", "give an `interface`, a `remote`, or both"),
            (None, None, Some(Uri::Tcp(_) | Uri::Unix(_))) => return None,
            (.., Some(_)) => ("local", "goes with a UDP `remote`, or alone for TCP or Unix"),
            _ => return self.group_misfit(),
        })
    }

    fn group_misfit(&self) -> Option<(&'static str, &'static str)> {
        (self.peer == Peer::Oche && self.group().is_some())
            .then_some(("remote", "an oche face has one neighbour; give its own address, or none"))
    }

    /// Whether a packet for one face could be taken for the other's.
    fn receives_as(&self, other: &Self) -> bool {
        let same_link = (&self.interface, self.vlan) == (&other.interface, other.vlan);
        let has_oche = self.peer == Peer::Oche || other.peer == Peer::Oche;
        match (&self.remote, &other.remote) {
            (Some(a), Some(b)) if a.is_group() => a == b && self.lan == other.lan,
            // An oche router sends from many ports.
            (Some(Uri::Udp(a)), Some(Uri::Udp(b))) => {
                let port = |face: &Self| face.udp_local().map(|local| local.port());
                (same_link || self.interface.is_none() || other.interface.is_none())
                    && port(self) == port(other)
                    && a.ip() == b.ip()
                    && (has_oche || a.port() == b.port())
            }
            (Some(Uri::Named(a)), Some(Uri::Named(b))) if a == b && !a.is_tcp => {
                same_link && self.local == other.local && (has_oche || self.interface.is_some())
            }
            (Some(Uri::Udp(_)), _) | (_, Some(Uri::Udp(_))) => false,
            _ if self.interface.is_none() || !same_link => false,
            _ => {
                self.group() == other.group()
                    && (self.group().is_some() || self.remote == other.remote)
            }
        }
    }
}
