//! When each unreachable router is to be forgotten.

use std::collections::{BTreeMap, BTreeSet};

use oche_wire::AnchorId;

use crate::Time;

#[derive(Clone, Default, Hash)]
pub(crate) struct Expiries {
    by_router: BTreeMap<AnchorId, Time>,
    by_time: BTreeSet<(Time, AnchorId)>,
}

impl Expiries {
    /// Starts a router's timer unless it is running, or with `None` stops it.
    pub fn set(&mut self, router: AnchorId, expiry: Option<Time>) {
        if let Some(expiry) = expiry {
            self.by_time.insert((*self.by_router.entry(router).or_insert(expiry), router));
        } else if let Some(expiry) = self.by_router.remove(&router) {
            self.by_time.remove(&(expiry, router));
        }
    }

    pub fn deadline(&self) -> Option<Time> {
        self.by_time.first().map(|(expiry, _)| *expiry)
    }

    /// One router whose time has come.
    pub fn pop(&mut self, now: Time) -> Option<AnchorId> {
        let (_, router) = *self.by_time.first().filter(|(expiry, _)| *expiry <= now)?;
        self.set(router, None);
        Some(router)
    }
}
