//! The clock by which routes expire, and the calendar's.

use std::time::{Duration, UNIX_EPOCH};

use nix::time::ClockId;

/// The time since the host started. Unlike an `Instant`, it means the same to the next control.
pub(crate) fn now() -> Duration {
    ClockId::CLOCK_MONOTONIC.now().expect("Linux has a monotonic clock").into()
}

pub(crate) fn unix_ms() -> u64 {
    UNIX_EPOCH.elapsed().map_or(0, |time| time.as_millis() as u64)
}
