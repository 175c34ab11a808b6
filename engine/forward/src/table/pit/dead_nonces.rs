//! The Interests that were lately forwarded and are no longer pending.
//!
//! Among oche routers the distance rule stops loops. A loop through other forwarders shows only by
//! its Nonce, and may take longer than the Interest stays pending.

use crate::Millis;

/// As in NFD.
const LIFETIME: Millis = 6000;
const SLOTS: usize = 1 << 15;

/// A slot holds a fingerprint and an expiry. A newer Interest overwrites an older one.
#[derive(Default)]
pub(crate) struct DeadNonces {
    slots: Vec<(u64, Millis)>,
    all_expire: Millis,
}

impl DeadNonces {
    pub fn insert(&mut self, name_hash: u64, nonce: [u8; 4], now: Millis) {
        if self.slots.is_empty() {
            self.slots = vec![(0, 0); SLOTS];
        }
        let (index, fingerprint) = locate(name_hash, nonce);
        self.all_expire = now + LIFETIME;
        self.slots[index] = (fingerprint, self.all_expire);
    }

    #[inline]
    pub fn contains(&self, name_hash: u64, nonce: [u8; 4], now: Millis) -> bool {
        now < self.all_expire && {
            let (index, fingerprint) = locate(name_hash, nonce);
            self.slots[index].0 == fingerprint && now < self.slots[index].1
        }
    }
}

#[inline]
fn locate(name_hash: u64, nonce: [u8; 4]) -> (usize, u64) {
    let mixed =
        (name_hash ^ u64::from(u32::from_ne_bytes(nonce))).wrapping_mul(0x9e37_79b9_7f4a_7c15);
    ((mixed >> (64 - SLOTS.ilog2())) as usize, mixed)
}
