//! UDP through the kernel, a burst for each system call.
#![allow(unsafe_code)]

use std::io::{self, IoSliceMut};
use std::net::{Ipv6Addr, SocketAddr, SocketAddrV6};
use std::os::fd::{AsFd, AsRawFd, BorrowedFd};

use nix::sys::socket::sockopt::{Ipv4PacketInfo, Ipv6RecvPacketInfo};
use nix::sys::socket::{ControlMessageOwned, MsgFlags, SockaddrLike, SockaddrStorage};
use nix::sys::socket::{recvmsg, setsockopt};
use oche_forward::{BURST, DropReason};
use oche_wire::lp::MAX_FRAME;
use rustix::net::sockopt::Ipv4PathMtuDiscovery;
use socket2::{SockAddr, Socket};

use crate::sockopt;

/// More than is allowed, to tell a datagram that was cut short, and an odd number of cache lines.
const SLOT: usize = ((MAX_FRAME + 1).div_ceil(64) | 1) * 64;

/// A datagram and its sender.
pub type Datagram<'a> = (&'a [u8], SocketAddr);

/// Room for a burst of datagrams, which serves all the sockets of a thread.
pub struct ReceiveBuffers {
    bytes: Box<[u8]>,
    /// Large enough for either family.
    senders: [libc::sockaddr_in6; BURST],
}

impl Default for ReceiveBuffers {
    fn default() -> Self {
        // SAFETY: zeroes are a valid address.
        Self { bytes: vec![0; BURST * SLOT].into(), senders: unsafe { std::mem::zeroed() } }
    }
}

impl ReceiveBuffers {
    /// Reads up to a burst from a UDP socket that does not block.
    pub fn receive(
        &mut self,
        socket: BorrowedFd<'_>,
    ) -> io::Result<impl ExactSizeIterator<Item = Result<Datagram<'_>, DropReason>> + use<'_>> {
        let (mut parts, mut messages) = ([part(&[]); BURST], blank_messages());
        let places = self.bytes.chunks_exact_mut(SLOT).zip(&mut self.senders);
        for ((message, part), (slot, sender)) in messages.iter_mut().zip(&mut parts).zip(places) {
            *part = libc::iovec { iov_base: slot.as_mut_ptr().cast(), iov_len: slot.len() };
            let header = &mut message.msg_hdr;
            (header.msg_iov, header.msg_iovlen) = (part, 1);
            header.msg_namelen = size_of_val(sender) as _;
            header.msg_name = std::ptr::from_mut(sender).cast();
        }
        let (fd, no_timeout) = (socket.as_raw_fd(), std::ptr::null_mut());
        // SAFETY: each message points to a slot and an address of its own, with their sizes.
        let count = unsafe { libc::recvmmsg(fd, messages.as_mut_ptr(), BURST as _, 0, no_timeout) };
        let count = nix::Error::result(count)? as usize;
        let sizes = messages.map(|message| (message.msg_len as usize, message.msg_hdr.msg_namelen));
        let filled = self.bytes.chunks_exact(SLOT).zip(&self.senders).zip(sizes).take(count);
        Ok(filled.map(|((slot, sender), (size, name_size))| match address(sender, name_size) {
            _ if size > MAX_FRAME => Err(DropReason::TooLarge),
            Some(from) => Ok((&slot[..size], from)),
            None => Err(DropReason::OtherAddress),
        }))
    }

    /// Reads one from a listener at this address, with the address to answer it from.
    pub fn receive_call(
        &mut self,
        socket: BorrowedFd<'_>,
        mut local: SocketAddr,
    ) -> io::Result<Result<(Datagram<'_>, SocketAddr), DropReason>> {
        let (slot, mut space) = (&mut self.bytes[..SLOT], nix::cmsg_space!(libc::in6_pktinfo));
        let (fd, parts) = (socket.as_raw_fd(), &mut [IoSliceMut::new(slot)]);
        let message = recvmsg::<SockaddrStorage>(fd, parts, Some(&mut space), MsgFlags::empty())?;
        match message.cmsgs()?.next() {
            Some(ControlMessageOwned::Ipv4PacketInfo(info)) => {
                local.set_ip(info.ipi_spec_dst.s_addr.to_ne_bytes().into());
            }
            Some(ControlMessageOwned::Ipv6PacketInfo(info)) => {
                let ip = Ipv6Addr::from(info.ipi6_addr.s6_addr);
                let scope = if ip.is_unicast_link_local() { info.ipi6_ifindex } else { 0 };
                if !ip.is_multicast() {
                    local = SocketAddrV6::new(ip, local.port(), 0, scope).into();
                }
            }
            _ => {}
        }
        let (size, from) = (message.bytes, message.address.and_then(|any| ip_address(&any)));
        Ok(match from {
            _ if size > MAX_FRAME => Err(DropReason::TooLarge),
            Some(from) => Ok(((&self.bytes[..size], from), local)),
            None => Err(DropReason::OtherAddress),
        })
    }
}

/// Has a listener learn the address that each datagram was sent to.
pub fn report_destinations(socket: &Socket, is_ipv6: bool) -> io::Result<()> {
    Ok(match is_ipv6 {
        true => setsockopt(socket, Ipv6RecvPacketInfo, &true),
        false => setsockopt(socket, Ipv4PacketInfo, &true),
    }?)
}

/// Has routers on the way split what is too large for them, where they would drop it.
pub fn allow_fragments(socket: &Socket) -> io::Result<()> {
    Ok(rustix::net::sockopt::set_ip_mtu_discover(socket, Ipv4PathMtuDiscovery::DONT)?)
}

/// What came of sending.
#[derive(Default)]
pub struct Outcome {
    /// How many datagrams were not sent.
    pub lost: u64,
    /// Whether the socket ran out of room.
    pub is_full: bool,
    /// Why the kernel last refused a datagram.
    pub error: Option<io::Error>,
    /// Whether it had word that nothing listens at the other end.
    pub was_refused: bool,
}

/// A connected UDP socket that does not block.
pub struct Datagrams {
    socket: Socket,
    peer: SocketAddr,
    /// Present if the socket is connected to any port of its peer, and so must be told where to send.
    destination: Option<SockAddr>,
    /// What [`Self::newly_lost`] has reported.
    lost: u32,
}

impl Datagrams {
    /// Takes a socket over, which is connected to its peer's port, or else to any, or has joined its group.
    pub fn new(socket: Socket, peer: SocketAddr, is_any_port: bool) -> Self {
        Self { socket, peer, destination: is_any_port.then(|| peer.into()), lost: 0 }
    }

    /// Readable when datagrams wait.
    pub fn fd(&self) -> BorrowedFd<'_> {
        self.socket.as_fd()
    }

    /// Between `bind` and `connect` the socket took anyone's datagrams.
    pub fn is_peer(&self, from: SocketAddr) -> bool {
        from.ip() == self.peer.ip()
            && (self.destination.is_some() || from.port() == self.peer.port())
            || self.peer.ip().is_multicast()
    }

    /// Sends datagrams, each made of two parts.
    pub fn send<'a>(&self, mut packets: impl ExactSizeIterator<Item = [&'a [u8]; 2]>) -> Outcome {
        let mut outcome = Outcome::default();
        while packets.len() > 0 && !outcome.is_full {
            let count = packets.len().min(BURST);
            let (mut parts, mut messages) = ([[part(&[]); 2]; BURST], blank_messages());
            for ((message, parts), packet) in messages.iter_mut().zip(&mut parts).zip(&mut packets)
            {
                *parts = packet.map(part);
                let header = &mut message.msg_hdr;
                (header.msg_iov, header.msg_iovlen) = (parts.as_mut_ptr(), 2);
                if let Some(to) = &self.destination {
                    (header.msg_name, header.msg_namelen) =
                        (to.as_ptr().cast_mut().cast(), to.len());
                }
            }
            let (mut rest, mut is_second_try) = (&mut messages[..count], false);
            while !rest.is_empty() && !outcome.is_full {
                let (fd, count) = (self.socket.as_raw_fd(), rest.len() as _);
                // SAFETY: each message points to bytes that are borrowed until this returns, with
                // their sizes, and the kernel only reads those.
                let sent = unsafe { libc::sendmmsg(fd, rest.as_mut_ptr(), count, 0) };
                match nix::Error::result(sent) {
                    Ok(sent) => (rest, is_second_try) = (&mut rest[sent as usize..], false),
                    Err(nix::Error::EAGAIN) => outcome.is_full = true,
                    // It may be word from the network about an earlier datagram.
                    Err(error) if !is_second_try => {
                        outcome.was_refused |= error == nix::Error::ECONNREFUSED;
                        is_second_try = true;
                    }
                    Err(error) => {
                        (outcome.error, outcome.lost) = (Some(error.into()), outcome.lost + 1);
                        (rest, is_second_try) = (&mut rest[1..], false);
                    }
                }
            }
            outcome.lost += rest.len() as u64;
        }
        Outcome { lost: outcome.lost + packets.len() as u64, ..outcome }
    }

    /// Whether so much of what it has sent is still in this host's queues that packets should be marked.
    pub fn is_congested(&self) -> bool {
        let [_, _, unsent] = sockopt::array::<3>(self.fd(), libc::SOL_SOCKET, libc::SO_MEMINFO);
        unsent as usize > crate::stream::CONGESTION
    }

    /// How many datagrams the kernel has had no room for since this was last called.
    pub fn newly_lost(&mut self) -> u32 {
        let [.., lost] = sockopt::array::<9>(self.fd(), libc::SOL_SOCKET, libc::SO_MEMINFO);
        lost.wrapping_sub(std::mem::replace(&mut self.lost, lost))
    }
}

fn blank_messages() -> [libc::mmsghdr; BURST] {
    // SAFETY: a message is integers and pointers, for which zeroes are valid.
    unsafe { std::mem::zeroed() }
}

fn part(bytes: &[u8]) -> libc::iovec {
    libc::iovec { iov_base: bytes.as_ptr().cast_mut().cast(), iov_len: bytes.len() }
}

fn address(sender: &libc::sockaddr_in6, size: libc::socklen_t) -> Option<SocketAddr> {
    let size = size.min(size_of_val(sender) as _);
    // SAFETY: so many bytes of it can be read.
    let any = unsafe { SockaddrStorage::from_raw(std::ptr::from_ref(sender).cast(), Some(size)) }?;
    ip_address(&any)
}

fn ip_address(any: &SockaddrStorage) -> Option<SocketAddr> {
    any.as_sockaddr_in().map(|&v4| v4.into()).or(any.as_sockaddr_in6().map(|&v6| v6.into()))
}

#[cfg(test)]
mod tests {
    use std::net::UdpSocket;

    use super::*;

    #[test]
    fn datagrams_of_any_size_cross_in_bursts_and_one_too_large_is_told() {
        for loopback in ["127.0.0.1:0", "[::1]:0"] {
            let [near, far] = [(); 2].map(|()| UdpSocket::bind(loopback).unwrap());
            let (from, to) = (near.local_addr().unwrap(), far.local_addr().unwrap());
            far.set_nonblocking(true).unwrap();
            let (near, mut buffers) =
                (Datagrams::new(near.into(), to, true), ReceiveBuffers::default());
            let sizes = Vec::from_iter((1..=BURST).chain([MAX_FRAME, MAX_FRAME + 1, 70_000, 9]));
            let bytes = vec![7; 70_000];
            let outcome = near.send(sizes.iter().map(|&size| [&b"\x01"[..], &bytes[1..size]]));
            assert_eq!((outcome.lost, outcome.is_full, outcome.error.is_some()), (1, false, true));
            let mut burst = || {
                let check = |(packet, sender): Datagram<'_>| {
                    assert_eq!(
                        (packet[0], &packet[1..], sender),
                        (1, &bytes[1..packet.len()], from)
                    );
                    packet.len()
                };
                Vec::from_iter(buffers.receive(far.as_fd()).unwrap().map(|each| each.map(check)))
            };
            assert_eq!(burst(), Vec::from_iter((1..=BURST).map(Ok)));
            assert_eq!(burst(), [Ok(MAX_FRAME), Err(DropReason::TooLarge), Ok(9)]);
        }
    }
}
