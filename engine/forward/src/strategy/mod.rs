//! Which hops an Interest takes.

pub(crate) mod next_hops;
