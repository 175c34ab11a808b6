//! The headers in front of the link packets of a face on a port: Ethernet, a VLAN tag, IP and UDP.

use std::net::{IpAddr, SocketAddr};
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, AtomicU64, Ordering::Relaxed};

use crossbeam::atomic::AtomicCell;
use oche_bpf::{Rule, Share};
use oche_formats::config::{self, Peer, Uri};
use oche_forward::{DropReason, Frame};
use oche_wire::ethernet::{ETHERTYPE, HEADER, Header, Mac};
use oche_wire::ip::{self, Flow};
use oche_wire::tlv::Reader;

/// Between oche routers, datagrams come from 256 ports that start at this one.
const FIRST_SOURCE_PORT: u16 = 0xc000;
const SEQUENCE: u32 = 81;
const FRAG_INDEX: u32 = 82;

/// Whom a face exchanges frames with.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Remote {
    /// All in an Ethernet group.
    Group(Mac),
    /// One configured Ethernet address.
    Unicast,
    /// The oche router whose hellos are accepted.
    Learned,
    /// One UDP peer. The local address may be unspecified.
    Udp { local: SocketAddr, remote: SocketAddr },
}

/// How a datagram gets its source port and checksum.
#[derive(Clone, Copy, PartialEq, Eq)]
enum Cargo {
    /// It comes from the face's own port.
    Steady,
    /// It comes from one of many.
    Spread,
    /// The same, and most of its sum is known.
    Relayed,
}

/// Where a face's frames go. Its copies share what is learned.
#[derive(Clone)]
pub(crate) struct Encap {
    pub port: usize,
    pub mac: Mac,
    pub vlan: Option<u16>,
    pub remote: Remote,
    pub is_oche: bool,
    learned: Arc<Learned>,
}

#[derive(Default)]
struct Learned {
    /// An Ethernet address, or zero.
    next_hop: AtomicU64,
    source: AtomicCell<Option<IpAddr>>,
    /// Whether only datagrams from the face's own port get through.
    is_narrow: AtomicBool,
}

impl Encap {
    /// A configured face's headers, on the port that has this address.
    pub fn new(face: &config::Face, port: usize, mac: Mac) -> Self {
        let (remote, next_hop) = match (face.group(), &face.remote, face.udp_local()) {
            (Some(group), ..) => (Remote::Group(group), Some(group)),
            (_, &Some(Uri::Ether(remote)), _) => (Remote::Unicast, Some(remote)),
            (_, &Some(Uri::Udp(remote)), Some(local)) => (Remote::Udp { local, remote }, None),
            _ => (Remote::Learned, None),
        };
        let is_oche = face.peer == Peer::Oche;
        let encap = Self { port, mac, vlan: face.vlan, remote, is_oche, learned: Arc::default() };
        encap.set_next_hop(next_hop);
        encap
    }

    /// The size of the headers that count against the interface's MTU.
    pub fn overhead(&self) -> usize {
        match self.remote {
            Remote::Udp { remote, .. } => ip::header_size(remote.ip()),
            _ => 0,
        }
    }

    /// The size of all its headers.
    pub fn headroom(&self) -> usize {
        Header::size(self.vlan) + self.overhead()
    }

    #[inline]
    pub fn next_hop(&self) -> Option<Mac> {
        let bits = self.learned.next_hop.load(Relaxed);
        let [mac @ .., _, _] = bits.to_ne_bytes();
        (bits != 0).then_some(Mac(mac))
    }

    pub fn set_next_hop(&self, next_hop: Option<Mac>) {
        let Mac([a, b, c, d, e, f]) = next_hop.unwrap_or_default();
        self.learned.next_hop.store(u64::from_ne_bytes([a, b, c, d, e, f, 0, 0]), Relaxed);
    }

    /// The address that a UDP face sends from.
    pub fn source(&self) -> Option<IpAddr> {
        self.learned.source.load()
    }

    pub fn set_source(&self, source: IpAddr) {
        self.learned.source.store(Some(source));
    }

    /// Says whether traffic to an oche router may come from many ports.
    pub fn set_spread(&self, is_spread: bool) {
        self.learned.is_narrow.store(!is_spread, Relaxed);
    }

    /// The frames that [`Demux`] would give this face, for the XDP program to keep from the kernel.
    pub fn rules(&self) -> Vec<Rule> {
        let (group, own) = (Mac::NDN_GROUP, self.mac);
        let rule = |to, from, share| Rule::Ethernet { to, from, share };
        match self.remote {
            Remote::Group(group) => {
                vec![rule(group, None, Share::All), rule(own, None, Share::All)]
            }
            Remote::Unicast => {
                // An oche router sends no traffic to the group, but another forwarder on its host may.
                let (peer, share) =
                    (self.next_hop(), if self.is_oche { Share::OnlyOche } else { Share::All });
                vec![rule(own, peer, Share::All), rule(group, peer, share)]
            }
            Remote::Learned => {
                vec![
                    Rule::Neighbor,
                    rule(own, None, Share::OnlyOche),
                    rule(group, None, Share::OnlyOche),
                ]
            }
            Remote::Udp { local, remote } => {
                let source = (remote.ip(), if self.is_oche { 0 } else { remote.port() }).into();
                let flow = |ip| Flow { source, destination: (ip, local.port()).into() };
                self.source().map(flow).map(Rule::Udp).into_iter().collect()
            }
        }
    }

    /// Fills in the headers at the front of each frame. Relayed Data still has those that it came with.
    #[inline]
    pub fn address(&self, frames: &mut [Frame], is_relayed: bool) -> Result<(), DropReason> {
        let to = self.next_hop().ok_or(DropReason::Unresolved)?;
        if self.headroom() == HEADER {
            let mut header = [0; HEADER];
            self.put_headers(&mut header, to, Cargo::Steady)?;
            frames.iter_mut().for_each(|frame| frame.buffer()[..HEADER].copy_from_slice(&header));
            return Ok(());
        }
        let cargo = match (self.is_oche && !self.learned.is_narrow.load(Relaxed), is_relayed) {
            (false, _) => Cargo::Steady,
            (true, false) => Cargo::Spread,
            (true, true) => Cargo::Relayed,
        };
        frames.iter_mut().try_for_each(|frame| {
            let length = frame.bytes().len();
            self.put_headers(&mut frame.buffer()[..length], to, cargo)
        })
    }

    /// A whole frame of signalling. It keeps to one UDP port, and so stays in order.
    pub fn frame_signal(&self, packet: &[u8], is_hello: bool) -> Result<Vec<u8>, DropReason> {
        let is_search = is_hello && self.remote == Remote::Learned;
        let to = if is_search { Some(Mac::NDN_GROUP) } else { self.next_hop() };
        self.frame(packet, to, Cargo::Steady)
    }

    /// A whole frame that is addressed as traffic is.
    pub fn frame_probe(&self, packet: &[u8], is_spread: bool) -> Result<Vec<u8>, DropReason> {
        self.frame(packet, self.next_hop(), if is_spread { Cargo::Spread } else { Cargo::Steady })
    }

    fn frame(&self, packet: &[u8], to: Option<Mac>, cargo: Cargo) -> Result<Vec<u8>, DropReason> {
        let mut frame = [&vec![0; self.headroom()], packet].concat();
        self.put_headers(&mut frame, to.ok_or(DropReason::Unresolved)?, cargo)?;
        Ok(frame)
    }

    #[inline]
    fn put_headers(&self, mut frame: &mut [u8], to: Mac, cargo: Cargo) -> Result<(), DropReason> {
        let header =
            |ethertype| Header { destination: to, source: self.mac, vlan: self.vlan, ethertype };
        let Remote::Udp { local, remote } = self.remote else {
            header(ETHERTYPE).put(&mut frame);
            return Ok(());
        };
        header(ip::ethertype(remote.ip())).put(&mut frame);
        self.put_udp(frame, local.port(), remote, cargo)
    }

    #[inline(never)]
    fn put_udp(
        &self,
        packet: &mut [u8],
        port: u16,
        destination: SocketAddr,
        cargo: Cargo,
    ) -> Result<(), DropReason> {
        let source = self.source().ok_or(DropReason::Unresolved)?;
        let (mut headers, payload) = packet.split_at_mut(self.overhead());
        let sum = if cargo == Cargo::Relayed {
            ip::relayed_sum(headers, payload)
        } else {
            ip::sum(payload)
        };
        let port = if cargo == Cargo::Steady { port } else { source_port(payload, sum) };
        Flow { source: (source, port).into(), destination }.put(&mut headers, payload.len(), sum);
        Ok(())
    }
}

/// A port that makes the receiver's NIC spread packets over its queues. The checksum's sum serves
/// as a hash, except that one packet's fragments share a queue, so that a relay keeps their order.
#[inline]
fn source_port(packet: &[u8], sum: u16) -> u16 {
    let key = first_sequence(packet).unwrap_or(sum.into());
    FIRST_SOURCE_PORT + (key.wrapping_mul(0x9e37_79b9_7f4a_7c15) >> 56) as u16
}

/// If this is a fragment, the Sequence of its packet's first one.
#[inline]
fn first_sequence(packet: &[u8]) -> Option<u64> {
    let mut fields = Reader::new(Reader::new(packet).read().ok()?.value);
    let sequence = fields.expect(SEQUENCE).ok()?.integer().ok()?;
    let index = fields.expect(FRAG_INDEX).and_then(|index| index.integer()).unwrap_or(0);
    Some(sequence.wrapping_sub(index))
}

#[cfg(test)]
mod tests {
    use std::collections::HashSet;

    use oche_wire::tlv::{self, Sink};

    use super::*;

    #[test]
    fn packets_spread_over_ports_and_fragments_of_one_do_not() {
        let port = |packet: u64, index: u64| {
            let mut fields = tlv::encode(SEQUENCE, &(7 * packet + index).to_be_bytes());
            fields.put_integer(FRAG_INDEX, index);
            let bytes = tlv::encode(100, &fields);
            source_port(&bytes, ip::sum(&bytes))
        };
        assert!((0..7).all(|index| port(1, index) == port(1, 0)));
        assert!(HashSet::<_>::from_iter((0..200).map(|packet| port(packet, 0))).len() > 50);
        assert!(
            HashSet::<_>::from_iter((0..200).map(|sum| source_port(b"\x05\0", sum))).len() > 50
        );
    }
}
