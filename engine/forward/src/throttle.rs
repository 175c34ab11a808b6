use crate::Millis;

/// Allows so many events in each second.
pub(crate) struct Throttle {
    per_second: u32,
    second: Millis,
    used: u32,
}

impl Throttle {
    pub fn new(per_second: u32) -> Self {
        Self { per_second, second: 0, used: 0 }
    }

    pub fn allows(&mut self, now: Millis) -> bool {
        if self.second != now / 1000 {
            (self.second, self.used) = (now / 1000, 0);
        }
        self.used = self.used.saturating_add(1);
        self.used <= self.per_second
    }
}
