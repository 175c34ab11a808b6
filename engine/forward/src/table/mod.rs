//! Forwarding's state. A table is given the time, and sends nothing.

pub(crate) mod broken_paths;
pub(crate) mod cs;
pub(crate) mod fib;
pub(crate) mod groups;
mod intervals;
pub(crate) mod labels;
pub(crate) mod pit;
pub(crate) mod unresolved;
