//! Rationing what any face can ask for.

use ahash::AHashMap;
use oche_wire::FaceId;

use crate::Millis;

/// What a face is allowed in a second, even after others have used the shared allowance up.
const FLOOR: u32 = 32;

/// Allows so many events in each second, and never shuts a modest face out.
pub(crate) struct Throttle {
    per_second: u32,
    second: Millis,
    used: u32,
    by_face: AHashMap<FaceId, u32>,
}

impl Throttle {
    pub fn new(per_second: u32) -> Self {
        Self { per_second, second: 0, used: 0, by_face: AHashMap::new() }
    }

    pub fn allows(&mut self, face: FaceId, now: Millis) -> bool {
        if self.second != now / 1000 {
            (self.second, self.used) = (now / 1000, 0);
            self.by_face.clear();
        }
        let own = self.by_face.entry(face).or_default();
        let is_allowed = *own < FLOOR || self.used < self.per_second;
        *own += u32::from(is_allowed);
        self.used += u32::from(is_allowed);
        is_allowed
    }
}
