//! When to publish while a neighbour streams prefixes in.
//!
//! Each publication compiles the whole delta, so publishing after every window of a large table
//! would take most of the time in which it could be learned.

use std::time::Duration;

/// Only a payload that is at least this large is part of a stream.
const PAYLOAD: usize = 512;
/// A stream has ended once it has been silent this long.
const PAUSE: Duration = Duration::from_millis(100);
/// So many unpublished prefixes wait for that end, but no longer than this.
const MANY_PREFIXES: usize = 2000;
const LONGEST_WAIT: Duration = Duration::from_secs(5);
/// Fewer prefixes, or ones that had routes and whose traffic may be going astray, wait only this
/// many times what the last publication took.
const REST: u32 = 4;

/// What has changed since the last publication.
#[derive(Clone, Copy, Default)]
pub(crate) struct Unpublished {
    pub prefixes: usize,
    /// Whether any of those had a class before.
    pub has_moved: bool,
    /// Whether traffic needs it now.
    pub is_urgent: bool,
}

#[derive(Default)]
pub(crate) struct Pacing {
    stream_ends: Duration,
    published_at: Duration,
    rest: Duration,
    many_since: Option<Duration>,
}

impl Pacing {
    pub fn received(&mut self, payload_bytes: usize, now: Duration) {
        if payload_bytes >= PAYLOAD {
            self.stream_ends = now + PAUSE;
        }
    }

    pub fn published(&mut self, started: Duration, now: Duration) {
        self.rest = (REST * (now - started)).min(LONGEST_WAIT);
        (self.published_at, self.many_since) = (now, None);
    }

    /// When to publish, if not now.
    pub fn postponed_until(&mut self, changes: Unpublished, now: Duration) -> Option<Duration> {
        let due = if changes.is_urgent || changes.prefixes == 0 {
            now
        } else if changes.prefixes < MANY_PREFIXES {
            self.published_at + self.rest
        } else {
            let wait = if changes.has_moved { self.rest } else { LONGEST_WAIT };
            *self.many_since.get_or_insert(now) + wait
        };
        Some(due.min(self.stream_ends)).filter(|&due| due > now)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    const MS: Duration = Duration::from_millis(1);

    /// Receives a window every 5 ms for 20 s, where publishing takes 50 ms. Gives the share of the
    /// time that went on publishing, and the longest gap between publications.
    fn stream(window: Unpublished, payload_bytes: usize) -> (f64, Duration) {
        let (mut pacing, mut prefixes) = (Pacing::default(), 0);
        let [mut now, mut busy, mut last, mut gap] = [Duration::ZERO; 4];
        while now < 20_000 * MS {
            now += 5 * MS;
            prefixes += window.prefixes;
            pacing.received(payload_bytes, now);
            if pacing.postponed_until(Unpublished { prefixes, ..window }, now).is_none() {
                gap = gap.max(now - last);
                pacing.published(now, now + 50 * MS);
                (now, busy, last, prefixes) = (now + 50 * MS, busy + 50 * MS, now + 50 * MS, 0);
            }
        }
        (busy.div_duration_f64(now), gap.max(now - last))
    }

    #[test]
    fn publishing_takes_at_most_a_fifth_of_a_stream_however_few_prefixes_a_window_holds() {
        for prefixes in [1, 30, 1000, 1999, 5000] {
            for (has_moved, longest) in [(false, 5300 * MS), (true, 420 * MS)] {
                let window = Unpublished { prefixes, has_moved, is_urgent: false };
                let (share, gap) = stream(window, 1400);
                assert!(share < 0.21 && gap < longest, "{prefixes} {has_moved}: {share} {gap:?}");
            }
        }
    }

    #[test]
    fn small_payloads_urgent_changes_and_changes_of_hops_alone_never_wait() {
        let window = |prefixes, is_urgent| Unpublished { prefixes, has_moved: false, is_urgent };
        for (window, bytes) in
            [(window(5000, false), 100), (window(5000, true), 1400), (window(0, false), 1400)]
        {
            assert_eq!(stream(window, bytes).1, 5 * MS);
        }
    }

    #[test]
    fn a_lone_window_is_published_at_once_and_a_table_when_its_stream_ends() {
        let (mut pacing, now) = (Pacing::default(), 9000 * MS);
        pacing.published(Duration::ZERO, 1000 * MS);
        pacing.received(1400, now);
        let changes = |prefixes| Unpublished { prefixes, ..Unpublished::default() };
        assert_eq!(pacing.postponed_until(changes(1000), now), None);
        assert_eq!(pacing.postponed_until(changes(9000), now), Some(now + PAUSE));
        assert_eq!(pacing.postponed_until(changes(9000), now + PAUSE), None);
    }
}
