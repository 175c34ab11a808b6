//! Joining the pieces in which the kernel delivers a frame that is larger than a chunk.

use oche_forward::{DropReason, Drops, Frame};

use crate::pool::FrameCache;

pub(super) struct MultiBuffer {
    /// The frame so far, or why it is being dropped.
    partial: Option<Result<Frame, DropReason>>,
    lost: Vec<DropReason>,
}

impl MultiBuffer {
    pub fn new() -> Self {
        Self { partial: None, lost: Vec::with_capacity(oche_forward::BURST) }
    }

    #[inline]
    pub fn is_joining(&self) -> bool {
        self.partial.is_some()
    }

    /// Takes a piece, and returns the whole frame with its last one.
    #[inline(never)]
    pub fn add(&mut self, piece: Frame, has_more: bool, frames: &mut FrameCache) -> Option<Frame> {
        let so_far = self.partial.take();
        let so_far = so_far.unwrap_or_else(|| {
            let mut whole = frames.allocate(FrameCache::LARGEST).ok_or(DropReason::OutOfBuffers)?;
            whole.set_length(0);
            Ok(whole)
        });
        let joined = so_far.and_then(|mut whole| {
            let (start, bytes) = (whole.bytes().len(), piece.bytes());
            let Some(room) = whole.buffer().get_mut(start..start + bytes.len()) else {
                frames.release(whole);
                return Err(DropReason::TooLarge);
            };
            room.copy_from_slice(bytes);
            whole.set_length(start + bytes.len());
            Ok(whole)
        });
        frames.release(piece);
        if has_more {
            self.partial = Some(joined);
            return None;
        }
        joined.map_err(|reason| self.lost.push(reason)).ok()
    }

    #[inline]
    pub fn count_losses(&mut self, drops: &Drops) {
        while let Some(reason) = self.lost.pop() {
            drops.count(reason);
        }
    }
}
