//! memif ports. A frame is copied in before it is read, because the peer can change its own bytes
//! at any time, and copied out when it is sent.

use oche_forward::{DropReason, Drops, Frame, Received};
use oche_memif::{Packet, QueuePair, Refused, Rest};
use oche_wire::FaceId;

use crate::pool::FrameCache;

/// One queue of a port. It belongs to one worker.
pub struct MemifQueue {
    pub(crate) queue: QueuePair,
    has_sent: bool,
    is_congested: bool,
}

impl MemifQueue {
    /// Takes a pair of rings over.
    pub fn new(queue: QueuePair) -> Self {
        Self { queue, has_sent: false, is_congested: false }
    }

    /// Takes up to a burst of frames, and returns how many.
    #[inline]
    pub(crate) fn receive(
        &mut self,
        frames: &mut FrameCache,
        drops: &Drops,
        burst: &mut Vec<Received>,
    ) -> usize {
        self.queue.receive_all(
            #[inline(always)]
            |packets| {
                if let Some(small) = packets.if_within(frames.small_size())
                    && let Some(free) = frames.take_all(small.len())
                {
                    return burst
                        .extend(small.zip(free).map(|(packet, frame)| copy_in(&packet, frame)));
                }
                packets.for_each(|packet| match frames.allocate(packet.size()) {
                    Some(frame) => burst.push(copy_in(&packet, frame)),
                    None if packet.size() > FrameCache::LARGEST => drops.count(DropReason::OverMtu),
                    None => drops.count(DropReason::OutOfBuffers),
                });
            },
        )
    }

    /// Sends Ethernet frames, which the caller keeps.
    #[inline(never)]
    pub(crate) fn send(&mut self, frames: &[Frame], drops: &Drops) {
        self.queue.send_all(frames, |why| match why {
            Refused::Full => drops.count(DropReason::SendQueueFull),
            Refused::Disconnected => drops.count(DropReason::FaceClosed),
        });
        self.has_sent = true;
    }

    #[inline]
    pub(crate) fn flush(&mut self) {
        if std::mem::take(&mut self.has_sent) || self.is_congested {
            self.queue.flush();
            self.is_congested = self.queue.is_filling();
        }
    }

    /// Whether the peer is falling behind.
    #[inline]
    pub(crate) fn is_congested(&self) -> bool {
        self.is_congested
    }

    /// Asks for interrupts, and returns the longest that the worker may sleep.
    pub(crate) fn rest(&mut self) -> Option<u64> {
        match self.queue.rest() {
            Rest::No => Some(0),
            Rest::Briefly => Some(1),
            Rest::UntilWoken => None,
        }
    }
}

#[inline]
fn copy_in(packet: &Packet<'_>, mut frame: Frame) -> Received {
    packet.copy_to(frame.buffer());
    frame.set_length(packet.size());
    Received::new(frame, FaceId::NONE)
}
