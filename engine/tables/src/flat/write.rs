//! Lays sorted rows out as nodes.

use super::hash::{Hasher, Placer};
use super::kernel::{Kernel, Portable};
use super::node::{Fork, Head, MAX_LABEL, PADDING, Stride};
use super::{Body, Header, Table};
use crate::envelope;
use crate::rows::{Row, Rows, Symbol, shared_length};

/// The image of rows that fit a [`Budget`](crate::rows::Budget).
pub(crate) fn write(header: Header, rows: &Rows<'_>) -> Table {
    let mut writer = Writer {
        image: header.start_image(&rows.values),
        symbol_width: header.symbol_width(),
        hasher: Hasher::new(header.seed),
        placer: Placer::default(),
        keys: Vec::new(),
        pending: Vec::new(),
    };
    writer.node(&rows.rows, 0, Symbol::NO_ROUTE);
    while let Some(Child { rows, depth, inherited, slot }) = writer.pending.pop() {
        let offset = next_offset(&writer.image);
        writer.image[slot..slot + 4].copy_from_slice(&offset);
        writer.node(rows, depth, inherited);
    }
    let mut image = writer.image;
    image.extend([0; PADDING]);
    image.shrink_to_fit();
    envelope::seal(&mut image);
    Table::trusted(image, header, Body::trie(&header))
}

struct Writer<'r, 'n> {
    image: Vec<u8>,
    symbol_width: usize,
    hasher: Hasher,
    placer: Placer,
    keys: Vec<u128>,
    /// A stack, so that a small subtree lies in the same cache lines as its root.
    pending: Vec<Child<'r, 'n>>,
}

/// A node that is yet to be written.
struct Child<'r, 'n> {
    rows: &'r [Row<'n>],
    /// The bytes of each row that the nodes above have matched.
    depth: usize,
    inherited: Symbol,
    /// Where its parent keeps its offset.
    slot: usize,
}

impl<'r, 'n> Writer<'r, 'n> {
    fn node(&mut self, mut rows: &'r [Row<'n>], depth: usize, inherited: Symbol) {
        let rest =
            |row: Option<&Row<'n>>| row.map_or(&[][..], |row| &row.prefix.as_bytes()[depth..]);
        let (first, last) = (rest(rows.first()), rest(rows.last()));
        let label = match shared_length(first, last) {
            // A root that matched only a type would cost every lookup a comparison to save nothing.
            1 if depth == 0 => &[],
            shared => &first[..shared.min(MAX_LABEL)],
        };
        let own = if label.len() == first.len() { rows.split_off_first() } else { None };
        let symbol = own.map_or(inherited, |row| row.hop);
        let depth = depth + label.len();
        let stride = choose_stride(rows, depth);
        Head { label: label.len(), stride, symbol }.write(&mut self.image, self.symbol_width);
        self.image.extend_from_slice(label);
        if stride != Stride::LEAF {
            self.fork(rows, depth, stride, symbol);
        }
    }

    fn fork(&mut self, rows: &'r [Row<'n>], depth: usize, stride: Stride, inherited: Symbol) {
        let first_child = self.pending.len();
        self.keys.clear();
        for (key, rows) in children(rows, depth, stride) {
            self.keys.push(key);
            self.pending.push(Child { rows, depth, inherited, slot: 0 });
        }

        // With a ninth of the slots left free, the last buckets still find room in a few tries.
        let slots = self.placer.place(self.hasher, &self.keys, self.keys.len() / 8);
        let fork = Fork { start: self.image.len(), slots };
        self.image.extend(slots.to_le_bytes());
        self.image.extend(self.placer.pilots.iter().flat_map(|pilot| pilot.to_le_bytes()));
        // A spare slot leads to the first child. A name that lands there cannot match that child's
        // label, or it would have its key and so its slot. Lookups need no test for empty slots.
        self.image.resize(fork.end(), 0);
        let spare = next_offset(&self.image);
        self.image[fork.slot(0)..].as_chunks_mut().0.fill(spare);

        let children = &mut self.pending[first_child..];
        for (child, &key) in children.iter_mut().zip(&self.keys) {
            let hash = self.hasher.hash(key, slots);
            let pilot = self.placer.pilots[hash.bucket(slots) as usize];
            child.slot = fork.slot(hash.slot(pilot, slots));
        }
        children.reverse();
    }
}

fn next_offset(image: &[u8]) -> [u8; 4] {
    u32::try_from(image.len()).expect("the budget bounds the image").to_le_bytes()
}

/// The rows of each child of a fork, with the child's key.
fn children<'r, 'n>(
    mut rows: &'r [Row<'n>],
    depth: usize,
    stride: Stride,
) -> impl Iterator<Item = (u128, &'r [Row<'n>])> {
    let key = move |row: &Row<'_>| Portable.key(row.prefix.as_bytes(), depth, stride);
    std::iter::from_fn(move || {
        let first = key(rows.first()?);
        let count = 1 + rows[1..].iter().take_while(|row| key(row) == first).count();
        Some((first, rows.split_off(..count)?))
    })
}

/// The stride that gives the most children, and so the fewest steps below. No row may end within
/// its key, since a longer name would then have another key than the row.
fn choose_stride(rows: &[Row<'_>], depth: usize) -> Stride {
    let rests = || rows.iter().map(|row| &row.prefix.as_bytes()[depth..]);
    let Some(fixed) = rests().map(<[u8]>::len).min().map(Stride::fixed) else {
        return Stride::LEAF;
    };
    let boundaries = rows[0].prefix.prefixes().map(|prefix| prefix.as_bytes().len());
    let boundary = boundaries.take_while(|&boundary| boundary <= depth).last().unwrap_or(0);
    let by_length = [Stride::COMPONENT, Stride::AFTER_TYPE].get(depth - boundary).copied();
    // A type of several bytes puts the length elsewhere, so the guess must be checked.
    let fits = |stride: Stride| rests().all(|rest| stride.fits(rest));
    let fan_out = |stride| children(rows, depth, stride).count();
    by_length.filter(|&stride| fan_out(stride) >= fan_out(fixed) && fits(stride)).unwrap_or(fixed)
}
