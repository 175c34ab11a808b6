//! `status/general`.

use oche_formats::report::Traffic;
use oche_wire::management::dataset;

use super::errands::{Errand, Fetched};
use crate::clock::unix_ms;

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
