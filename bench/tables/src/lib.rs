//! What `oche table import`, `oche table experiment` and `oche bench lookup` do.
//!
//! **This crate is internal to oche.** The tables themselves are in `oche-tables`.

pub mod baseline;
pub mod experiment;
pub mod import;
pub mod lookup;
pub mod names;
mod race;

/// Told what long work is doing.
pub type Progress<'a> = &'a dyn Fn(&str);
