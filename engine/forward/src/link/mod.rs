//! Putting a link header on a packet and sending it, in fragments if need be.

pub(crate) mod reassembly;
pub(crate) mod reliability;
mod window;

use std::ops::Range;

use oche_tables::snapshot::Hop;
use oche_wire::FaceId;
use oche_wire::lp::{Fragment, Header, Local, MAX_FRAGMENTS, Mode, Tag, Transit};

use self::reliability::Reliability;
use crate::frame::Kind;
use crate::{DropReason, Drops, Face, Frame, Millis, Output, Peer, Plane, Traffic};

/// All that goes in front of a network packet.
#[derive(Clone, Copy)]
pub(crate) struct Outgoing<'a> {
    pub kind: Kind,
    pub header: Header<'a>,
    pub transit: Transit,
}

impl<'a> Outgoing<'a> {
    /// An Interest that leaves by a hop: with a label for an oche router, or else with none.
    #[inline]
    pub fn interest(plane: Plane, hop: &Hop, label: Option<&'a [u8; 6]>, congestion: u8) -> Self {
        let header = label.map_or(Header::default(), |token| {
            let tag = Tag::interest(plane, hop.distance, hop.anchor);
            Header { token, nack: None, tag: Some(tag) }
        });
        Self { kind: Kind::Interest, header, transit: Transit::marked(congestion) }
    }

    /// Data or a Nack that goes back to a face, with the token or label that it gave.
    #[inline]
    pub fn reply(plane: Plane, to: &Face, token: &'a [u8], kind: Kind, congestion: u8) -> Self {
        let is_oche = to.peer == Peer::Oche;
        let nack = match kind {
            Kind::Nack(reason) => Some(if is_oche { reason } else { reason.standard() }),
            _ => None,
        };
        let header = Header { token, nack, tag: is_oche.then_some(Tag::reply(plane)) };
        Self { kind, header, transit: Transit::marked(congestion) }
    }

    #[inline]
    pub fn in_mode(mut self, mode: Mode) -> Self {
        self.header.tag = self.header.tag.map(|tag| Tag { mode, ..tag });
        self
    }

    #[inline]
    fn size(&self, packet: usize) -> usize {
        self.header.size_with(&self.transit, packet)
    }
}

#[inline]
pub(crate) fn count(traffic: &Traffic, kind: Kind, bytes: usize) {
    match kind {
        Kind::Interest => traffic.interests.add(1),
        Kind::Data => traffic.data.add(1),
        Kind::Nack(_) => traffic.nacks.add(1),
        Kind::Fragment => {}
        Kind::ForControl | Kind::Idle | Kind::Refused(_) => return,
    }
    traffic.bytes.add(bytes as u64);
}

/// One worker's half of NDNLPv2 that sends.
pub(crate) struct LinkService<'a, O> {
    pub output: &'a mut O,
    pub drops: &'a Drops,
    pub worker: usize,
    pub now: Millis,
    /// The next fragment's Sequence. Each worker starts at random, so they do not meet.
    pub sequence: &'a mut u64,
    pub reliability: &'a mut Reliability,
    /// Where the packet in hand came from, for IncomingFaceId.
    pub from: FaceId,
}

impl<O: Output> LinkService<'_, O> {
    #[inline]
    pub fn drop(&mut self, frame: Frame, reason: DropReason) {
        self.drops.count(reason);
        self.output.release(frame);
    }

    /// Sends the network packet in the frame that it arrived in. Between two oche faces the
    /// header keeps its size, so the packet does not move.
    #[inline(always)]
    pub fn send(&mut self, to: &Face, out: Outgoing<'_>, frame: Frame, packet: Range<usize>) {
        match to.is_plain() {
            true => self.send_in_place(to, out, frame, packet),
            false => self.send_with_extras(to, out, frame, packet),
        }
    }

    #[inline(never)]
    fn send_with_extras(
        &mut self,
        to: &Face,
        out: Outgoing<'_>,
        frame: Frame,
        packet: Range<usize>,
    ) {
        let out = self.with_extras(to, out);
        if !to.is_reliable() {
            return self.send_in_place(to, out, frame, packet);
        }
        self.copy(to, out, &frame.bytes()[packet]);
        self.output.release(frame);
    }

    #[inline(always)]
    fn send_in_place(
        &mut self,
        to: &Face,
        out: Outgoing<'_>,
        mut frame: Frame,
        packet: Range<usize>,
    ) {
        let size = packet.len();
        // Between NDN faces a packet is often bare, and stays so.
        if packet.start == to.headroom && out.size(size) == 0 && size <= to.mtu() {
            frame.set_length(packet.end);
            count(to.sent(self.worker), out.kind, size);
            return self.output.send(to, frame);
        }
        let start = to.headroom + out.size(size);
        if start + size > frame.capacity().min(to.headroom + to.mtu()) {
            self.copy(to, out, &frame.bytes()[packet]);
            return self.output.release(frame);
        }
        if start != packet.start {
            frame.buffer().copy_within(packet, start);
        }
        self.finish(to, &out, &mut frame, size);
        self.output.send(to, frame);
    }

    /// Sends the network packet in new frames.
    #[inline]
    pub fn send_copy(&mut self, to: &Face, out: Outgoing<'_>, packet: &[u8]) {
        self.copy(to, if to.is_plain() { out } else { self.with_extras(to, out) }, packet);
    }

    fn with_extras<'h>(&self, to: &Face, mut out: Outgoing<'h>) -> Outgoing<'h> {
        if out.kind != Kind::Fragment && to.marks(self.now) {
            out.transit.congestion = out.transit.congestion.max(1);
        }
        if to.has_local_fields() && matches!(out.kind, Kind::Interest | Kind::Data) {
            out.transit.local = Local::IncomingFace(self.from);
        }
        out
    }

    #[inline(never)]
    fn copy(&mut self, to: &Face, out: Outgoing<'_>, packet: &[u8]) {
        let sent = match out.size(packet.len()) + packet.len() <= to.room() {
            true => self.copy_whole(to, &out, packet),
            false => self.copy_in_fragments(to, out, packet),
        };
        if let Err(reason) = sent {
            self.drops.count(reason);
        }
    }

    fn copy_whole(
        &mut self,
        to: &Face,
        out: &Outgoing<'_>,
        bytes: &[u8],
    ) -> Result<(), DropReason> {
        let start = to.headroom + out.size(bytes.len());
        let mut frame =
            self.output.allocate(start + bytes.len()).ok_or(DropReason::OutOfBuffers)?;
        frame.buffer()[start..][..bytes.len()].copy_from_slice(bytes);
        self.finish(to, out, &mut frame, bytes.len());
        match to.is_reliable() {
            true => self.send_reliably(to, frame),
            false => self.output.send(to, frame),
        }
        Ok(())
    }

    /// NDNLPv2 puts a packet's fields on its first fragment. An oche router gets the label on
    /// every one, so that it can pass them on.
    fn copy_in_fragments(
        &mut self,
        to: &Face,
        mut out: Outgoing<'_>,
        packet: &[u8],
    ) -> Result<(), DropReason> {
        let widest =
            Fragment { first: 0, index: MAX_FRAGMENTS as u16, count: MAX_FRAGMENTS as u16 };
        // Room is left for the mark that a later router may add.
        let fields = Transit { congestion: 1, fragment: Some(widest), ..out.transit };
        let mtu = to.room();
        let room = mtu.saturating_sub(out.header.size_with(&fields, mtu));
        if out.transit.fragment.is_some() || packet.len() > room * MAX_FRAGMENTS {
            return Err(DropReason::OverMtu);
        }
        let (first, count) = (*self.sequence, packet.len().div_ceil(room) as u16);
        *self.sequence = first.wrapping_add(count.into());
        for (index, bytes) in (0..).zip(packet.chunks(room)) {
            out.transit.fragment = Some(Fragment { first, index, count });
            self.copy_whole(to, &out, bytes)?;
            (out.kind, out.transit) = (Kind::Fragment, Transit::default());
            if to.peer != Peer::Oche {
                out.header = Header::default();
            }
        }
        Ok(())
    }

    #[inline(always)]
    fn finish(&mut self, to: &Face, out: &Outgoing<'_>, frame: &mut Frame, size: usize) {
        out.header.put_with(&out.transit, &mut &mut frame.buffer()[to.headroom..], size);
        frame.set_length(to.headroom + out.size(size) + size);
        count(to.sent(self.worker), out.kind, size);
    }
}
