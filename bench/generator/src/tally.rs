//! What a run came to.

use std::time::Duration;

use anyhow::{Result, ensure};
use hdrhistogram::Histogram;
use serde::Serialize;

/// The consumer's counts.
#[derive(Clone, Debug)]
pub struct Tally {
    /// Interests.
    pub sent: u64,
    /// Right Data that came in time.
    pub answered: u64,
    /// Nacks.
    pub nacked: u64,
    /// Replies to Interests that had been given up.
    pub late: u64,
    /// Packets, at either end, that were damaged, misrouted or repeated.
    pub wrong: u64,
    /// The bytes of the Interests' frames.
    pub sent_bytes: u64,
    /// The bytes of the frames that `answered` counts.
    pub answered_bytes: u64,
    /// From the start until the last Interest was sent.
    pub sending: Duration,
    /// From the start until the last packet, which leaves out the wait for lost ones.
    pub time: Duration,
    /// Round trips in nanoseconds.
    pub(crate) round_trips: Histogram<u64>,
}

impl Default for Tally {
    fn default() -> Self {
        Self {
            sent: 0,
            answered: 0,
            nacked: 0,
            late: 0,
            wrong: 0,
            sent_bytes: 0,
            answered_bytes: 0,
            sending: Duration::ZERO,
            time: Duration::ZERO,
            round_trips: Histogram::new_with_max(1 << 36, 2).expect("the bounds are in order"),
        }
    }
}

/// The sum of runs that were made side by side.
impl FromIterator<Self> for Tally {
    fn from_iter<T: IntoIterator<Item = Self>>(runs: T) -> Self {
        runs.into_iter().fold(Self::default(), |mut sum, run| {
            sum.absorb(&run);
            Self { sending: sum.sending.max(run.sending), time: sum.time.max(run.time), ..sum }
        })
    }
}

/// Round trips, from an Interest's burst to its Data's, in microseconds.
#[derive(Clone, Copy, Debug, Serialize)]
pub struct Latency {
    /// The median.
    pub p50: f64,
    /// The 90th percentile.
    pub p90: f64,
    /// The 99th.
    pub p99: f64,
    /// The 99.9th.
    pub p999: f64,
    /// The longest that was sampled.
    pub max: f64,
}

/// A run, as it is reported. Rates count each answered Interest and its Data.
#[derive(Clone, Debug, Serialize)]
pub struct Summary {
    /// Its length.
    pub seconds: f64,
    /// Interests sent.
    pub interests: u64,
    /// Right Data that came in time.
    pub data: u64,
    /// Nacks.
    pub nacks: u64,
    /// Replies that came after the timeout.
    pub late: u64,
    /// Packets that were damaged, misrouted or repeated.
    pub wrong: u64,
    /// The fraction of Interests that got no right Data in time.
    pub loss: f64,
    /// Interests sent in a second.
    pub interests_per_second: f64,
    /// Interests and Data delivered in a second.
    pub packets_per_second: f64,
    /// The bits of their Ethernet frames without preamble, checksum or gap, or of their link packets.
    pub bits_per_second: f64,
    /// Absent if no Data came.
    pub latency_us: Option<Latency>,
}

impl Tally {
    /// Interests and Data delivered, in millions a second.
    pub fn mpps(&self) -> f64 {
        self.per_second(2.0 * self.answered as f64) / 1e6
    }

    /// The bits of those, in a second.
    pub fn bits_per_second(&self) -> f64 {
        let interest_bytes = self.sent_bytes as f64 * (1.0 - self.loss());
        self.per_second(8.0 * (interest_bytes + self.answered_bytes as f64))
    }

    /// The fraction of Interests that got no right Data in time.
    pub fn loss(&self) -> f64 {
        self.sent.saturating_sub(self.answered) as f64 / self.sent.max(1) as f64
    }

    /// Absent if no Data came.
    pub fn latency(&self) -> Option<Latency> {
        let [p50, p90, p99, p999, max] = [0.5, 0.9, 0.99, 0.999, 1.0]
            .map(|quantile| self.round_trips.value_at_quantile(quantile) as f64 / 1000.0);
        (!self.round_trips.is_empty()).then_some(Latency { p50, p90, p99, p999, max })
    }

    /// Adds the counts of another run. The times stay as they are.
    pub fn absorb(&mut self, other: &Self) {
        self.sent += other.sent;
        self.answered += other.answered;
        self.nacked += other.nacked;
        self.late += other.late;
        self.wrong += other.wrong;
        self.sent_bytes += other.sent_bytes;
        self.answered_bytes += other.answered_bytes;
        self.round_trips.add(&other.round_trips).expect("all have the same bounds");
    }

    /// Fails if any packet was wrong or refused, or none was answered.
    pub fn checked(self) -> Result<Self> {
        ensure!(self.wrong == 0, "{} packets arrived damaged, misrouted or twice", self.wrong);
        ensure!(self.nacked == 0, "{} Interests were refused", self.nacked);
        ensure!(self.answered > 0, "no Data came back");
        Ok(self)
    }

    /// What is reported.
    pub fn summary(&self) -> Summary {
        Summary {
            seconds: self.time.as_secs_f64(),
            interests: self.sent,
            data: self.answered,
            nacks: self.nacked,
            late: self.late,
            wrong: self.wrong,
            loss: self.loss(),
            interests_per_second: self.sent as f64 / self.sending.as_secs_f64().max(1e-9),
            packets_per_second: self.mpps() * 1e6,
            bits_per_second: self.bits_per_second(),
            latency_us: self.latency(),
        }
    }

    fn per_second(&self, amount: f64) -> f64 {
        amount / self.time.as_secs_f64().max(1e-9)
    }
}
