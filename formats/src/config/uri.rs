//! The ends of faces, written as NFD writes them.

use std::fmt;
use std::net::{IpAddr, SocketAddr};
use std::path::PathBuf;
use std::str::FromStr;

use oche_wire::ethernet::Mac;
use serde::{Deserialize, Deserializer, de};

use super::Named;

/// NDN's UDP and TCP port.
pub const NDN_PORT: u16 = 6363;
/// Its port for UDP multicast.
pub const MULTICAST_PORT: u16 = 56363;
/// And for WebSocket.
pub const WEBSOCKET_PORT: u16 = 9696;

/// One end of a face.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub enum Uri {
    /// `ether://[02:00:00:00:00:01]`.
    Ether(Mac),
    /// `udp://192.0.2.1:6363`, or the same with `udp4` or `udp6`.
    Udp(SocketAddr),
    /// `tcp://[2001:db8::1]:6363`, or the same with `tcp4` or `tcp6`.
    Tcp(SocketAddr),
    /// `ws://0.0.0.0:9696`, which can only be listened at.
    WebSocket(SocketAddr),
    /// `unix:///run/nfd/nfd.sock`.
    Unix(PathBuf),
    /// UDP or TCP, to an address that must be looked up.
    Named(Named),
}

/// Why some text is not a [`Uri`].
#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
pub enum UriError {
    /// Its scheme is not one of ours.
    #[error("it must start with udp://, tcp://, ws://, unix:// or ether://")]
    Scheme,
    /// What follows the scheme is not like this example.
    #[error("write it as in {0}")]
    Address(&'static str),
}

impl Uri {
    /// What to say of one that [lacks a zone](Self::lacks_zone).
    pub const NEEDS_ZONE: &str =
        "a link-local address needs its interface, as in udp://[fe80::1%eth1]";

    /// Whether it is a link-local address that does not say which link.
    pub fn lacks_zone(&self) -> bool {
        matches!(self.socket_address(), Some(SocketAddr::V6(it)) if it.ip().is_unicast_link_local() && it.scope_id() == 0)
    }

    /// The IP address and port, if it has them.
    pub fn socket_address(&self) -> Option<SocketAddr> {
        match *self {
            Self::Udp(address) | Self::Tcp(address) | Self::WebSocket(address) => Some(address),
            Self::Ether(_) | Self::Unix(_) | Self::Named(_) => None,
        }
    }

    /// Whether it is a UDP multicast group.
    pub fn is_group(&self) -> bool {
        matches!(self, Self::Udp(address) if address.ip().is_multicast())
    }

    /// Whether both have one scheme and one version of IP.
    pub fn is_like(&self, other: &Self) -> bool {
        self.scheme() == other.scheme()
    }

    /// Whether packets can be sent to it. An IP address must be one host's.
    pub fn is_destination(&self) -> bool {
        self.socket_address().map(|address| address.ip()).is_none_or(|ip| {
            !ip.is_unspecified() && !ip.is_multicast() && ip != IpAddr::from([255; 4])
        })
    }

    fn scheme(&self) -> &'static str {
        match self {
            Self::Ether(_) => "ether",
            Self::Udp(SocketAddr::V4(_)) => "udp4",
            Self::Udp(SocketAddr::V6(_)) => "udp6",
            Self::Tcp(SocketAddr::V4(_)) => "tcp4",
            Self::Tcp(SocketAddr::V6(_)) => "tcp6",
            Self::WebSocket(_) => "ws",
            Self::Unix(_) => "unix",
            Self::Named(named) => named.example().scheme(),
        }
    }
}

impl FromStr for Uri {
    type Err = UriError;

    fn from_str(text: &str) -> Result<Self, UriError> {
        let (scheme, rest) = text.split_once("://").ok_or(UriError::Address("udp://192.0.2.1"))?;
        let address = || {
            let rest = rest.trim_end_matches('/');
            let parsed = rest.parse().ok().or_else(|| {
                let mut address: SocketAddr = format!("{rest}:{NDN_PORT}").parse().ok()?;
                if scheme == "ws" {
                    address.set_port(WEBSOCKET_PORT);
                } else if address.ip().is_multicast() {
                    address.set_port(MULTICAST_PORT);
                }
                Some(address)
            });
            let is_usable = |address: &SocketAddr| {
                address.port() != 0 && address.ip() == address.ip().to_canonical()
            };
            parsed.filter(is_usable)
        };
        let (uri, example) = match scheme {
            "udp" | "udp4" => (address().map(Self::Udp), "udp://192.0.2.1:6363"),
            "tcp" | "tcp4" => (address().map(Self::Tcp), "tcp://192.0.2.1:6363"),
            "udp6" => (address().map(Self::Udp), "udp6://[2001:db8::1]:6363"),
            "tcp6" => (address().map(Self::Tcp), "tcp6://[2001:db8::1]:6363"),
            "ws" => (address().map(Self::WebSocket), "ws://127.0.0.1:9696"),
            "ether" => (mac(rest).map(Self::Ether), "ether://[02:00:00:00:00:01]"),
            "unix" => {
                let is_path = !rest.is_empty() && !rest.contains(char::is_control);
                (is_path.then(|| Self::Unix(rest.into())), "unix:///run/nfd/nfd.sock")
            }
            _ => return Err(UriError::Scheme),
        };
        let may_be_named = !["ether", "unix", "ws"].contains(&scheme);
        let named = || Named::parse(scheme, rest).filter(|_| may_be_named).map(Self::Named);
        uri.or_else(named)
            .filter(|uri| uri.scheme().starts_with(scheme))
            .ok_or(UriError::Address(example))
    }
}

fn mac(text: &str) -> Option<Mac> {
    let pairs = text.strip_prefix('[')?.strip_suffix(']')?.split(':');
    let bytes = pairs.map(crate::text::hex_byte).collect::<Option<Vec<_>>>()?;
    bytes.try_into().ok().map(Mac)
}

impl fmt::Display for Uri {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let scheme = self.scheme();
        match self {
            Self::Ether(mac) => write!(f, "{scheme}://[{mac}]"),
            Self::Udp(address) | Self::Tcp(address) | Self::WebSocket(address) => {
                write!(f, "{scheme}://{address}")
            }
            Self::Unix(path) => write!(f, "{scheme}://{}", path.display()),
            Self::Named(named) => named.fmt(f),
        }
    }
}

impl<'de> Deserialize<'de> for Uri {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        let text = String::deserialize(deserializer)?;
        text.parse().map_err(|why| de::Error::custom(format!("{text:?} is not an address: {why}")))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_uri_is_written_back_in_nfds_canonical_form() {
        for (given, canonical) in [
            ("udp://192.0.2.1", "udp4://192.0.2.1:6363"),
            ("tcp://[2001:DB8::1]:80/", "tcp6://[2001:db8::1]:80"),
            ("ws://[::]", "ws://[::]:9696"),
            ("udp://224.0.23.170", "udp4://224.0.23.170:56363"),
            ("udp6://[::1]", "udp6://[::1]:6363"),
            ("ether://[02:00:00:00:00:AB]", "ether://[02:00:00:00:00:ab]"),
            ("unix:///run/a b", "unix:///run/a b"),
            ("udp://hub.example", "udp://hub.example:6363"),
            ("tcp6://hub-1.example.:80/", "tcp6://hub-1.example.:80"),
            ("udp://[fe80::2%eth1]", "udp6://[fe80::2%eth1]:6363"),
        ] {
            assert_eq!(given.parse::<Uri>().unwrap().to_string(), canonical);
        }
    }

    #[test]
    fn a_wrong_scheme_is_told_from_a_wrong_address() {
        assert_eq!("wss://192.0.2.1".parse::<Uri>(), Err(UriError::Scheme));
        for wrong in [
            "192.0.2.1",
            "udp4://[::1]",
            "udp://hub..example",
            "udp://hub example",
            "udp://192.0.2.256",
            "udp://[2001:db8::1%eth1]",
            "udp4://[fe80::2%eth1]",
            "udp://192.0.2.1:0",
            "udp://[::ffff:192.0.2.1]",
            "ether://[02:00:00:00:00]",
            "ether://[02:00:00:00:00:+1]",
            "unix://",
        ] {
            assert!(matches!(wrong.parse::<Uri>(), Err(UriError::Address(_))), "{wrong}");
        }
    }
}
