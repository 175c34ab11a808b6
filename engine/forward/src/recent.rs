//! Remembering, in a fixed room, what has been seen of late.

use crate::Millis;

/// As for NFD's Dead Nonce List.
const LIFETIME: Millis = 6000;
const SLOTS: usize = 1 << 15;

/// A slot holds a secret hash and an expiry. A newer one overwrites an older.
#[derive(Default)]
pub(crate) struct Recent {
    slots: Vec<(u64, Millis)>,
    all_expire: Millis,
}

impl Recent {
    pub fn insert(&mut self, hash: u64, now: Millis) {
        if self.slots.is_empty() {
            self.slots = vec![(0, 0); SLOTS];
        }
        self.all_expire = now + LIFETIME;
        self.slots[slot(hash)] = (hash, self.all_expire);
    }

    #[inline]
    pub fn contains(&self, hash: u64, now: Millis) -> bool {
        now < self.all_expire && {
            let (known, expires) = self.slots[slot(hash)];
            known == hash && now < expires
        }
    }
}

#[inline]
fn slot(hash: u64) -> usize {
    (hash.wrapping_mul(0x9e37_79b9_7f4a_7c15) >> (64 - SLOTS.ilog2())) as usize
}
