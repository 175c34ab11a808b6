//! A node's bytes.
//!
//! ```text
//! every node   label length u8 | stride u8 | symbol [1 to 4] | label
//! then a fork  slots u32 | pilot u16 × (slots / 4 + 1) | child offset u32 × slots
//! ```
//!
//! The symbol answers for every name that matches the label and no child, so it is the node's `#`.

use crate::rows::Symbol;

/// The longest label. A longer run of bytes becomes a chain of nodes.
pub(super) const MAX_LABEL: usize = u8::MAX as usize;

/// Zeros after the last node, so that any node's head can be read as one word.
pub(super) const PADDING: usize = 8;

/// The most bytes that a fork hashes.
pub(super) const MAX_KEY: usize = 16;

/// The fields before a label.
#[derive(Clone, Copy)]
pub(super) struct Head {
    pub label: usize,
    pub stride: Stride,
    pub symbol: Symbol,
}

impl Head {
    /// The bytes before the symbol.
    pub const FIXED: usize = 2;

    #[inline(always)]
    pub fn read(bytes: [u8; PADDING], symbol_mask: u32) -> Self {
        let word = u64::from_le_bytes(bytes);
        Self {
            label: usize::from(word as u8),
            stride: Stride(word as u32 >> 8 & 0xff),
            symbol: Symbol((word >> 16) as u32 & symbol_mask),
        }
    }

    pub fn write(self, image: &mut Vec<u8>, symbol_width: usize) {
        image.extend([self.label as u8, self.stride.0 as u8]);
        image.extend(&self.symbol.0.to_le_bytes()[..symbol_width]);
    }
}

/// How many of a name's next bytes choose the child: its *key*.
///
/// The low bits are a count. With the top bit set, the last byte so counted is a TLV-LENGTH, and is
/// added. A key is at most [`MAX_KEY`] bytes. Every child's label starts with its whole key.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(super) struct Stride(u32);

impl Stride {
    /// The node has no children.
    pub const LEAF: Self = Self(0);
    /// A whole component.
    pub const COMPONENT: Self = Self(Self::PLUS_LENGTH | 2);
    /// The rest of a component whose type all the children share.
    pub const AFTER_TYPE: Self = Self(Self::PLUS_LENGTH | 1);

    const PLUS_LENGTH: u32 = 0x80;

    /// The same number of bytes for every name.
    pub fn fixed(bytes: usize) -> Self {
        Self(bytes.min(MAX_KEY) as u32)
    }

    pub fn is_valid(self) -> bool {
        self.0 as usize <= MAX_KEY || self == Self::COMPONENT || self == Self::AFTER_TYPE
    }

    /// Whether the whole key lies in `rest`, so that anything longer has the same one.
    pub fn fits(self, rest: &[u8]) -> bool {
        self.reach(rest).min(MAX_KEY) <= rest.len()
    }

    /// The length of the key that starts `rest`, before it is cut to [`MAX_KEY`].
    #[inline(always)]
    pub fn reach(self, rest: &[u8]) -> usize {
        let length = rest.get(self.0 as usize >> 1 & 1).map_or(0, |&length| u32::from(length));
        ((self.0 & !Self::PLUS_LENGTH) + length * (self.0 / Self::PLUS_LENGTH)) as usize
    }
}

/// Where the parts of a fork lie in the image.
#[derive(Clone, Copy)]
pub(super) struct Fork {
    pub start: usize,
    pub slots: u32,
}

impl Fork {
    #[inline(always)]
    pub fn buckets(slots: u32) -> u32 {
        slots / 4 + 1
    }

    #[inline(always)]
    pub fn pilot(self, bucket: u32) -> usize {
        self.start + 4 + 2 * bucket as usize
    }

    #[inline(always)]
    pub fn slot(self, slot: u32) -> usize {
        self.pilot(Self::buckets(self.slots)) + 4 * slot as usize
    }

    pub fn end(self) -> usize {
        self.slot(self.slots)
    }
}
