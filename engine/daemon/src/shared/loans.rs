//! Sharing one busy queue with workers whose own queues are silent.
//!
//! A NIC hashes only IP, so all NDN over Ethernet arrives on one queue. Its worker keeps a load that
//! it can carry, in order. When bursts come full, it lends whole bursts out, which costs it two
//! queue operations for each. Any worker can forward any packet, and sends on its own queues.

use crossbeam::queue::ArrayQueue;
use crossbeam::utils::CachePadded;
use oche_forward::{BURST, Counter, Millis, Received};
use oche_port::budget::LOANS;
use oche_wire::tlv::Reader;

use crate::face::Faces;
use crate::shared::Mailbox;

/// A worker is lent nothing for this long after a frame on one of its own queues.
const SILENCE: Millis = 100;
/// So many full bursts in a row are a backlog, and not just one sender's burst.
const BACKLOG: u8 = 4;

const LP_PACKET: u32 = 100;
const SEQUENCE: u8 = 81;

/// One worker's end of it.
pub(crate) struct Loans {
    full: ArrayQueue<Vec<Received>>,
    /// Each vector is always in one of the two queues or being emptied, so none is ever allocated.
    empty: ArrayQueue<Vec<Received>>,
    busy_until: CachePadded<Counter>,
}

impl Loans {
    pub fn new() -> Self {
        let empty = ArrayQueue::new(LOANS);
        while empty.push(Vec::with_capacity(BURST)).is_ok() {}
        Self { full: ArrayQueue::new(LOANS), empty, busy_until: CachePadded::default() }
    }

    #[inline(always)]
    pub fn is_empty(&self) -> bool {
        self.full.is_empty()
    }

    /// Notes that one of the worker's own queues had frames.
    #[inline(always)]
    pub fn note_own_work(&self, now: Millis) {
        if self.busy_until.get() != now + SILENCE {
            self.busy_until.set(now + SILENCE);
        }
    }

    /// Fills an empty burst with one that was lent, if there is one.
    #[inline]
    pub fn take(&self, burst: &mut Vec<Received>) {
        if let Some(lent) = self.full.pop() {
            let _ = self.empty.push(std::mem::replace(burst, lent));
        }
    }
}

/// One queue's end of it.
#[derive(Default)]
pub(crate) struct Lender {
    full_bursts: u8,
    last: usize,
}

impl Lender {
    /// If the queue has a backlog, moves a burst to a worker that has time, and returns which.
    /// Fragments stay, because each worker reassembles its own.
    #[inline]
    pub fn lend(
        &mut self,
        burst: &mut Vec<Received>,
        workers: &[Mailbox],
        faces: &Faces,
        now: Millis,
    ) -> Option<usize> {
        self.full_bursts =
            if burst.len() == BURST { self.full_bursts.saturating_add(1) } else { 0 };
        if self.full_bursts < BACKLOG {
            return None;
        }
        let (worker, mut lent) = (1..=workers.len()).find_map(|step| {
            let worker = (self.last + step) % workers.len();
            let loans = &workers[worker].loans;
            Some((worker, (loans.busy_until.get() <= now).then(|| loans.empty.pop())??))
        })?;
        lent.extend(burst.extract_if(.., |packet| !is_fragment(packet, faces)));
        let _ = workers[worker].loans.full.push(lent);
        self.last = worker;
        Some(worker)
    }
}

/// A fragment's first field is its Sequence.
#[inline]
fn is_fragment(packet: &Received, faces: &Faces) -> bool {
    let bytes = faces.get(packet.face).and_then(|face| packet.frame.bytes().get(face.headroom..));
    let fields = bytes.and_then(|bytes| Reader::new(bytes).expect(LP_PACKET).ok());
    fields.is_some_and(|fields| fields.value.first() == Some(&SEQUENCE))
}
