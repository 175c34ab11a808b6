//! One UDP face's socket.

use std::io;
use std::net::{SocketAddr, UdpSocket};
use std::os::fd::{AsFd, AsRawFd};

use nix::sys::socket::{SockaddrStorage, recvfrom};
use oche_forward::DropReason;
use oche_wire::lp::MAX_FRAME;

use crate::sockopt;

/// One byte more than is allowed, to tell a datagram that was cut short.
pub type Buffer = [u8; MAX_FRAME + 1];

/// Reads a datagram and its sender.
pub fn receive<'a>(
    socket: &impl AsRawFd,
    buffer: &'a mut Buffer,
) -> io::Result<Result<(&'a [u8], SocketAddr), DropReason>> {
    let (size, from) = recvfrom::<SockaddrStorage>(socket.as_raw_fd(), buffer)?;
    let from = from.and_then(|from| {
        from.as_sockaddr_in().map(|&v4| v4.into()).or(from.as_sockaddr_in6().map(|&v6| v6.into()))
    });
    Ok(match from {
        _ if size > MAX_FRAME => Err(DropReason::TooLarge),
        Some(from) => Ok((&buffer[..size], from)),
        None => Err(DropReason::OtherAddress),
    })
}

/// A UDP socket that has one peer.
pub struct Datagrams {
    /// It is connected.
    pub socket: UdpSocket,
    /// Where it sends.
    pub peer: SocketAddr,
    /// What [`Self::newly_lost`] has reported.
    lost: u32,
}

impl Datagrams {
    /// Takes a socket over.
    pub fn new(socket: UdpSocket, peer: SocketAddr) -> Self {
        Self { socket, peer, lost: 0 }
    }

    /// How many datagrams the kernel has had no room for since this was last called.
    pub fn newly_lost(&mut self) -> u32 {
        let [.., lost] =
            sockopt::array::<u32, 9>(self.socket.as_fd(), libc::SOL_SOCKET, libc::SO_MEMINFO);
        lost.wrapping_sub(std::mem::replace(&mut self.lost, lost))
    }
}
