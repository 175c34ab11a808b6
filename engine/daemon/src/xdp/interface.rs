//! Asking the kernel about a network interface. These calls follow the calling thread's network
//! namespace, which `/sys` does not.
#![allow(unsafe_code)]

use std::io;
use std::os::fd::{AsRawFd, OwnedFd};
use std::os::unix::net::UnixDatagram;

use nix::sys::socket::{AddressFamily, SockFlag, SockType, socket};
use oche_wire::ethernet::Mac;

use crate::error::{Error, failed};

/// `struct ethtool_channels`, with the command that fills it in.
#[repr(C)]
#[derive(Default)]
struct Channels {
    command: u32,
    maxima: [u32; 4],
    receive: u32,
    send: u32,
    other: u32,
    combined: u32,
}

const ETHTOOL_GCHANNELS: u32 = 0x3c;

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
        let asked = |result: io::Result<_>| result.map_err(failed(format!("ask about `{name}`")));
        let address: libc::ifreq = asked(ioctl(name, libc::SIOCGIFHWADDR, None))?;
        let mtu = asked(ioctl(name, libc::SIOCGIFMTU, None))?;
        // SAFETY: each of the two calls filled in the member of the union that is read from it.
        let (address, mtu) = unsafe { (address.ifr_ifru.ifru_hwaddr, mtu.ifr_ifru.ifru_mtu) };
        if ![libc::ARPHRD_ETHER, libc::ARPHRD_LOOPBACK].contains(&address.sa_family) {
            return Err(Error::NotEthernet(name.into()));
        }
        // A driver that cannot report its channels has one queue.
        let mut channels = Channels { command: ETHTOOL_GCHANNELS, ..Channels::default() };
        let _ = ioctl(name, libc::SIOCETHTOOL, Some(&mut channels));
        Ok(Self {
            name: name.into(),
            index,
            mac: Mac(std::array::from_fn(|at| address.sa_data[at] as u8)),
            mtu: mtu as usize,
            queues: (channels.combined + channels.receive).max(1),
            send_queues: (channels.combined + channels.send).max(1),
        })
    }

    /// Has the NIC accept frames for NDN's multicast group, until the result is dropped.
    pub(super) fn join_ndn_group(&self) -> io::Result<OwnedFd> {
        let member = socket(AddressFamily::Packet, SockType::Raw, SockFlag::SOCK_CLOEXEC, None)?;
        let request = libc::packet_mreq {
            mr_ifindex: self.index as i32,
            mr_type: libc::PACKET_MR_MULTICAST as u16,
            mr_alen: 6,
            mr_address: std::array::from_fn(|at| Mac::NDN_GROUP.0.get(at).copied().unwrap_or(0)),
        };
        // SAFETY: the pointer and the size are those of `request`, which the kernel only reads.
        let status = unsafe {
            libc::setsockopt(
                member.as_raw_fd(),
                libc::SOL_PACKET,
                libc::PACKET_ADD_MEMBERSHIP,
                (&raw const request).cast(),
                size_of_val(&request) as u32,
            )
        };
        nix::Error::result(status)?;
        Ok(member)
    }
}

fn unknown(name: &str) -> Error {
    let all = nix::net::if_::if_nameindex();
    let names = all.iter().flatten().map(|each| each.name().to_string_lossy().into_owned());
    Error::NoInterface { name: name.into(), known: names.collect::<Vec<_>>().join(", ") }
}

fn ioctl(name: &str, call: libc::c_ulong, data: Option<&mut Channels>) -> io::Result<libc::ifreq> {
    let mut request = libc::ifreq {
        ifr_name: [0; libc::IFNAMSIZ],
        ifr_ifru: libc::__c_anonymous_ifr_ifru {
            ifru_data: data.map_or(std::ptr::null_mut(), |data| std::ptr::from_mut(data).cast()),
        },
    };
    for (to, from) in request.ifr_name[..libc::IFNAMSIZ - 1].iter_mut().zip(name.bytes()) {
        *to = from as libc::c_char;
    }
    let any_socket = UnixDatagram::unbound()?;
    // SAFETY: these calls write only to `request`, and to the `Channels` that it may point to.
    nix::Error::result(unsafe { libc::ioctl(any_socket.as_raw_fd(), call, &raw mut request) })?;
    Ok(request)
}
