//! The clock by which routes expire.

use std::time::Duration;

use nix::time::ClockId;

/// The time since the host started. Unlike an `Instant`, it means the same to the next control.
pub(crate) fn now() -> Duration {
    ClockId::CLOCK_MONOTONIC.now().expect("Linux has a monotonic clock").into()
}
