//! The link packets that one face has sent and that await their Acks.

use std::collections::VecDeque;

use crate::Millis;
use crate::rtt::Rtt;

/// A packet is lost once one that was sent this many places after it has been acknowledged.
const REORDERING: usize = 3;
/// NFD holds an Ack back for 5 ms.
const MARGIN: Millis = 20;
const LONGEST_TIMEOUT: Millis = 4000;
/// Past either of these the oldest packet is forgotten, and fares as on any other link.
const MOST_PACKETS: usize = 1 << 16;
const MOST_BYTES: usize = 16 << 20;

pub(super) struct Unacked {
    pub packet: Vec<u8>,
    pub sequence: u64,
    /// How often it has been sent.
    pub tries: u8,
}

pub(super) struct Window {
    /// By TxSequence, from `first` on: when each copy left, and its packet unless that has arrived.
    /// The first has not.
    sent: VecDeque<(Millis, Option<Unacked>)>,
    first: u64,
    /// The place of the latest copy that has been acknowledged.
    latest_acked: usize,
    bytes: usize,
    rtt: Rtt,
    /// How often the timeout has doubled since the last Ack, and when it last did.
    backoff: (u32, Millis),
}

impl Window {
    pub fn new(first: u64) -> Self {
        let (sent, latest_acked, bytes, rtt, backoff) = Default::default();
        Self { sent, first, latest_acked, bytes, rtt, backoff }
    }

    /// The TxSequence of the copy that is pushed next.
    pub fn next(&self) -> u64 {
        self.first.wrapping_add(self.sent.len() as u64)
    }

    pub fn push(&mut self, unacked: Unacked, now: Millis) {
        self.bytes += unacked.packet.capacity();
        self.sent.push_back((now, Some(unacked)));
        while self.sent.len() > MOST_PACKETS || self.bytes > MOST_BYTES {
            self.pop();
        }
    }

    /// Returns the packet that has arrived, unless the Ack is for none that waits.
    pub fn acknowledge(&mut self, tx_sequence: u64, now: Millis) -> Option<Unacked> {
        let place = usize::try_from(tx_sequence.wrapping_sub(self.first)).ok()?;
        let (sent, unacked) = self.sent.get_mut(place)?;
        let unacked = unacked.take()?;
        self.rtt.add(now.saturating_sub(*sent));
        (self.latest_acked, self.backoff.0) = (self.latest_acked.max(place), 0);
        self.bytes -= unacked.packet.capacity();
        if place == 0 {
            self.pop();
        }
        Some(unacked)
    }

    /// When the oldest copy times out.
    pub fn deadline(&self) -> Option<Millis> {
        self.sent.front().map(|(sent, _)| sent + self.timeout())
    }

    /// Takes the oldest copy out, if it is lost.
    pub fn take_lost(&mut self, now: Millis) -> Option<Unacked> {
        if self.latest_acked < REORDERING {
            self.deadline().filter(|&deadline| deadline <= now)?;
            // Copies that left before the last doubling are no news.
            if self.sent[0].0 >= self.backoff.1 && self.timeout() < LONGEST_TIMEOUT {
                self.backoff = (self.backoff.0 + 1, now);
            }
        }
        self.pop()
    }

    fn timeout(&self) -> Millis {
        (self.rtt.timeout(MARGIN) << self.backoff.0).min(LONGEST_TIMEOUT)
    }

    /// Takes out the oldest copy, and those after it that have arrived.
    fn pop(&mut self) -> Option<Unacked> {
        let (_, oldest) = self.sent.pop_front()?;
        let arrived = self.sent.iter().take_while(|(_, unacked)| unacked.is_none()).count();
        self.sent.drain(..arrived);
        self.first = self.first.wrapping_add(1 + arrived as u64);
        self.latest_acked = self.latest_acked.saturating_sub(1 + arrived);
        oldest.inspect(|unacked| self.bytes -= unacked.packet.capacity())
    }
}
