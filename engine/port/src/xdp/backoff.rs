//! Making a system call ever more rarely while it achieves nothing.

/// The most rounds that pass between two calls.
const LONGEST: u8 = 32;

/// Says in which rounds to call: in each of the first few after a reset, and then in ever fewer.
#[derive(Default)]
pub(super) struct Backoff {
    calls: u8,
    left: u8,
}

impl Backoff {
    /// Something has happened, so the next call may be of use.
    #[inline]
    pub fn reset(&mut self) {
        *self = Self::default();
    }

    /// Has the next round make the call, because much time may pass before it.
    pub fn skip_wait(&mut self) {
        self.left = 0;
    }

    /// Whether this round makes the call.
    #[inline]
    pub fn is_due(&mut self) -> bool {
        let is_due = self.left == 0;
        self.calls = self.calls.saturating_add(is_due.into());
        self.left = if is_due { (self.calls / 2).min(LONGEST - 1) } else { self.left - 1 };
        is_due
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn calls_thin_out_to_one_in_32_rounds_and_come_at_once_after_a_reset() {
        let mut backoff = Backoff::default();
        assert!(backoff.is_due() && backoff.is_due());
        (0..5000).for_each(|_| _ = backoff.is_due());
        assert_eq!((0..3200).filter(|_| backoff.is_due()).count(), 100);
        backoff.reset();
        assert!(backoff.is_due());
    }
}
