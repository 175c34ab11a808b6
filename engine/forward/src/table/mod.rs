//! Forwarding's state. A table is given the time, and sends nothing.

pub(crate) mod broken_paths;
pub(crate) mod choices;
pub(crate) mod cs;
pub(crate) mod fib;
pub(crate) mod groups;
mod intervals;
pub(crate) mod labels;
pub(crate) mod measurements;
pub(crate) mod pit;
pub(crate) mod unresolved;

/// What a table keeps counts once against its face's cap for each this many bytes, and a free entry
/// keeps no more room than this.
const NAME_UNIT: usize = 256;
