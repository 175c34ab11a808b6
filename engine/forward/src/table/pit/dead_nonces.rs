//! The Interests that were lately forwarded and are no longer pending.
//!
//! Among oche routers the distance rule stops loops. A loop through other forwarders shows only by
//! its Nonce, and may take longer than the Interest stays pending.

use crate::Millis;
use crate::recent::Recent;

#[derive(Default)]
pub(crate) struct DeadNonces(Recent);

impl DeadNonces {
    pub fn insert(&mut self, name_hash: u64, nonce: [u8; 4], now: Millis) {
        self.0.insert(key(name_hash, nonce), now);
    }

    #[inline]
    pub fn contains(&self, name_hash: u64, nonce: [u8; 4], now: Millis) -> bool {
        self.0.contains(key(name_hash, nonce), now)
    }
}

#[inline]
fn key(name_hash: u64, nonce: [u8; 4]) -> u64 {
    name_hash ^ u64::from(u32::from_ne_bytes(nonce))
}
