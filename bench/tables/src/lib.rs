//! What `oche table import`, `oche table experiment` and `oche bench lookup` do.
//!
//! **This crate is internal to oche.** The tables themselves are in `oche-tables`.

pub mod baseline;
pub mod experiment;
pub mod hashed;
pub mod import;
pub mod lookup;
pub mod marisa;
pub mod names;
mod race;

use oche_tables::{Name, Table};

/// A table that can be checked and timed beside the others.
pub trait NameTable: Sync {
    /// Writes the value of each name's longest prefix at the same index of `out`.
    fn lookup_batch(&self, names: &[Name<'_>], out: &mut [Option<u32>]);

    /// All that a lookup reads.
    fn bytes(&self) -> usize;
}

impl NameTable for Table {
    fn lookup_batch(&self, names: &[Name<'_>], out: &mut [Option<u32>]) {
        self.lookup_batch(names, out);
    }

    fn bytes(&self) -> usize {
        self.stats().bytes
    }
}

/// Told what long work is doing.
pub type Progress<'a> = &'a dyn Fn(&str);
