//! Keys for routing.
