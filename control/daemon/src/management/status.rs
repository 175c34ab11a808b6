//! `status/general` and `cs/info`.

use std::time::UNIX_EPOCH;

use oche_formats::report::{Cache, Traffic};
use oche_wire::management::dataset;

use super::errands::{Errand, Fetched};

pub(super) fn unix_ms() -> u64 {
    UNIX_EPOCH.elapsed().map_or(0, |time| time.as_millis() as u64)
}

pub(super) fn packets(received: &Traffic, sent: &Traffic) -> [u64; 6] {
    [received.interests, received.data, received.nacks, sent.interests, sent.data, sent.nacks]
}

pub(super) fn general() -> Errand {
    Box::new(|engine| {
        let (status, now_ms) = (engine.status()?, unix_ms());
        let general = dataset::General {
            version: concat!("oche-", env!("CARGO_PKG_VERSION")),
            started_ms: now_ms.saturating_sub(status.uptime_s * 1000),
            now_ms,
            names: status.table.map_or(0, |table| table.entries),
            prefixes: status.prefixes,
            pending: status.pending,
            cached: status.cache.entries,
            packets: packets(&status.received, &status.sent),
            satisfied: status.satisfied,
            unsatisfied: status.unsatisfied,
        };
        Ok(Fetched::Dataset(general.encode()))
    })
}

pub(super) fn cache() -> Errand {
    Box::new(|engine| {
        let Cache { capacity, entries, hits, misses, .. } = engine.status()?.cache;
        Ok(Fetched::Dataset(dataset::cache(capacity, entries, hits, misses)))
    })
}
