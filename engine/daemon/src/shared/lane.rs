//! A worker's queue of jobs, which costs two atomic operations for a burst and none for a packet.

use std::collections::VecDeque;
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};

use parking_lot::Mutex;

/// Its lock is held only while a burst is moved, and its owner looks at it without the lock.
pub(crate) struct Lane<T> {
    jobs: Mutex<VecDeque<T>>,
    length: AtomicUsize,
    capacity: usize,
}

impl<T> Lane<T> {
    pub fn new(capacity: usize) -> Self {
        Self { jobs: VecDeque::with_capacity(capacity).into(), length: 0.into(), capacity }
    }

    #[inline]
    pub fn len(&self) -> usize {
        self.length.load(Relaxed)
    }

    #[inline]
    pub fn is_empty(&self) -> bool {
        self.len() == 0
    }

    /// Takes as many jobs as it has room for, and leaves the rest.
    pub fn give(&self, offered: &mut impl Iterator<Item = T>) {
        let mut jobs = self.jobs.lock();
        let room = self.capacity - jobs.len();
        jobs.extend(offered.take(room));
        self.length.store(jobs.len(), Relaxed);
    }

    /// Moves up to so many of its oldest jobs.
    #[inline]
    pub fn take(&self, most: usize, into: &mut Vec<T>) {
        if !self.is_empty() {
            let mut jobs = self.jobs.lock();
            let count = jobs.len().min(most);
            into.extend(jobs.drain(..count));
            self.length.store(jobs.len(), Relaxed);
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn jobs_keep_their_order_and_those_that_do_not_fit_stay_with_the_giver() {
        let (lane, mut offered, mut taken) = (Lane::new(5), 0..8, Vec::new());
        lane.give(&mut offered);
        assert_eq!((lane.len(), offered.clone()), (5, 5..8));
        lane.take(4, &mut taken);
        lane.give(&mut offered);
        lane.take(64, &mut taken);
        assert!(taken.into_iter().eq(0..8) && lane.is_empty());
    }
}
