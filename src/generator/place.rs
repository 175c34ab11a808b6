//! A port, as the command line names it.

use std::net::SocketAddr;
use std::path::PathBuf;
use std::str::FromStr;

use anyhow::Result;
use oche_formats::config::Uri;
use oche_generator::port::{Any, Memif, Udp, Unix, Xdp};
use oche_memif::{Role, Settings};
use oche_wire::NameBuf;
use oche_wire::lp::MAX_FRAME;

/// Room for the largest NDN packet, which then needs no chain of buffers.
const LARGE_BUFFER: u32 = 9216;

#[derive(Clone, Debug)]
pub enum Place {
    Interface { name: String, vlan: Option<u16> },
    Memif(Settings),
    Unix(PathBuf),
    Udp { remote: SocketAddr, local: Option<SocketAddr>, mtu: usize },
}

/// A port that is ready once this has returned.
pub type Opening = Box<dyn FnOnce() -> Result<Any>>;

impl Place {
    /// Several memif ports must be open before any is waited for. On a Unix socket it registers
    /// these prefixes.
    pub fn open(&self, prefixes: &[NameBuf]) -> Result<Opening> {
        let port = match self {
            Self::Interface { name, vlan } => Xdp::open_for(name, *vlan)?,
            Self::Unix(socket) => Unix::open(socket, prefixes)?,
            Self::Udp { remote, local, mtu } => Udp::open(*remote, *local, *mtu)?,
            Self::Memif(settings) => {
                let queues = Memif::open(settings.clone())?;
                return Ok(Box::new(|| Ok(queues()?.remove(0))));
            }
        };
        Ok(Box::new(|| Ok(port)))
    }

    pub fn interface(&self) -> Option<&str> {
        if let Self::Interface { name, .. } = self { Some(name) } else { None }
    }

    pub fn vlan(&self) -> Option<u16> {
        if let Self::Interface { vlan, .. } = self { *vlan } else { None }
    }

    fn set(&mut self, option: &str) -> Result<(), String> {
        let number = |text: &str| text.parse().map_err(|_| format!("`{option}` needs a number"));
        let (key, value) = option.split_once('=').unwrap_or_default();
        match (&mut *self, key) {
            (Self::Interface { vlan, .. }, "vlan") => {
                let id = value.parse().ok().filter(|id| (1..=4094).contains(id));
                *vlan = Some(id.ok_or("a VLAN is from 1 to 4,094")?);
            }
            (Self::Memif(settings), "role") if value == "client" => settings.role = Role::Client,
            (Self::Memif(settings), "role") if value == "server" => settings.role = Role::Server,
            (Self::Memif(settings), "id") => settings.id = number(value)?,
            (Self::Memif(settings), "secret") => settings.secret = value.into(),
            (Self::Memif(settings), "ring_size") => settings.ring_size = number(value)?,
            (Self::Memif(settings), "buffer_size") => settings.buffer_size = number(value)?,
            (Self::Memif(settings), "cache_line") => settings.cache_line = number(value)?,
            (Self::Udp { local, remote, .. }, "local") => {
                let own =
                    value.parse().ok().filter(|it: &SocketAddr| it.is_ipv4() == remote.is_ipv4());
                *local =
                    Some(own.ok_or("`local` is an address and a port, in the same version of IP")?);
            }
            (Self::Udp { mtu, .. }, "mtu") => {
                let size = value.parse().ok().filter(|size| (256..=MAX_FRAME).contains(size));
                *mtu = size.ok_or_else(|| format!("`mtu` is from 256 to {MAX_FRAME}"))?;
            }
            _ => return Err(format!("`{option}` is not {}", self.options())),
        }
        Ok(())
    }

    fn options(&self) -> &'static str {
        match self {
            Self::Interface { .. } => "vlan=N",
            Self::Memif(_) => {
                "one of role=client, role=server, id=N, secret=S, ring_size=N, buffer_size=N and \
                 cache_line=N"
            }
            Self::Unix(_) => "an option of a Unix socket, which has none",
            Self::Udp { .. } => "local=ADDRESS:PORT or mtu=N",
        }
    }
}

impl FromStr for Place {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        // Any path will do, one with commas too.
        if let Some(path) = text.strip_prefix("unix:") {
            let path = Some(path.strip_prefix("//").unwrap_or(path)).filter(|it| !it.is_empty());
            return Ok(Self::Unix(path.ok_or("name the Unix socket")?.into()));
        }
        let mut parts = text.split(',');
        let first = parts.next().unwrap_or_default();
        let mut place = match first.split_once(':') {
            Some(("memif", "")) => return Err("name the memif socket".into()),
            Some(("memif", socket)) => Self::Memif(Settings {
                buffer_size: LARGE_BUFFER,
                ..Settings::new(socket, Role::Client)
            }),
            Some(("udp" | "udp4" | "udp6", _)) => match first.parse() {
                Ok(Uri::Udp(remote)) => Self::Udp { remote, local: None, mtu: Udp::USUAL_MTU },
                Ok(Uri::Named(named)) => {
                    let remote = named.resolve().map_err(|error| error.to_string())?[0];
                    Self::Udp { remote, local: None, mtu: Udp::USUAL_MTU }
                }
                _ => return Err("write it as in udp://192.0.2.1:6363".into()),
            },
            Some(_) => return Err("a port is an interface, memif:, unix: or udp://".into()),
            None => Self::Interface { name: first.into(), vlan: None },
        };
        parts.try_for_each(|option| place.set(option))?;
        Ok(place)
    }
}
