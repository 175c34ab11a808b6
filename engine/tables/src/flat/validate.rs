//! Checks all that a lookup takes for granted.

use super::Header;
use super::node::{Fork, Head, PADDING, Stride};
use super::walk::Shape;
use crate::OpenError::{self, Malformed};
use crate::envelope::{Fields, array_at};

/// Passes only if the nodes fill the image, each symbol has a value, and each slot leads forward to
/// the start of a node. Every node but the root must also have a label, so that a lookup takes no
/// more steps than its name has bytes.
pub(super) fn nodes(image: &[u8], header: &Header) -> Result<(), OpenError> {
    let shape = Shape::of(header);
    let end = image.len() - PADDING;
    if shape.root >= end || u32::try_from(end).is_err() {
        return Err(Malformed("size"));
    }
    let (mut starts, mut targets) = (Offsets::below(end), Offsets::below(end));
    let mut at = shape.root;
    while at < end {
        starts.insert(at);
        let head = Head::read(array_at(image, at), shape.symbol_mask);
        let unlabelled = head.label == 0 && at != shape.root;
        if unlabelled || !head.stride.is_valid() || head.symbol.index() > header.values {
            return Err(Malformed("node"));
        }
        let mut fields = Fields(&image[at..end]);
        at += fields.bytes(usize::from(shape.head_size) + head.label)?.len();
        if head.stride == Stride::LEAF {
            continue;
        }
        let fork = Fork { start: at, slots: fields.u32()? };
        if !(1..=fields.0.len() / 4).contains(&(fork.slots as usize)) || fork.end() > end {
            return Err(Malformed("fork"));
        }
        at = fork.end();
        for &slot in image[fork.slot(0)..at].as_chunks().0 {
            match u32::from_le_bytes(slot) as usize {
                child if (at..end).contains(&child) => targets.insert(child),
                _ => return Err(Malformed("offset")),
            }
        }
    }
    if targets.is_subset(&starts) { Ok(()) } else { Err(Malformed("offset")) }
}

/// A set of offsets, as bits.
struct Offsets(Vec<u64>);

impl Offsets {
    fn below(end: usize) -> Self {
        Self(vec![0; end.div_ceil(64)])
    }

    fn insert(&mut self, offset: usize) {
        self.0[offset / 64] |= 1 << (offset % 64);
    }

    fn is_subset(&self, other: &Self) -> bool {
        self.0.iter().zip(&other.0).all(|(ours, theirs)| ours & !theirs == 0)
    }
}
