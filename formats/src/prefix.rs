//! Which prefixes may be routed, and how far.

use oche_wire::{MAX_PREFIX, Name, SIGNALLING, management};

/// Checks that a route or a registration may have this prefix.
pub fn check_prefix(prefix: Name<'_>) -> Result<(), &'static str> {
    if prefix.as_bytes().len() > MAX_PREFIX {
        Err("the prefix is over the limit of 2,048 bytes")
    } else if SIGNALLING.is_prefix_of(prefix) || management::PREFIX.is_prefix_of(prefix) {
        Err("names under /localhop/oche and /localhost/nfd belong to the router")
    } else {
        Ok(())
    }
}

/// Whether a prefix is under `/localhost` or `/localhop`, and so is never announced.
pub fn is_scoped(prefix: Name<'_>) -> bool {
    Name::LOCALHOST.is_prefix_of(prefix) || Name::LOCALHOP.is_prefix_of(prefix)
}
