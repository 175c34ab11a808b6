//! Asking the kernel about a network interface. These calls follow the calling thread's network
//! namespace, which `/sys` does not.
#![allow(unsafe_code)]

use std::io;
use std::os::fd::AsRawFd;
use std::os::unix::net::UnixDatagram;

use oche_wire::ethernet::Mac;

use super::PacketSocket;
use crate::error::{Error, failed};

/// An ethtool command, and room for the words that go with any of those below.
type Ethtool = [u32; 9];

const ETHTOOL_GLINK: u32 = 0x0a;
const ETHTOOL_GFLAGS: u32 = 0x25;
const ETHTOOL_SFLAGS: u32 = 0x26;
const ETHTOOL_GCHANNELS: u32 = 0x3c;
const ETH_FLAG_RXVLAN: u32 = 1 << 8;

/// An Ethernet interface.
#[derive(Clone, Debug)]
pub struct Interface {
    /// Its name.
    pub name: String,
    /// Its index.
    pub index: u32,
    /// Its address.
    pub mac: Mac,
    /// Its MTU.
    pub mtu: usize,
    /// How many receive queues it has.
    pub queues: u32,
    /// How many of those, from the first, can also send.
    pub send_queues: u32,
}

impl Interface {
    /// Looks one up. This needs no privileges.
    pub fn find(name: &str) -> Result<Self, Error> {
        let index = nix::net::if_::if_nametoindex(name).map_err(|_| unknown(name))?;
        let socket = UnixDatagram::unbound().map_err(failed("open a socket"))?;
        let asked = |result: io::Result<_>| result.map_err(failed(format!("ask about `{name}`")));
        let address: libc::ifreq = asked(ioctl(&socket, name, libc::SIOCGIFHWADDR, None))?;
        let mtu = asked(ioctl(&socket, name, libc::SIOCGIFMTU, None))?;
        // SAFETY: each of the two calls filled in the member of the union that is read from it.
        let (address, mtu) = unsafe { (address.ifr_ifru.ifru_hwaddr, mtu.ifr_ifru.ifru_mtu) };
        if ![libc::ARPHRD_ETHER, libc::ARPHRD_LOOPBACK].contains(&address.sa_family) {
            return Err(Error::NotEthernet(name.into()));
        }
        // A driver that cannot report its channels has one queue.
        let [.., receive, send, _, combined] =
            ethtool(&socket, name, ETHTOOL_GCHANNELS, 0).unwrap_or_default();
        Ok(Self {
            name: name.into(),
            index,
            mac: Mac(std::array::from_fn(|at| address.sa_data[at] as u8)),
            mtu: mtu as usize,
            queues: (combined + receive).max(1),
            send_queues: (combined + send).max(1),
        })
    }

    /// Whether any interface has this index.
    pub(crate) fn exists(index: u32) -> bool {
        nix::net::if_::if_nameindex().is_ok_and(|all| all.iter().any(|each| each.index() == index))
    }

    /// Opens a packet socket on it.
    pub fn packet_socket(&self) -> io::Result<PacketSocket> {
        PacketSocket::open(self.index)
    }

    /// Whether it still exists, is up, and has carrier at this moment.
    pub(crate) fn has_carrier(&self, socket: &UnixDatagram) -> bool {
        let ask = |call| ioctl(socket, &self.name, call, None).map(|answer| answer.ifr_ifru);
        // SAFETY: here and below, the call filled in the member of the union that is read.
        let index = ask(libc::SIOCGIFINDEX).map(|answer| unsafe { answer.ifru_ifindex });
        // SAFETY: as above.
        let flags = || ask(libc::SIOCGIFFLAGS).map(|answer| unsafe { answer.ifru_flags });
        index.is_ok_and(|index| index as u32 == self.index)
            && match ethtool(socket, &self.name, ETHTOOL_GLINK, 0) {
                Ok([_, link, ..]) => link != 0,
                Err(_) => flags().is_ok_and(|flags| i32::from(flags) & libc::IFF_RUNNING != 0),
            }
    }

    /// Stops the NIC from taking VLAN tags off, and returns whether it had been doing so.
    pub(crate) fn keep_vlan_tags(&self) -> Result<bool, Error> {
        let change = || {
            let socket = UnixDatagram::unbound()?;
            let [_, flags, ..] = ethtool(&socket, &self.name, ETHTOOL_GFLAGS, 0)?;
            let strips = flags & ETH_FLAG_RXVLAN != 0;
            if strips {
                ethtool(&socket, &self.name, ETHTOOL_SFLAGS, flags & !ETH_FLAG_RXVLAN)?;
            }
            Ok(strips)
        };
        change().map_err(|error: io::Error| match error.kind() {
            io::ErrorKind::PermissionDenied => Error::Privileges,
            _ => Error::VlanOffload(self.name.clone(), error),
        })
    }
}

fn unknown(name: &str) -> Error {
    let all = nix::net::if_::if_nameindex();
    let names = all.iter().flatten().map(|each| each.name().to_string_lossy().into_owned());
    Error::NoInterface { name: name.into(), known: names.collect::<Vec<_>>().join(", ") }
}

fn ethtool(socket: &UnixDatagram, name: &str, command: u32, value: u32) -> io::Result<Ethtool> {
    let mut words = [command, value, 0, 0, 0, 0, 0, 0, 0];
    ioctl(socket, name, libc::SIOCETHTOOL, Some(&mut words)).map(|_| words)
}

/// Any socket of the interface's namespace will do.
fn ioctl(
    socket: &UnixDatagram,
    name: &str,
    call: libc::c_ulong,
    data: Option<&mut Ethtool>,
) -> io::Result<libc::ifreq> {
    let mut request = libc::ifreq {
        ifr_name: [0; libc::IFNAMSIZ],
        ifr_ifru: libc::__c_anonymous_ifr_ifru {
            ifru_data: data.map_or(std::ptr::null_mut(), |data| std::ptr::from_mut(data).cast()),
        },
    };
    for (to, from) in request.ifr_name[..libc::IFNAMSIZ - 1].iter_mut().zip(name.bytes()) {
        *to = from as libc::c_char;
    }
    // SAFETY: these calls write only to `request`, and to the words that it may point to.
    nix::Error::result(unsafe { libc::ioctl(socket.as_raw_fd(), call, &raw mut request) })?;
    Ok(request)
}
