//! State with no packet in it.

pub(crate) mod cs;
pub(crate) mod fib;
pub(crate) mod groups;
mod intervals;
pub(crate) mod labels;
pub(crate) mod pit;
