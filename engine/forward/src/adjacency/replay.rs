//! Taking each sequence number once, though packets may overtake each other.

/// Which of the latest 128 numbers have been taken. Older ones all count as taken.
pub(crate) struct Window {
    newest: u64,
    /// Bit `n` stands for `newest - n`.
    taken: u128,
}

impl Window {
    /// A window in which this number and all before it are taken.
    pub fn after(newest: u64) -> Self {
        Self { newest, taken: u128::MAX }
    }

    pub fn newest(&self) -> u64 {
        self.newest
    }

    /// Whether a number is too old for it to know.
    pub fn has_forgotten(&self, number: u64) -> bool {
        self.newest.saturating_sub(number) >= u128::BITS.into()
    }

    /// Takes a number, and returns whether it was still free.
    pub fn take(&mut self, number: u64) -> bool {
        let shift = |bits: u128, by: u64| bits.unbounded_shl(by.min(128) as u32);
        if number > self.newest {
            (self.taken, self.newest) = (shift(self.taken, number - self.newest), number);
        }
        let free = shift(1, self.newest - number) & !self.taken;
        self.taken |= free;
        free != 0
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_late_number_is_taken_once_unless_it_is_too_old() {
        let mut window = Window::after(10);
        let taken =
            [9, 10, 13, 11, 11, 13, 139, 12, 140, 12, u64::MAX, 141].map(|n| window.take(n));
        assert_eq!(taken.map(u8::from), [0, 0, 1, 1, 0, 0, 1, 1, 1, 0, 1, 0]);
    }
}
