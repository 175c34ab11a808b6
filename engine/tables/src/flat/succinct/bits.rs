//! Strings of bits, most significant first.

use crate::envelope::array_at;

/// The bits of a [`peek`] that are always sound.
pub(super) const PEEKED: usize = 56;

/// The bits from a place on. Those past the end are zeros.
#[inline(always)]
pub(super) fn peek(bytes: &[u8], bit: usize) -> u64 {
    let word = match bytes.get(bit / 8..bit / 8 + 8) {
        Some(word) => array_at(word, 0),
        None => last_bytes(bytes, bit / 8),
    };
    u64::from_be_bytes(word) << (bit % 8)
}

#[cold]
fn last_bytes(bytes: &[u8], at: usize) -> [u8; 8] {
    std::array::from_fn(|index| bytes.get(at + index).copied().unwrap_or(0))
}

/// How many of `most` bits two strings share from these places on, and whether the first then has
/// a 1 where the second has a 0.
#[inline(always)]
pub(super) fn compare(a: (&[u8], usize), b: (&[u8], usize), most: usize) -> (usize, bool) {
    let mut done = 0;
    loop {
        let (ours, theirs) = (peek(a.0, a.1 + done), peek(b.0, b.1 + done));
        let same = (ours ^ theirs | 1 << (63 - PEEKED)).leading_zeros() as usize;
        done += same;
        if same < PEEKED || done >= most {
            return (done.min(most), (done < most) & (ours > theirs));
        }
    }
}

/// A string that grows.
#[derive(Default)]
pub(super) struct Writer {
    pub bytes: Vec<u8>,
    /// The bits of the last byte that are still free.
    free: usize,
}

impl Writer {
    /// Appends the low bits of a number, at most [`PEEKED`] of them.
    pub fn put(&mut self, value: u64, count: usize) {
        let used = (8 - self.free) % 8;
        let begun = self.bytes.pop_if(|_| used > 0).map_or(0, |byte| u64::from(byte) << 56);
        let word = begun | value.unbounded_shl((64 - count) as u32) >> used;
        self.bytes.extend(&word.to_be_bytes()[..(used + count).div_ceil(8)]);
        self.free = (8 - (used + count) % 8) % 8;
    }

    /// Appends a part of another string.
    pub fn copy(&mut self, from: &[u8], bits: std::ops::Range<usize>) {
        for start in bits.clone().step_by(PEEKED) {
            let count = PEEKED.min(bits.end - start);
            self.put(peek(from, start) >> (64 - count), count);
        }
    }

    /// Fills the last byte up with zeros.
    pub fn align(&mut self) {
        self.free = 0;
    }
}
