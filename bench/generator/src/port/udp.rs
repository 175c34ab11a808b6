//! A kernel UDP socket.

use std::net::{Ipv4Addr, Ipv6Addr, SocketAddr, UdpSocket};

use anyhow::{Result, anyhow};
use oche_port::datagram::{Datagrams, ReceiveBuffers};
use oche_wire::ethernet::Mac;
use socket2::Socket;

use super::{Any, Burst, Emit, Port};

/// So that a window of replies is not lost here. The kernel may allow less.
const RECEIVE_BUFFER: usize = 8 << 20;

/// A kernel UDP socket that talks to one forwarder.
pub struct Udp {
    socket: Datagrams,
    mtu: usize,
    buffers: ReceiveBuffers,
    /// What is queued, end to end, and where each datagram ends.
    bytes: Vec<u8>,
    ends: Vec<usize>,
}

impl Udp {
    /// What crosses a 1,500-byte link over either version of IP.
    pub const USUAL_MTU: usize = 1452;

    /// It takes datagrams from any port of `remote`, because an oche router sends from many.
    pub fn open(remote: SocketAddr, local: Option<SocketAddr>, mtu: usize) -> Result<Any> {
        let local = local.unwrap_or(match remote {
            SocketAddr::V4(_) => (Ipv4Addr::UNSPECIFIED, 0).into(),
            SocketAddr::V6(_) => (Ipv6Addr::UNSPECIFIED, 0).into(),
        });
        let socket = UdpSocket::bind(local).map_err(|why| anyhow!("cannot use {local}: {why}"))?;
        let socket = Socket::from(socket);
        socket.set_nonblocking(true)?;
        socket.set_recv_buffer_size(RECEIVE_BUFFER)?;
        let (socket, (buffers, bytes, ends)) =
            (Datagrams::new(socket, remote, true), Default::default());
        Ok(Any::Udp(Box::new(Self { socket, mtu, buffers, bytes, ends })))
    }
}

impl Port for Udp {
    fn address(&self) -> Option<Mac> {
        None
    }

    fn mtu(&self) -> usize {
        self.mtu
    }

    fn receive(&mut self, burst: &mut Burst) {
        let Ok(datagrams) = self.buffers.receive(self.socket.fd()) else { return };
        for datagram in datagrams {
            match datagram {
                Ok((_, from)) if !self.socket.is_peer(from) => {}
                Ok((packet, _)) => burst.push(packet.len(), |bytes| bytes.copy_from_slice(packet)),
                Err(_) => burst.push(0, |_| {}),
            }
        }
    }

    fn is_ready(&mut self) -> bool {
        true
    }

    fn send(&mut self, frame: &impl Emit) -> bool {
        frame.put(&mut self.bytes);
        self.ends.push(self.bytes.len());
        true
    }

    /// What the kernel does not take shows as loss.
    fn flush(&mut self) {
        let mut start = 0;
        let packets = self.ends.drain(..).map(|end| std::mem::replace(&mut start, end)..end);
        self.socket.send(packets.map(|at| [&self.bytes[at], &[]]));
        self.bytes.clear();
    }
}
