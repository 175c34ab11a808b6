//! Prefix codes, and numbers that are written in them.

use std::cmp::Reverse;
use std::collections::BinaryHeap;

use super::bits::{PEEKED, Writer};
use crate::OpenError::{self, Malformed};
use crate::envelope::{Fields, array_at};

/// The bits of the longest code.
pub(super) const LONGEST: usize = 12;

/// Up to 12 bits of a code or a symbol, above the code's length in 4. Zero is no code.
#[derive(Clone, Copy, Default)]
pub(super) struct Entry(pub u16);

impl Entry {
    fn new(value: usize, length: usize) -> Self {
        Self((value << 4 | length) as u16)
    }

    #[inline(always)]
    pub fn value(self) -> usize {
        usize::from(self.0 >> 4)
    }

    #[inline(always)]
    pub fn length(self) -> usize {
        usize::from(self.0 & 15)
    }
}

/// Huffman's code for each of up to 4,096 symbols that has a count. Each has at least one bit.
pub(super) fn codes(counts: &[u64]) -> Vec<Entry> {
    // Raising the rarest counts flattens the tree.
    let floors = (0..u64::BITS).map(|power| lengths(counts, 1 << power));
    let lengths = { floors }.find(|all| all.iter().all(|&length| length <= LONGEST));
    let lengths = lengths.expect("equal counts give a balanced tree");
    let mut order = Vec::from_iter((0..counts.len()).filter(|&symbol| counts[symbol] > 0));
    order.sort_by_key(|&symbol| lengths[symbol]);
    let (mut codes, mut next) = (vec![Entry::default(); counts.len()], 0);
    for symbol in order {
        let spare = LONGEST - lengths[symbol];
        codes[symbol] = Entry::new(next >> spare, lengths[symbol]);
        next += 1 << spare;
    }
    codes
}

fn lengths(counts: &[u64], floor: u64) -> Vec<usize> {
    let leaves = (0..).zip(counts).filter(|(_, count)| **count > 0);
    let mut heap =
        BinaryHeap::from_iter(leaves.map(|(at, &count)| Reverse((count.max(floor), at))));
    let mut parents = vec![None; counts.len()];
    while let (Some(Reverse(a)), Some(Reverse(b))) = (heap.pop(), heap.pop()) {
        let parent = parents.len();
        (parents[a.1], parents[b.1]) = (Some(parent), Some(parent));
        parents.push(None);
        heap.push(Reverse((a.0 + b.0, parent)));
    }
    let mut depths = vec![0; parents.len()];
    for node in (0..parents.len()).rev() {
        depths[node] = parents[node].map_or(0, |parent: usize| depths[parent] + 1);
    }
    depths[..counts.len()].iter().map(|&depth| depth.max(1)).collect()
}

/// The symbol that a number follows in full, if it is too large or too rare for a code of its own.
const ESCAPE: usize = (1 << LONGEST) - 1;

/// Writes one kind of number.
pub(super) struct Encoder {
    codes: Vec<Entry>,
    /// The bits of a number in full.
    width: usize,
}

impl Encoder {
    /// The best one for these numbers, and no others.
    pub fn fit(numbers: impl Iterator<Item = usize>) -> Self {
        let (mut counts, mut largest) = (vec![0; ESCAPE + 1], 1);
        for number in numbers {
            counts[number.min(ESCAPE)] += 1;
            largest = largest.max(number);
        }
        let least = counts.iter().sum::<u64>() >> (LONGEST + 1);
        let rare = counts[..ESCAPE].iter_mut().filter(|count| **count < least);
        counts[ESCAPE] += rare.map(std::mem::take).sum::<u64>();
        Self { codes: codes(&counts), width: largest.ilog2() as usize + 1 }
    }

    /// A number's bits, and how many they are.
    pub fn encode(&self, number: usize) -> (u64, usize) {
        match (self.codes[number.min(ESCAPE)], self.codes[ESCAPE]) {
            (own, _) if number < ESCAPE && own.0 != 0 => (own.value() as u64, own.length()),
            (_, escape) => {
                ((escape.value() << self.width | number) as u64, escape.length() + self.width)
            }
        }
    }

    pub fn put(&self, bits: &mut Writer, number: usize) {
        let (code, length) = self.encode(number);
        bits.put(code, length);
    }

    /// Appends what a [`Decoder`] reads: `depth u8 | width u8 | entry u16 × 2^depth`.
    pub fn describe(&self, image: &mut Vec<u8>) {
        let depth = self.codes.iter().map(|code| code.length()).fold(1, usize::max);
        let mut table = vec![Entry::new(0, 1); 1 << depth];
        for (symbol, code) in self.codes.iter().enumerate().filter(|(_, code)| code.0 != 0) {
            let spare = depth - code.length();
            table[code.value() << spare..][..1 << spare].fill(Entry::new(symbol, code.length()));
        }
        image.extend([depth as u8, self.width as u8]);
        image.extend(table.iter().flat_map(|entry| entry.0.to_le_bytes()));
    }
}

/// Reads one kind of number, by a table in the image.
#[derive(Clone, Copy)]
pub(super) struct Decoder {
    table: usize,
    shift: u32,
    width: u32,
}

impl Decoder {
    /// `fields` is the rest of `image`.
    pub fn open(image: &[u8], fields: &mut Fields<'_>) -> Result<Self, OpenError> {
        let [depth, width] = fields.array()?.map(u32::from);
        if !(1..=LONGEST as u32).contains(&depth) || !(1..=32).contains(&width) {
            return Err(Malformed("code"));
        }
        let table = image.len() - fields.0.len();
        let entries = fields.bytes(2 << depth)?.as_chunks().0;
        let is_sound = |&entry| (1..=LONGEST).contains(&Entry(u16::from_le_bytes(entry)).length());
        let decoder = Self { table, shift: 64 - depth, width };
        entries.iter().all(is_sound).then_some(decoder).ok_or(Malformed("code"))
    }

    /// The number that a word starts with, and its bits, which are from 1 to 44.
    #[inline(always)]
    pub fn decode(self, image: &[u8], word: u64) -> (usize, usize) {
        let at = self.table + 2 * (word >> self.shift) as usize;
        let entry = Entry(u16::from_le_bytes(array_at(image, at)));
        if entry.value() == ESCAPE {
            std::hint::cold_path();
            let number = word << entry.length() >> (64 - self.width);
            return (number as usize, entry.length() + self.width as usize);
        }
        (entry.value(), entry.length())
    }

    /// Whether a number of each kind is sure to fit the 57 bits that are peeked at once.
    pub fn fits_beside(self, other: Self) -> bool {
        2 * LONGEST + (self.width + other.width) as usize <= PEEKED + 1
    }
}
