//! Keeping traffic off a link that keeps failing, in the manner of RFC 2439.
//!
//! A failure is always acted on at once. Only the link's return is distrusted, and even then it is
//! used if there is no other way.

use std::time::Duration;

use crate::Time;

/// Each failure adds one to a penalty, which halves in this time.
const HALF_LIFE: Duration = Duration::from_secs(5);
/// Over the first of these a link is damped, until the penalty has fallen to the second.
const DAMP: f64 = 6.0;
const REUSE: f64 = 2.0;
/// So that no link is damped for more than 20 s after its last failure.
const MOST: f64 = 32.0;

/// One link's record.
#[derive(Clone, Copy, Debug, Default)]
pub struct Damping {
    penalty: f64,
    last_failure: Time,
    until: Time,
}

impl Damping {
    /// Notes that the link has failed.
    pub fn fail(&mut self, now: Time) {
        let halvings = now.saturating_sub(self.last_failure).div_duration_f64(HALF_LIFE);
        (self.penalty, self.last_failure) = (MOST.min(self.penalty / halvings.exp2() + 1.0), now);
        if self.penalty > DAMP || now < self.until {
            self.until = now + HALF_LIFE.mul_f64((self.penalty / REUSE).log2().max(0.0));
        }
    }

    /// When the link is trusted again, unless it is now.
    pub fn until(&self, now: Time) -> Option<Time> {
        Some(self.until).filter(|&until| until > now)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_a_link_that_fails_often_is_damped_and_not_for_long() {
        let damped_for = |failures: u32, gap: Duration| {
            let mut damping = Damping::default();
            (1..=failures).for_each(|number| damping.fail(gap * number));
            damping.until(gap * failures).map(|until| (until - gap * failures).as_secs())
        };
        let (quick, slow) = (Duration::from_millis(100), Duration::from_secs(2));
        assert_eq!([damped_for(6, quick), damped_for(1000, slow)], [None; 2]);
        assert_eq!([damped_for(7, quick), damped_for(1000, quick)], [Some(8), Some(20)]);
    }
}
