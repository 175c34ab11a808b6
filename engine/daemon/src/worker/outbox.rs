//! The frames that a burst has sent, in runs that leave together.
//!
//! Finding a face's link, headers and socket takes a chain of loads. With runs, that is done once
//! for many frames.

use oche_forward::{BURST, DropReason, Frame};
use oche_wire::FaceId;

/// Where the frames of a run go next.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Way {
    /// To a face. They have no headers yet.
    Face(FaceId),
    /// The same for Data that the fast path has relayed.
    Relayed(FaceId),
    /// To a port, as they are.
    Port(usize),
    Drop(DropReason),
}

impl Way {
    /// Whether a frame joins a run. This folds to one comparison, where `==` would be a call.
    #[inline(always)]
    fn goes_on(self, next: Self) -> bool {
        match next {
            Self::Face(face) => matches!(self, Self::Face(same) if same == face),
            Self::Relayed(face) => matches!(self, Self::Relayed(same) if same == face),
            Self::Port(_) | Self::Drop(_) => self == next,
        }
    }
}

#[derive(Default)]
pub(crate) struct Outbox {
    pub frames: Vec<Frame>,
    /// Each run's way and length.
    pub runs: Vec<(Way, usize)>,
}

impl Outbox {
    pub fn new() -> Self {
        Self { frames: Vec::with_capacity(BURST), runs: Vec::with_capacity(BURST) }
    }

    /// How many more frames it holds.
    #[inline]
    pub fn room(&self) -> usize {
        BURST - self.frames.len()
    }

    /// Makes room in the runs for frames that the caller then adds.
    #[inline(always)]
    pub fn expect(&mut self, way: Way, count: usize) -> &mut Vec<Frame> {
        match self.runs.last_mut() {
            Some((last, length)) if last.goes_on(way) => *length += count,
            _ => self.runs.push((way, count)),
        }
        &mut self.frames
    }
}
