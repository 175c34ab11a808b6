//! A far end that is given by a name, which may stand for another address from one day to the next.

use std::net::{Ipv6Addr, SocketAddr, SocketAddrV6, ToSocketAddrs};
use std::{fmt, io};

use nix::net::if_::if_nametoindex;

use super::{NDN_PORT, Uri};

const MAX_HOST_NAME: usize = 253;

/// `udp://hub.example:6363`, or a link-local address with its interface, as in `tcp://[fe80::1%eth1]`.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub struct Named {
    /// Whether it is reached over TCP, and not UDP.
    pub is_tcp: bool,
    /// The version of IP, if only one will do.
    pub(super) is_ipv6: Option<bool>,
    host: Host,
    port: u16,
}

#[derive(Clone, Debug, PartialEq, Eq, Hash)]
enum Host {
    Name(String),
    Zoned(Ipv6Addr, String),
}

impl Named {
    /// From the parts of a UDP or TCP URI on each side of `://`.
    pub(super) fn parse(scheme: &str, rest: &str) -> Option<Self> {
        let (is_tcp, rest) = (scheme.starts_with("tcp"), rest.trim_end_matches('/'));
        let is_ipv6 = scheme.ends_with(['4', '6']).then_some(scheme.ends_with('6'));
        let (host, port) = match rest.rsplit_once(':').filter(|_| !rest.ends_with(']')) {
            Some((host, port)) => (host, port.parse().ok().filter(|&port| port != 0)?),
            None => (rest, NDN_PORT),
        };
        if let Some(inner) = host.strip_prefix('[').and_then(|it| it.strip_suffix(']')) {
            let (ip, zone) = inner.split_once('%').filter(|_| is_ipv6 != Some(false))?;
            let ip = ip.parse().ok().filter(Ipv6Addr::is_unicast_link_local)?;
            let is_zone = !zone.is_empty() && zone.bytes().all(|byte| byte.is_ascii_graphic());
            let host = Host::Zoned(ip, zone.into());
            return is_zone.then_some(Self { is_tcp, is_ipv6: Some(true), host, port });
        }
        let is_label = |label: &str| {
            !label.is_empty()
                && label.bytes().all(|it| it.is_ascii_alphanumeric() || b"-_".contains(&it))
        };
        let labels = host.strip_suffix('.').unwrap_or(host).split('.');
        // What ends in a number is a mistyped address.
        let is_name = host.len() <= MAX_HOST_NAME
            && labels.clone().all(is_label)
            && labels.clone().next_back()?.parse::<u64>().is_err();
        is_name.then(|| Self { is_tcp, is_ipv6, host: Host::Name(host.into()), port })
    }

    /// The URI of one of its addresses.
    pub fn at(&self, address: SocketAddr) -> Uri {
        if self.is_tcp { Uri::Tcp(address) } else { Uri::Udp(address) }
    }

    /// One that is like it, and leads nowhere.
    pub(super) fn example(&self) -> Uri {
        self.at(match self.is_ipv6 {
            Some(true) => ([0x2001, 0xdb8, 0, 0, 0, 0, 0, 1], self.port).into(),
            _ => ([192, 0, 2, 1], self.port).into(),
        })
    }

    /// Its address, if only its interface had a name. That is found at once.
    pub fn zoned_address(&self) -> Option<io::Result<SocketAddr>> {
        let Host::Zoned(ip, zone) = &self.host else { return None };
        // RFC 6874 writes the percent sign as `%25`.
        let forms = [Some(&zone[..]), zone.strip_prefix("25")];
        let index = forms.into_iter().flatten().find_map(|name| if_nametoindex(name).ok());
        let address = index.map(|index| SocketAddrV6::new(*ip, self.port, 0, index).into());
        Some(address.ok_or_else(|| io::Error::other(format!("there is no interface `{zone}`"))))
    }

    /// Its addresses, of which there is at least one, with IPv4's first. This may wait for the network.
    pub fn resolve(&self) -> io::Result<Vec<SocketAddr>> {
        let mut all = match &self.host {
            Host::Name(name) => Vec::from_iter((&name[..], self.port).to_socket_addrs()?),
            Host::Zoned(..) => Vec::from_iter(self.zoned_address().transpose()?),
        };
        all.retain(|&it| {
            self.is_ipv6.is_none_or(|v6| v6 == it.is_ipv6()) && self.at(it).is_destination()
        });
        all.sort();
        all.dedup();
        if all.is_empty() { Err(io::Error::other("none is of the right kind")) } else { Ok(all) }
    }
}

impl fmt::Display for Named {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let version = self.is_ipv6.map_or("", |is_ipv6| if is_ipv6 { "6" } else { "4" });
        write!(f, "{}{version}://", if self.is_tcp { "tcp" } else { "udp" })?;
        match &self.host {
            Host::Name(name) => write!(f, "{name}:{}", self.port),
            Host::Zoned(ip, zone) => write!(f, "[{ip}%{zone}]:{}", self.port),
        }
    }
}
