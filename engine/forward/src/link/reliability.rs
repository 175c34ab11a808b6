//! NDNLPv2's link reliability: acknowledging link packets, and sending again those that are not.
//!
//! One worker keeps each face's state. The others pass it what they would send on a face that has
//! reliability on, and whatever comes with an Ack or a TxSequence.

use ahash::AHashMap;
use oche_wire::FaceId;
use oche_wire::lp::reliability::{self, ACK_SIZE, Fields, OVERHEAD, Transmission};
use smallvec::SmallVec;

use super::LinkService;
use super::window::{Unacked, Window};
use crate::frame::Stage;
use crate::recent::Recent;
use crate::{DropReason, Face, FaceTable, Frame, Millis, Output, Received};

/// As in NFD.
const TRIES: u8 = 4;
/// Acks wait this long for a packet to ride on, unless there are this many. So many fit any MTU.
const ACK_DELAY: Millis = 1;
const ACKS: usize = 16;
/// How many acknowledged packets' buffers are kept for reuse.
const SPARE: usize = 1024;

type Acks = SmallVec<[u64; ACKS]>;

/// One worker's part.
pub(crate) struct Reliability {
    workers: usize,
    windows: AHashMap<FaceId, Window>,
    owed: AHashMap<FaceId, Acks>,
    seen: Recent,
    hasher: ahash::RandomState,
    spare: Vec<Vec<u8>>,
    /// No timer is due before this.
    pub deadline: Option<Millis>,
}

impl Reliability {
    pub fn new(workers: usize, hasher: ahash::RandomState) -> Self {
        let (windows, owed, seen, spare, deadline) = Default::default();
        Self { workers, windows, owed, seen, hasher, spare, deadline }
    }

    /// It is also the worker that holds the face's socket, if it has one.
    pub fn keeper(&self, face: FaceId) -> usize {
        face.0 as usize % self.workers
    }

    fn wake_by(&mut self, time: Option<Millis>) {
        self.deadline = self.deadline.into_iter().chain(time).min();
    }

    fn recycle(&mut self, unacked: Unacked) {
        if self.spare.len() < SPARE {
            self.spare.push(unacked.packet);
        }
    }
}

impl<O: Output> LinkService<'_, O> {
    /// Sends a link packet that lies after the face's headroom, and keeps it until its Ack comes.
    #[inline(never)]
    pub fn send_reliably(&mut self, to: &Face, frame: Frame) {
        let keeper = self.reliability.keeper(to.id);
        if keeper != self.worker {
            return self
                .output
                .hand_over(keeper, Received { frame, face: to.id, stage: Stage::Send });
        }
        let mut packet = self.reliability.spare.pop().unwrap_or_default();
        frame.bytes().get(to.headroom..).unwrap_or_default().clone_into(&mut packet);
        self.output.release(frame);
        let sequence = std::mem::replace(self.sequence, self.sequence.wrapping_add(1));
        self.transmit(to, Unacked { packet, sequence, tries: 0 });
    }

    /// Takes the reliability fields of a link packet at its face's keeper. Says whether it is new.
    pub fn take_reliably(&mut self, from: &Face, packet: &[u8], payload: &[u8]) -> bool {
        let (fields, now) = (Fields::of(packet), self.now);
        for ack in fields.acks() {
            let window = self.reliability.windows.get_mut(&from.id);
            if let Some(arrived) = window.and_then(|window| window.acknowledge(ack, now)) {
                self.reliability.recycle(arrived);
            }
        }
        self.resend_lost(from);
        let Some(tx_sequence) = fields.tx_sequence().filter(|_| !payload.is_empty()) else {
            return true;
        };
        let owed = self.reliability.owed.entry(from.id).or_default();
        owed.push(tx_sequence);
        if owed.len() == ACKS {
            let acks = std::mem::take(owed);
            self.send_acks(from, &acks);
        }
        self.reliability.wake_by(Some(now + ACK_DELAY));
        // A peer that restarts counts from zero again, so its Sequence alone would not do.
        let Reliability { seen, hasher, .. } = self.reliability;
        fields.sequence().is_none_or(|sequence| {
            let key = hasher.hash_one((from.id, sequence, payload));
            let is_new = !seen.contains(key, now);
            seen.insert(key, now);
            is_new
        })
    }

    /// Sends the Acks that are owed and the packets that have timed out.
    pub fn run_reliability(&mut self, faces: &FaceTable<O::Face>) {
        self.reliability.deadline = None;
        let is_wanted = |face: &Face| face.is_up() && face.is_reliable();
        self.reliability.windows.retain(|&id, _| faces.get(id).is_some_and(is_wanted));
        let open = SmallVec::<[FaceId; 64]>::from_iter(self.reliability.windows.keys().copied());
        open.into_iter().filter_map(|id| faces.get(id)).for_each(|face| self.resend_lost(face));
        let mut owed = std::mem::take(&mut self.reliability.owed);
        for (id, acks) in owed.drain().filter(|(_, acks)| !acks.is_empty()) {
            faces.get(id).into_iter().for_each(|face| self.send_acks(face, &acks));
        }
        self.reliability.owed = owed;
    }

    fn resend_lost(&mut self, to: &Face) {
        while let Some(window) = self.reliability.windows.get_mut(&to.id) {
            let Some(lost) = window.take_lost(self.now) else {
                let deadline = window.deadline();
                return self.reliability.wake_by(deadline);
            };
            if lost.tries < TRIES {
                self.transmit(to, lost);
            } else {
                self.drops.count(DropReason::Unacknowledged);
                self.reliability.recycle(lost);
            }
        }
    }

    fn transmit(&mut self, to: &Face, mut unacked: Unacked) {
        // The path may have narrowed since it was cut to size.
        let Some(room) = to.mtu().checked_sub(unacked.packet.len() + OVERHEAD) else {
            return self.drops.count(DropReason::OverMtu);
        };
        let Reliability { windows, owed, .. } = self.reliability;
        let window = windows.entry(to.id).or_insert_with(|| Window::new(*self.sequence));
        let owed = owed.get_mut(&to.id).into_iter();
        let acks: Acks =
            owed.flat_map(|owed| owed.drain(..owed.len().min(room / ACK_SIZE))).collect();
        let (packet, sequence) = (&unacked.packet[..], unacked.sequence);
        let copy = Transmission { packet, sequence, tx_sequence: window.next() };
        let size = packet.len() + OVERHEAD + acks.len() * ACK_SIZE;
        let sent = send_written(self.output, to, size, |sink| copy.put(sink, &acks));
        sent.unwrap_or_else(|reason| self.drops.count(reason));
        unacked.tries += 1;
        window.push(unacked, self.now);
        let deadline = window.deadline();
        self.reliability.wake_by(deadline);
    }

    fn send_acks(&mut self, to: &Face, acks: &[u64]) {
        let size = OVERHEAD + acks.len() * ACK_SIZE;
        send_written(self.output, to, size, |sink| reliability::put_acks(sink, acks))
            .unwrap_or_else(|reason| self.drops.count(reason));
    }
}

/// Sends a link packet of at most this size, which `write` makes.
fn send_written(
    output: &mut impl Output,
    to: &Face,
    size: usize,
    write: impl FnOnce(&mut &mut [u8]),
) -> Result<(), DropReason> {
    let mut frame = output.allocate(to.headroom + size).ok_or(DropReason::OutOfBuffers)?;
    let mut sink = &mut frame.buffer()[to.headroom..];
    write(&mut sink);
    let unused = sink.len();
    frame.set_length(frame.capacity() - unused);
    output.send(to, frame);
    Ok(())
}
