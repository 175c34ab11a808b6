//! Putting a link header on a packet and sending it.

use std::ops::Range;

use oche_wire::lp::{Header, NackReason, Tag};

use crate::summary::Kind;
use crate::{DropReason, Drops, Face, Frame, Output, Peer, Traffic};

/// One worker's way out.
pub(crate) struct Link<'a, O> {
    pub output: &'a mut O,
    pub drops: &'a Drops,
    pub worker: usize,
}

/// The header of Data or a Nack that goes back to a face, with the token or label that it gave.
#[inline(always)]
pub(crate) fn reply_header<'a>(to: &Face, token: &'a [u8], kind: Kind) -> Header<'a> {
    let is_oche = to.peer == Peer::Oche;
    let nack = match kind {
        // NDNLPv2 has no reason for a loop.
        Kind::Nack(NackReason::Loop) if !is_oche => Some(NackReason::NoRoute),
        Kind::Nack(reason) => Some(reason),
        _ => None,
    };
    Header { token, nack, tag: is_oche.then_some(Tag::DART_REPLY) }
}

#[inline(always)]
pub(crate) fn count(traffic: &Traffic, kind: Kind, bytes: usize) {
    match kind {
        Kind::Interest => traffic.interests.add(1),
        Kind::Data => traffic.data.add(1),
        Kind::Nack(_) => traffic.nacks.add(1),
        Kind::ForControl | Kind::Idle => return,
    }
    traffic.bytes.add(bytes as u64);
}

/// Whether a face can carry a network packet of this size behind this header.
#[inline(always)]
fn fits(to: &Face, header: &Header<'_>, size: usize) -> bool {
    header.size(size) + size <= to.mtu
}

impl<O: Output> Link<'_, O> {
    #[inline]
    pub fn drop(&mut self, frame: Frame, reason: DropReason) {
        self.drops.count(reason);
        self.output.release(frame);
    }

    /// Sends the network packet in the frame that it arrived in. Between two oche faces the
    /// header keeps its size, so the packet does not move.
    #[inline(always)]
    pub fn send(
        &mut self,
        to: &Face,
        header: &Header<'_>,
        kind: Kind,
        mut frame: Frame,
        packet: Range<usize>,
    ) {
        let size = packet.len();
        let start = to.headroom + header.size(size);
        if start + size > frame.capacity() || !fits(to, header, size) {
            self.send_copy(to, header, kind, &frame.bytes()[packet]);
            return self.output.release(frame);
        }
        if start != packet.start {
            frame.buffer().copy_within(packet, start);
        }
        self.finish(to, header, kind, frame, size);
    }

    /// Sends the network packet in a new frame.
    #[inline(never)]
    pub fn send_copy(&mut self, to: &Face, header: &Header<'_>, kind: Kind, packet: &[u8]) {
        if !fits(to, header, packet.len()) {
            return self.drops.count(DropReason::OverMtu);
        }
        let start = to.headroom + header.size(packet.len());
        let Some(mut frame) = self.output.allocate(start + packet.len()) else {
            return self.drops.count(DropReason::OutOfBuffers);
        };
        frame.buffer()[start..][..packet.len()].copy_from_slice(packet);
        self.finish(to, header, kind, frame, packet.len());
    }

    #[inline(always)]
    fn finish(
        &mut self,
        to: &Face,
        header: &Header<'_>,
        kind: Kind,
        mut frame: Frame,
        size: usize,
    ) {
        header.put(&mut &mut frame.buffer()[to.headroom..], size);
        frame.set_length(to.headroom + header.size(size) + size);
        count(to.sent(self.worker), kind, size);
        self.output.send(to, frame);
    }
}
