//! What follows a table's envelope.
//!
//! ```text
//! layout u8 | 0 [3] | seed u64 | prefixes u32 | entries u32 | exceptions u32 | values u32
//! ```

use std::hint::select_unpredictable;

use crate::envelope::{self, Envelope, array_at};
use crate::rows::Symbol;
use crate::{Layout, OpenError};

const ENVELOPE: Envelope = Envelope { magic: *b"ocheNAME", version: 1 };

#[derive(Clone, Copy, Debug)]
pub(crate) struct Header {
    pub layout: Layout,
    pub seed: u64,
    pub prefixes: usize,
    pub entries: usize,
    pub exceptions: usize,
    /// How many distinct values there are.
    pub values: usize,
}

impl Header {
    /// Where the values start.
    pub const END: usize = envelope::SIZE + 28;

    /// An image as far as [`Header::root`].
    pub fn start_image(&self, values: &[u32]) -> Vec<u8> {
        let layout = match self.layout {
            Layout::Exact => 1,
            Layout::Plain => 2,
            Layout::Compact => 3,
            Layout::Succinct => 4,
        };
        let mut image = ENVELOPE.start();
        image.extend([layout, 0, 0, 0]);
        image.extend(self.seed.to_le_bytes());
        let counts = [self.prefixes, self.entries, self.exceptions, self.values];
        image.extend(counts.iter().flat_map(|&count| (count as u32).to_le_bytes()));
        image.extend(values.iter().flat_map(|value| value.to_le_bytes()));
        image
    }

    /// Checks the envelope, the header, and that the values are all there.
    pub fn read(image: &[u8]) -> Result<Self, OpenError> {
        let mut fields = ENVELOPE.open(image)?;
        let layout = match fields.array()? {
            [1, 0, 0, 0] => Layout::Exact,
            [2, 0, 0, 0] => Layout::Plain,
            [3, 0, 0, 0] => Layout::Compact,
            [4, 0, 0, 0] => Layout::Succinct,
            [1..=4, ..] => return Err(OpenError::Malformed("header")),
            [other, ..] => return Err(OpenError::Layout(other)),
        };
        let seed = fields.u64()?;
        let mut count = || fields.u32().map(|count| count as usize);
        let (prefixes, entries, exceptions, values) = (count()?, count()?, count()?, count()?);
        fields.bytes(values.saturating_mul(4))?;
        Ok(Self { layout, seed, prefixes, entries, exceptions, values })
    }

    /// What a symbol stands for.
    #[inline(always)]
    pub fn value(image: &[u8], symbol: Symbol) -> Option<u32> {
        // "No route" reads the end of the header and discards it, which saves a branch.
        let value = u32::from_le_bytes(array_at(image, Self::END - 4 + 4 * symbol.index()));
        select_unpredictable(symbol == Symbol::NO_ROUTE, None, Some(value))
    }

    /// Where the first node starts.
    pub fn root(&self) -> usize {
        Self::END + 4 * self.values
    }

    /// The bytes that a node's symbol takes: the fewest that hold the largest.
    pub fn symbol_width(&self) -> usize {
        self.values.max(1).ilog2() as usize / 8 + 1
    }
}
