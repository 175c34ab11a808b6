//! The memory that all applications' backlogs share.

use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};

/// A number of bytes, which streams on any thread borrow from.
pub struct Reserve {
    size: usize,
    lent: AtomicUsize,
    borrowers: AtomicUsize,
}

impl Reserve {
    /// One of this many bytes.
    pub fn new(size: usize) -> Self {
        Self { size, lent: AtomicUsize::new(0), borrowers: AtomicUsize::new(0) }
    }

    /// How many are lent.
    pub fn lent(&self) -> usize {
        self.lent.load(Relaxed)
    }

    /// What each borrower may keep, if the reserve is running out. The last quarter is for those
    /// that have yet to ask.
    pub(crate) fn fair_share(&self) -> Option<usize> {
        let shared = self.size / 4 * 3;
        (self.lent() > shared).then(|| shared / self.borrowers.load(Relaxed).max(1))
    }
}

/// What one stream has borrowed, which goes back when this is dropped.
pub(crate) struct Loan {
    pub reserve: &'static Reserve,
    bytes: usize,
}

impl Loan {
    pub fn new(reserve: &'static Reserve) -> Self {
        Self { reserve, bytes: 0 }
    }

    /// Makes it this large, unless that is more than the reserve has or than is fair.
    pub fn resize(&mut self, bytes: usize) -> bool {
        let Reserve { size, lent, borrowers } = self.reserve;
        let change = |lent: usize| Some(lent - self.bytes + bytes).filter(|lent| lent <= size);
        let is_fair = bytes <= self.bytes || self.reserve.fair_share().is_none_or(|it| bytes <= it);
        if !is_fair || lent.fetch_update(Relaxed, Relaxed, change).is_err() {
            return false;
        }
        borrowers.fetch_add(usize::from(bytes > 0).wrapping_sub((self.bytes > 0).into()), Relaxed);
        self.bytes = bytes;
        true
    }
}

impl Drop for Loan {
    fn drop(&mut self) {
        self.resize(0);
    }
}
