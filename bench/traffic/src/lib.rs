//! oche's demo, and a tap with which tests send any bytes on a link.
//!
//! This crate is internal to oche, and its API is not stable.
#![forbid(unsafe_code)]

pub mod demo;
mod stream;
mod tap;

pub use tap::Tap;
