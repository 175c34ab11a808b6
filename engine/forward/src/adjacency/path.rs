//! Finding what the path of a link's traffic really carries, in the manner of RFC 8899.
//!
//! Hellos are small, and may have other addresses and ports than traffic. So probes are sent as
//! traffic is, padded to a size, and the neighbour's hellos say which have come. A probe's number is
//! its batch and then its shape, and the neighbour repeats the highest: the best shape of the latest
//! batch.

use super::signal::PathReport;
use crate::Millis;

/// The least that an oche face can work with.
const SMALLEST: usize = 1024;
/// The MTUs that links and tunnels usually have.
const USUAL_MTUS: [usize; 11] = [1280, 1360, 1400, 1420, 1450, 1476, 1492, 1500, 2000, 4000, 8000];
/// The wait before trying for a better shape doubles from the first of these to the second, or to
/// the third while nothing passes.
const FIRST_WAIT: Millis = 25;
const LONGEST_WAIT: Millis = 30_000;
const LONGEST_WAIT_BLOCKED: Millis = 2000;
/// A shape is given up after so many probes in a row are lost, over a hold time or at least this.
const TRIES: u32 = 32;
const LEAST_PATIENCE: Millis = 2000;
/// One in so many of those comes with every lesser shape.
const LESSER_EVERY: u32 = 4;
const SHAPE_BITS: u32 = 16;

/// What a face's own end allows.
#[derive(Clone, Copy, Debug)]
pub struct Medium {
    /// The largest link packet.
    pub mtu: usize,
    /// The bytes of IP and UDP headers that go with each.
    pub overhead: usize,
    /// Whether traffic could be lost where hellos pass. On a stream it cannot.
    pub needs_probes: bool,
    /// Whether traffic is best sent from many UDP ports.
    pub can_spread: bool,
}

/// A way to send. The greater is the better.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct Shape {
    /// The size of the link packet.
    pub size: usize,
    /// Whether it leaves from any of many UDP ports, and not from the face's own.
    pub is_spread: bool,
}

impl Shape {
    fn number(self, batch: u64) -> u64 {
        batch << SHAPE_BITS | (self.size as u64) << 1 | u64::from(self.is_spread)
    }

    fn of(number: u64) -> Self {
        Self { size: usize::from(number as u16 >> 1), is_spread: number & 1 == 1 }
    }
}

/// The path to one session of a neighbour.
pub(super) struct Path {
    medium: Medium,
    /// The most that both ends allow.
    best: Shape,
    patience: Millis,
    /// What traffic is sent as.
    pub proven: Option<Shape>,
    /// The best lesser shape that has passed since that last did.
    fallback: Option<Shape>,
    /// The highest number that the neighbour has repeated, and that this end has to.
    repeated: u64,
    pub heard: u64,
    /// When to make sure of the proven shape, and how often that has been tried.
    check: (Millis, u32),
    /// When to try for a better one, and the wait after that.
    raise: (Millis, Millis),
}

impl Path {
    /// Only the batches after `batch` count.
    pub fn new(medium: Medium, theirs: &PathReport, hold: Millis, batch: u64) -> Self {
        let size = medium.mtu.min((theirs.mtu as usize).max(SMALLEST));
        let best = Shape { size, is_spread: medium.can_spread };
        Self {
            medium,
            best,
            patience: hold.max(LEAST_PATIENCE),
            proven: (!medium.needs_probes).then_some(best),
            fallback: None,
            repeated: ((batch + 1) << SHAPE_BITS) - 1,
            heard: 0,
            check: (Millis::MAX, 0),
            raise: (0, FIRST_WAIT),
        }
    }

    /// When [`Self::probes`] next has any.
    pub fn deadline(&self) -> Millis {
        self.check.0.min(if self.proven == Some(self.best) { Millis::MAX } else { self.raise.0 })
    }

    /// The probes that are due, and their numbers in this batch.
    pub fn probes(&mut self, now: Millis, batch: u64) -> Vec<(Shape, u64)> {
        let mut due = Vec::new();
        if let Some(proven) = self.proven.filter(|_| now >= self.check.0) {
            self.check = (now + self.patience / Millis::from(TRIES), self.check.1 + 1);
            let has_lesser = self.check.1.is_multiple_of(LESSER_EVERY);
            due.extend(self.shapes().filter(|&it| has_lesser && it < proven).chain([proven]));
        }
        if self.proven != Some(self.best) && now >= self.raise.0 {
            let wait = self.raise.1;
            let longest = if self.proven.is_some() { LONGEST_WAIT } else { LONGEST_WAIT_BLOCKED };
            self.raise = (now + wait, longest.min(2 * wait));
            // Most paths carry the best, so the first try is of that alone.
            let is_wanted =
                |&it: &Shape| Some(it) > self.proven && (wait > FIRST_WAIT || it == self.best);
            due.extend(self.shapes().filter(is_wanted));
        }
        // The best goes first, so that the neighbour has one piece of news and not many.
        due.into_iter().rev().map(|shape| (shape, shape.number(batch))).collect()
    }

    /// Takes the word of a hello. Nothing is given up without one, because its loss would be no
    /// fault of the path.
    pub fn hear(&mut self, now: Millis, number: u64) {
        let passed =
            Some(Shape::of(number)).filter(|it| (SMALLEST..=self.best.size).contains(&it.size));
        let passed = passed.filter(|_| number > self.repeated && self.medium.needs_probes);
        self.repeated = self.repeated.max(number);
        self.fallback = self.fallback.max(passed);
        let is_lost = self.check.1 >= TRIES;
        if is_lost || (passed.is_some() && passed >= self.proven) {
            self.proven = self.fallback.take();
            self.check = (self.proven.map_or(Millis::MAX, |_| now + self.patience / 2), 0);
            if is_lost {
                self.raise = (now, FIRST_WAIT);
            }
        }
    }

    /// All that are worth trying, from the least.
    fn shapes(&self) -> impl Iterator<Item = Shape> + use<> {
        let (best, overhead) = (self.best, self.medium.overhead);
        let usual = [SMALLEST].into_iter().chain(USUAL_MTUS.map(|mtu| mtu - overhead));
        let sizes = usual.filter(move |&size| size < best.size).chain([best.size]);
        let both = sizes.flat_map(|size| [false, true].map(|is_spread| Shape { size, is_spread }));
        both.filter(move |shape| best.is_spread || !shape.is_spread)
    }
}
