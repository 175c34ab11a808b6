//! Finding the face of a frame that has arrived on a port.

use std::net::SocketAddr;
use std::ops::Range;

use ahash::HashMap;
use oche_forward::adjacency::signal;
use oche_forward::{DropReason, Frame, Received};
use oche_wire::FaceId;
use oche_wire::ethernet::{ETHERTYPE, HEADER, Header, Mac};
use oche_wire::ip::{self, Fault, Flow};

use super::encap::{Encap, Remote};

/// Where a frame has its VLAN tag.
const TAG: Range<usize> = 12..16;

/// A VLAN, a remote address whose port is zero if any will do, and a local port.
type UdpKey = (Option<u16>, SocketAddr, u16);

/// The faces of one port.
#[derive(Clone, Default)]
pub(crate) struct Demux {
    /// The address of the port.
    mac: Mac,
    ethernet: Vec<(FaceId, Encap)>,
    udp: HashMap<UdpKey, FaceId>,
}

impl Demux {
    pub fn insert(&mut self, face: FaceId, encap: Encap) {
        self.mac = encap.mac;
        if let Remote::Udp { local, remote } = encap.remote {
            let port = if encap.is_oche { 0 } else { remote.port() };
            self.udp.insert((encap.vlan, (remote.ip(), port).into(), local.port()), face);
        } else {
            self.ethernet.push((face, encap));
        }
    }

    pub fn remove(&mut self, face: FaceId) {
        self.ethernet.retain(|&(each, _)| each != face);
        self.udp.retain(|_, each| *each != face);
    }

    /// All of them.
    pub fn faces(&self) -> impl Iterator<Item = FaceId> {
        self.ethernet.iter().map(|&(face, _)| face).chain(self.udp.values().copied())
    }

    /// Whether any is over UDP.
    #[inline]
    pub fn has_udp(&self) -> bool {
        !self.udp.is_empty()
    }

    /// Gives each frame its face, and says whether all have one. Signalling has none.
    ///
    /// An untagged Ethernet frame that starts like the one before it needs no search.
    #[inline(never)]
    pub fn sort_burst(&self, burst: &mut [Received], has_signals: bool) -> bool {
        let (mut known, mut all_found) = (None::<([u8; HEADER], FaceId)>, true);
        for Received { frame, face, .. } in burst {
            match (known, frame.bytes().split_first_chunk::<HEADER>()) {
                (Some((last, same)), Some((header, packet)))
                    if *header == last && !signal::is_signal(packet) =>
                {
                    *face = same
                }
                _ if has_signals && is_signal(frame.bytes()) => all_found = false,
                _ => {
                    *face = self.sort(frame).unwrap_or(FaceId::NONE);
                    all_found &= *face != FaceId::NONE;
                    let header = frame
                        .bytes()
                        .first_chunk()
                        .filter(|header| header.ends_with(&ETHERTYPE.to_be_bytes()));
                    known = header.filter(|_| *face != FaceId::NONE).map(|&header| (header, *face));
                }
            }
        }
        all_found
    }

    /// The face of a frame. A datagram loses its padding, and any frame a tag that only gives a priority.
    #[inline(never)]
    pub fn sort(&self, frame: &mut Frame) -> Result<FaceId, DropReason> {
        let mut header = Header::parse(frame.bytes()).ok_or(DropReason::Malformed)?;
        if header.vlan.take_if(|id| *id == 0).is_some() {
            let length = frame.bytes().len();
            frame.buffer().copy_within(TAG.end..length, TAG.start);
            frame.set_length(length - TAG.len());
        }
        let packet = &frame.bytes()[Header::size(header.vlan)..];
        if header.ethertype != ETHERTYPE {
            let (face, payload) = self.sort_datagram(&header, packet)?;
            let end = payload.as_ptr_range().end.addr() - frame.bytes().as_ptr().addr();
            frame.set_length(end);
            return Ok(face);
        }
        let found = self.find(&header, |encap| match encap.remote {
            Remote::Group(group) => header.destination == group,
            _ => header.destination == self.mac && encap.next_hop() == Some(header.source),
        });
        found.map_or_else(|| self.sort_stray(&header), Ok)
    }

    /// The face of a signalling frame, its link packet, and its source if that is an Ethernet face.
    pub fn sort_signal<'a>(&self, frame: &'a [u8]) -> Result<(FaceId, &'a [u8], Mac), DropReason> {
        let mut header = Header::parse(frame).ok_or(DropReason::Malformed)?;
        let packet = &frame[Header::size(header.vlan)..];
        header.vlan.take_if(|id| *id == 0);
        if header.ethertype != ETHERTYPE {
            let (face, packet) = self.sort_datagram(&header, packet)?;
            return Ok((face, packet, Mac::default()));
        }
        let known =
            self.find(&header, |encap| encap.is_oche && encap.next_hop() == Some(header.source));
        let face = known.or_else(|| self.find(&header, |encap| encap.remote == Remote::Learned));
        let face = face.filter(|_| self.is_for_us(&header)).ok_or(DropReason::OtherAddress)?;
        Ok((face, packet, header.source))
    }

    /// A unicast peer may send to the group, and a group's member to this host alone.
    #[inline(never)]
    fn sort_stray(&self, header: &Header) -> Result<FaceId, DropReason> {
        if !self.is_for_us(header) {
            return Err(DropReason::OtherAddress);
        }
        let found = self.find(header, |encap| match encap.remote {
            Remote::Group(_) => header.destination == self.mac,
            _ => encap.next_hop() == Some(header.source),
        });
        found.ok_or_else(|| match self.find(header, |encap| encap.remote == Remote::Learned) {
            Some(_) => DropReason::NotNeighbor,
            None => DropReason::OtherAddress,
        })
    }

    #[inline(never)]
    fn sort_datagram<'a>(
        &self,
        header: &Header,
        packet: &'a [u8],
    ) -> Result<(FaceId, &'a [u8]), DropReason> {
        let (Flow { source, destination }, payload) =
            Flow::parse(packet).map_err(|fault| match fault {
                Fault::Malformed => DropReason::Malformed,
                Fault::Checksum => DropReason::BadChecksum,
            })?;
        let from =
            |port| self.udp.get(&(header.vlan, (source.ip(), port).into(), destination.port()));
        let face =
            from(0).or_else(|| from(source.port())).filter(|_| header.destination == self.mac);
        Ok((*face.ok_or(DropReason::OtherAddress)?, payload))
    }

    #[inline]
    fn find(&self, header: &Header, is_wanted: impl Fn(&Encap) -> bool) -> Option<FaceId> {
        let found =
            self.ethernet.iter().find(|(_, encap)| encap.vlan == header.vlan && is_wanted(encap));
        found.map(|&(face, _)| face)
    }

    fn is_for_us(&self, header: &Header) -> bool {
        header.destination == self.mac || header.destination == Mac::NDN_GROUP
    }
}

/// Has a frame that has a face keep its payload's sum, if it is a datagram, in case it is relayed.
#[inline(never)]
pub(crate) fn keep_tail_sum(frame: &mut Frame) {
    if let Some(header) = Header::parse(frame.bytes()).filter(|it| it.ethertype != ETHERTYPE) {
        let length = frame.bytes().len();
        ip::keep_tail_sum(&mut frame.buffer()[Header::size(header.vlan)..length]);
    }
}

/// What the XDP program does for an interface.
pub(crate) fn is_signal(frame: &[u8]) -> bool {
    let packet = Header::parse(frame).and_then(|header| frame.get(Header::size(header.vlan)..));
    packet.is_some_and(signal::is_signal)
}
