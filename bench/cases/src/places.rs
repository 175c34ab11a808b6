//! The interfaces and sockets between a generator and its forwarder.

use std::net::{Ipv4Addr, SocketAddr, UdpSocket};
use std::path::{Path, PathBuf};

use anyhow::Result;
use oche_formats::config::Peer;
use oche_generator::Load;
use oche_generator::port::{Any, Memif, Udp, Unix, Xdp};
use oche_lab::{Lab, Link};
use oche_memif::Role;
use oche_wire::NameBuf;
use oche_wire::lp::MAX_FRAME;

use crate::rig::Medium;
use crate::routes::OUT;
use crate::traffic::SMALL_CONTENT;

/// Where a generator meets its forwarder: the consumer's place, and the producer's.
pub(crate) enum Places {
    /// The generator's interfaces, and the forwarder's.
    Veth([String; 2], [String; 2]),
    Memif([String; 2]),
    /// The forwarder's socket, and the prefixes that the producer registers.
    Unix(PathBuf, Vec<NameBuf>),
    /// The generator's addresses, and the forwarder's port.
    Udp([SocketAddr; 2], u16),
}

impl Places {
    /// Those of a node. A forwarder has its own place for applications.
    pub fn new(lab: &mut Lab, node: &str, medium: Medium, peers: [Peer; 2]) -> Result<Self> {
        match medium {
            Medium::Veth if !lab.is_privileged() => Err(oche_lab::Error::Privileges.into()),
            Medium::Veth => {
                let link = |peer| Link { queues: 1, peer, ..Link::OCHE };
                let [asking, inward] = lab.link("gen", node, link(peers[0]))?;
                let [answering, outward] = lab.link("gen", node, link(peers[1]))?;
                Ok(Self::Veth([asking, answering], [inward, outward]))
            }
            Medium::Udp => within(lab, node, || {
                if lab.is_privileged() {
                    lab.ip(node, "link set lo up")?;
                }
                let free = || UdpSocket::bind((Ipv4Addr::LOCALHOST, 0));
                let (asking, answering, own) = (free()?, free()?, free()?);
                let peers = [asking.local_addr()?, answering.local_addr()?];
                Ok(Self::Udp(peers, own.local_addr()?.port()))
            }),
            _ => {
                let socket = |end| lab.path().join(format!("{node}.{end}"));
                Ok(Self::Memif(["in", "out"].map(|end| socket(end).display().to_string())))
            }
        }
    }

    /// The queues of the consumer's port, which is end 0, or of the producer's.
    pub fn open(
        &self,
        (lab, node): (&Lab, &str),
        end: usize,
        queues: usize,
        load: Load,
        content: usize,
    ) -> Result<Vec<Any>> {
        Ok(match self {
            Self::Veth(own, _) => vec![within(lab, "gen", || Xdp::open(&own[end]))?],
            Self::Unix(socket, prefixes) => {
                vec![Unix::open(socket, if end == 0 { &[] } else { prefixes })?]
            }
            &Self::Udp(own, port) => {
                let (remote, own) = ((Ipv4Addr::LOCALHOST, port).into(), Some(own[end]));
                vec![within(lab, node, || Udp::open(remote, own, MAX_FRAME))?]
            }
            Self::Memif(sockets) => Memif::open(oche_memif::Settings {
                queues,
                // A whole window must leave room for hellos, and not look like congestion.
                ring_size: 2 * load.window,
                buffer_size: buffer_size(content),
                ..oche_memif::Settings::new(&sockets[end], Role::Client)
            })?()?,
        })
    }

    /// A router's faces. On veth the lab gives it those.
    pub fn faces(&self, peers: [Peer; 2], folder: &Path) -> Vec<toml::Table> {
        let face = |end: usize| {
            let (name, peer) = (["gen", OUT][end], peers[end].to_string());
            let mut face = toml::toml! { name = name peer = peer };
            face.extend(match self {
                Self::Veth(..) => return None,
                Self::Memif(sockets) => toml::toml! { memif = { socket = (sockets[end].clone()) } },
                Self::Udp(remotes, port) => {
                    let (remote, local) =
                        (format!("udp://{}", remotes[end]), format!("udp://127.0.0.1:{port}"));
                    toml::toml! { remote = remote local = local }
                }
                // A static route cannot lead to an application. So the table's lead to a face that
                // stays down, and each name is looked up and then falls back on the producer's `/`.
                Self::Unix(..) if end == 0 => return None,
                Self::Unix(..) => {
                    toml::toml! { local = (format!("unix://{}/unused", folder.display())) }
                }
            });
            Some(face)
        };
        (0..2).filter_map(face).collect()
    }
}

/// Runs `work` in a node's namespace, if it has one.
pub(crate) fn within<T>(lab: &Lab, node: &str, work: impl FnOnce() -> Result<T>) -> Result<T> {
    if lab.is_privileged() { lab.enter(node, work)? } else { work() }
}

/// A memif buffer that holds any frame with this much content.
pub(crate) fn buffer_size(content: usize) -> u32 {
    if content == SMALL_CONTENT { 2048 } else { 9216 }
}
