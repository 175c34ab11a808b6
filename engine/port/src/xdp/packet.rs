//! A packet socket that receives nothing. It holds an interface's multicast groups, and sends
//! frames through the kernel's queues, where a full AF_XDP ring does not hold them up.
#![allow(unsafe_code)]

use std::io;
use std::os::fd::AsRawFd;

use oche_wire::ethernet::Mac;
use socket2::{Domain, Socket, Type};

/// `TC_PRIO_INTERACTIVE`, which queueing disciplines serve first.
const PRIORITY: i32 = 6;

/// A packet socket on one interface.
pub struct PacketSocket {
    socket: Socket,
    interface: i32,
}

impl PacketSocket {
    pub(super) fn open(index: u32) -> io::Result<Self> {
        let socket = Socket::new(Domain::PACKET, Type::RAW.nonblocking(), None)?;
        nix::sys::socket::setsockopt(&socket, nix::sys::socket::sockopt::Priority, &PRIORITY)?;
        Ok(Self { socket, interface: index as i32 })
    }

    /// Has the NIC accept a group's frames, until this is dropped.
    pub fn join(&self, group: Mac) -> io::Result<()> {
        let request = libc::packet_mreq {
            mr_ifindex: self.interface,
            mr_type: libc::PACKET_MR_MULTICAST as u16,
            mr_alen: 6,
            mr_address: std::array::from_fn(|at| group.0.get(at).copied().unwrap_or(0)),
        };
        // SAFETY: the pointer and the size are those of `request`, which the kernel only reads.
        let status = unsafe {
            libc::setsockopt(
                self.socket.as_raw_fd(),
                libc::SOL_PACKET,
                libc::PACKET_ADD_MEMBERSHIP,
                (&raw const request).cast(),
                size_of_val(&request) as u32,
            )
        };
        Ok(nix::Error::result(status).map(drop)?)
    }

    /// Sends a whole Ethernet frame.
    pub fn send(&self, frame: &[u8]) -> io::Result<()> {
        let to = libc::sockaddr_ll {
            sll_family: libc::AF_PACKET as u16,
            sll_protocol: 0,
            sll_ifindex: self.interface,
            sll_hatype: 0,
            sll_pkttype: 0,
            sll_halen: 0,
            sll_addr: [0; 8],
        };
        // SAFETY: each pointer comes with its size, and the kernel only reads through them.
        let status = unsafe {
            libc::sendto(
                self.socket.as_raw_fd(),
                frame.as_ptr().cast(),
                frame.len(),
                0,
                (&raw const to).cast(),
                size_of_val(&to) as u32,
            )
        };
        Ok(nix::Error::result(status).map(drop)?)
    }
}
