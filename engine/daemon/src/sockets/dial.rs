//! Opening kernel sockets. None of them blocks.

use std::io;
use std::net::{IpAddr, SocketAddr};
use std::time::Duration;

use nix::net::if_::if_nametoindex;
use oche_formats::config::{Config, Uri};
use oche_forward::Peer;
use oche_port::datagram;
use socket2::{InterfaceIndexOrAddress, SockAddr, Socket, TcpKeepalive, Type};

/// The kernel grants what `net.core.rmem_max` allows of this.
const DATAGRAM_BUFFER: usize = 2 << 20;
/// What waits beyond this in a TCP socket would delay signalling, and hide congestion.
const TCP_UNSENT: u32 = 32 * 1024;
/// A silent TCP peer is probed after half of this, and given up at its end.
const TCP_PATIENCE: Duration = Duration::from_secs(30);

/// The port of a UDP listener, which faces send from so that their peers can call back.
pub(super) fn shared_port(config: &Config, remote: &Uri) -> Option<SocketAddr> {
    config.listen.iter().find_map(|uri| match *uri {
        Uri::Udp(local) if uri.is_like(remote) && local.ip().is_unspecified() => Some(local),
        _ => None,
    })
}

/// How to reach a face's peer.
#[derive(Clone)]
pub(super) struct Dial {
    pub remote: Uri,
    /// Where a UDP socket is bound. It may share that with a listener and with other faces.
    pub local: Option<SocketAddr>,
    /// Whether datagrams may come from any of the peer's ports.
    pub is_any_port: bool,
    /// The interface of a multicast group, and the index that it had when the group was last joined.
    pub lan: Option<(String, u32)>,
}

impl Dial {
    /// To one port of a peer.
    pub fn new(remote: Uri, local: Option<SocketAddr>) -> Self {
        Self { remote, local, is_any_port: false, lan: None }
    }

    /// Whether its group's interface has gone, and with it the socket's place in the group.
    pub fn has_lost_lan(&self) -> bool {
        self.lan.as_ref().is_some_and(|(name, index)| if_nametoindex(&name[..]) != Ok(*index))
    }

    /// A stream is not connected until it is writable.
    pub fn connect(&mut self) -> io::Result<Socket> {
        let (socket, mut to) = open(&self.remote)?;
        if let (Some((name, index)), Uri::Udp(group)) = (&mut self.lan, &self.remote) {
            *index = if_nametoindex(&name[..])?;
            return join(&socket, *group, name, *index).map(|()| socket);
        }
        if let Some(local) = self.local {
            socket.set_reuse_address(true)?;
            socket.bind(&local.into())?;
        }
        // Linux then matches on the address alone.
        if let (Uri::Udp(mut address), true) = (self.remote.clone(), self.is_any_port) {
            address.set_port(0);
            to = address.into();
        }
        match self.remote {
            Uri::Tcp(_) => tune_tcp(&socket, Peer::Ndn)?,
            // As in NFD. An oche router probes the path instead.
            Uri::Udp(SocketAddr::V4(_)) if !self.is_any_port => datagram::allow_fragments(&socket)?,
            _ => {}
        }
        match socket.connect(&to) {
            Err(_) if self.remote.lacks_zone() => Err(io::Error::other(Uri::NEEDS_ZONE)),
            Err(error) if error.raw_os_error() != Some(libc::EINPROGRESS) => Err(error),
            _ => Ok(socket),
        }
    }
}

/// Has a socket send to a group and hear it, on one interface. Other programs may do the same.
fn join(socket: &Socket, group: SocketAddr, interface: &str, index: u32) -> io::Result<()> {
    socket.set_reuse_address(true)?;
    socket.bind_device(Some(interface.as_bytes()))?;
    socket.bind(&group.into())?;
    match group.ip() {
        IpAddr::V4(ip) => {
            socket.set_multicast_loop_v4(false)?;
            datagram::allow_fragments(socket)?;
            socket.join_multicast_v4_n(&ip, &InterfaceIndexOrAddress::Index(index))
        }
        IpAddr::V6(ip) => {
            socket.set_multicast_loop_v6(false)?;
            socket.join_multicast_v6(&ip, index)
        }
    }
}

pub(super) fn listen(uri: &Uri) -> io::Result<Socket> {
    let (socket, address) = open(uri)?;
    socket.set_reuse_address(matches!(uri, Uri::Tcp(_) | Uri::WebSocket(_)))?;
    socket.bind(&address)?;
    match uri {
        // Only now, so that binding fails if another program has the port.
        Uri::Udp(local) => {
            socket.set_reuse_address(true)?;
            datagram::report_destinations(&socket, local.is_ipv6())?;
        }
        _ => socket.listen(1024)?,
    }
    Ok(socket)
}

/// An application may stop reading for as long as it likes.
pub(super) fn tune_tcp(socket: &Socket, peer: Peer) -> io::Result<()> {
    socket.set_tcp_nodelay(true)?;
    socket.set_tcp_notsent_lowat(TCP_UNSENT)?;
    if peer != Peer::App {
        let probes =
            TcpKeepalive::new().with_time(TCP_PATIENCE / 2).with_interval(TCP_PATIENCE / 6);
        socket.set_tcp_keepalive(&probes)?;
        socket.set_tcp_user_timeout(Some(TCP_PATIENCE))?;
    }
    Ok(())
}

/// The URI of a socket's near end, if that is an IP address.
pub(super) fn local_uri(socket: &Socket) -> Option<Uri> {
    let scheme = if socket.r#type().ok()? == Type::DGRAM { Uri::Udp } else { Uri::Tcp };
    socket.local_addr().ok()?.as_socket().map(scheme)
}

fn open(uri: &Uri) -> io::Result<(Socket, SockAddr)> {
    let (address, kind) = match uri {
        Uri::Udp(address) => ((*address).into(), Type::DGRAM),
        Uri::Tcp(address) | Uri::WebSocket(address) => ((*address).into(), Type::STREAM),
        Uri::Unix(path) => (SockAddr::unix(path)?, Type::STREAM),
        Uri::Ether(_) | Uri::Named(_) => return Err(io::ErrorKind::Unsupported.into()),
    };
    let socket = Socket::new(address.domain(), kind.nonblocking(), None)?;
    if address.is_ipv6() {
        socket.set_only_v6(true)?;
    }
    if kind == Type::DGRAM {
        socket.set_recv_buffer_size(DATAGRAM_BUFFER)?;
        socket.set_send_buffer_size(DATAGRAM_BUFFER)?;
    }
    Ok((socket, address))
}
