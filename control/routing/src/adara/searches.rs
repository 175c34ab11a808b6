//! The discoveries that this router started: their retries, and the limit on their rate.

use std::collections::BTreeMap;
use std::time::Duration;

use oche_wire::{FaceId, Name, NameBuf};

use super::Discovery;
use crate::Time;

/// The most discoveries at once. Beyond that, the face that has the most gives one up, and must ask
/// again later.
const MOST: usize = 64;
/// The paper's two retries follow the first request.
const ATTEMPTS: u32 = 3;

/// Allows a steady rate, and a second's worth at once.
#[derive(Clone, Copy, Default)]
pub(super) struct Pace {
    paid_until: Time,
}

impl Pace {
    fn opens_at(self, rate: u32) -> Time {
        (self.paid_until + Duration::from_secs(1) / rate).saturating_sub(Duration::from_secs(1))
    }

    pub fn allows(&mut self, now: Time, rate: u32) -> bool {
        let is_open = self.opens_at(rate) <= now;
        if is_open {
            self.paid_until = self.paid_until.max(now) + Duration::from_secs(1) / rate;
        }
        is_open
    }
}

#[derive(Clone, Copy)]
struct Search {
    asker: FaceId,
    wanted: u64,
    attempts: u32,
    due: Time,
}

pub(super) enum Step {
    Ask { key: NameBuf, wanted: u64, is_retry: bool },
    GiveUp(NameBuf),
}

#[derive(Default)]
pub(super) struct Searches {
    searches: BTreeMap<NameBuf, Search>,
    pace: Pace,
}

impl Searches {
    pub fn start(&mut self, now: Time, asker: FaceId, key: Name<'_>, wanted: u64) {
        let key = key.to_buf();
        if self.searches.contains_key(&key) {
            return;
        }
        if self.searches.len() >= MOST {
            let loads = self.loads();
            let own = loads.get(&asker).copied().unwrap_or(0);
            let heavier = self.searches.iter().filter(|(_, search)| loads[&search.asker] > own);
            let most = heavier.max_by_key(|(_, it)| (loads[&it.asker], it.attempts));
            let Some(most) = most.map(|(key, _)| key.clone()) else { return };
            self.searches.remove(&most);
        }
        self.searches.insert(key, Search { asker, wanted, attempts: 0, due: now });
    }

    /// How many each face has.
    fn loads(&self) -> BTreeMap<FaceId, usize> {
        let mut loads = BTreeMap::new();
        self.searches.values().for_each(|search| *loads.entry(search.asker).or_default() += 1);
        loads
    }

    /// Ends those that a route answers.
    pub fn finish(&mut self, prefix: Name<'_>, sequence: u64) {
        self.searches
            .retain(|key, search| search.wanted > sequence || !prefix.is_prefix_of(key.as_name()));
    }

    pub fn deadline(&self, discovery: &Discovery) -> Option<Time> {
        let first = self.searches.values().map(|search| search.due).min()?;
        Some(first.max(self.pace.opens_at(discovery.rate)))
    }

    /// The next thing that is due. The face that asks for least goes first. First requests go before
    /// retries, which are mostly for names that nobody has.
    pub fn step(&mut self, now: Time, discovery: &Discovery) -> Option<Step> {
        let loads = self.loads();
        let due = self.searches.iter_mut().filter(|(_, search)| search.due <= now);
        let (key, search) = due.min_by_key(|(_, it)| {
            (it.attempts < ATTEMPTS, loads[&it.asker], it.attempts, it.due)
        })?;
        let (key, Search { wanted, attempts, .. }) = (key.clone(), *search);
        if attempts == ATTEMPTS {
            self.searches.remove(&key);
            return Some(Step::GiveUp(key));
        }
        self.pace.allows(now, discovery.rate).then(|| {
            (search.attempts, search.due) = (attempts + 1, now + discovery.wait * (1 << attempts));
            Step::Ask { key, wanted, is_retry: attempts > 0 }
        })
    }
}
