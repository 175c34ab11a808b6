//! Passing a batch to another thread for the price of two queue operations, and no allocation.

use crossbeam::queue::ArrayQueue;

/// Each batch is always in one of the two queues or in a thread's hands.
pub(crate) struct Handoff<T> {
    full: ArrayQueue<T>,
    empty: ArrayQueue<T>,
}

impl<T> Handoff<T> {
    /// One that holds so many batches.
    pub fn new(count: usize, mut empty: impl FnMut() -> T) -> Self {
        let handoff = Self { full: ArrayQueue::new(count), empty: ArrayQueue::new(count) };
        (0..count).for_each(|_| _ = handoff.empty.push(empty()));
        handoff
    }

    #[inline]
    pub fn is_empty(&self) -> bool {
        self.full.is_empty()
    }

    /// Exchanges a batch for an empty one, unless the receiver has not kept up.
    #[inline]
    pub fn give(&self, batch: &mut T) -> bool {
        exchange(&self.empty, &self.full, batch)
    }

    /// Exchanges an empty batch for one that was given, if there is one.
    #[inline]
    pub fn take(&self, batch: &mut T) -> bool {
        exchange(&self.full, &self.empty, batch)
    }
}

#[inline]
fn exchange<T>(from: &ArrayQueue<T>, to: &ArrayQueue<T>, batch: &mut T) -> bool {
    from.pop().map(|other| to.push(std::mem::replace(batch, other))).is_some()
}
