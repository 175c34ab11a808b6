//! The routes that management commands have registered.

use std::collections::BTreeSet;
use std::time::Duration;

use ahash::HashMap;
use oche_wire::management::dataset::Route;
use oche_wire::{FaceId, Name, NameBuf};
use serde::{Deserialize, Serialize};

use super::prefix_map::PrefixMap;

/// What tells one prefix's registrations apart.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Deserialize, Serialize)]
pub(crate) struct Holder {
    pub face: u32,
    pub origin: u64,
}

impl Holder {
    /// The origin of a next hop that was given to the FIB, and is no route of the RIB's.
    pub const FIB: u64 = u64::MAX;
}

/// What a registration asked for.
#[derive(Clone, Copy, Debug, Default, Deserialize, Serialize)]
pub(crate) struct Terms {
    pub cost: u64,
    pub flags: u64,
    /// By [`clock::now`](crate::clock::now).
    pub expires: Option<Duration>,
    /// Whether a neighbour made it, under `/localhop/nfd`.
    pub is_remote: bool,
}

#[derive(Default)]
pub(super) struct Registry {
    /// Each list is oldest first.
    by_prefix: PrefixMap<Vec<(Holder, Terms)>>,
    by_face: HashMap<u32, BTreeSet<(NameBuf, Holder)>>,
    by_expiry: BTreeSet<(Duration, NameBuf, Holder)>,
    /// How many there are.
    pub count: usize,
    /// The prefixes whose registrations by leaves have changed, if anyone wants to know.
    pub clients: Option<Vec<NameBuf>>,
}

impl Registry {
    pub fn of(&self, prefix: Name<'_>) -> &[(Holder, Terms)] {
        self.by_prefix.get(prefix).map_or(&[], Vec::as_slice)
    }

    pub fn under<'a>(
        &'a self,
        top: Name<'a>,
    ) -> impl Iterator<Item = (Name<'a>, &'a Vec<(Holder, Terms)>)> {
        self.by_prefix.under(top)
    }

    pub fn on_face(&self, face: FaceId) -> Option<&BTreeSet<(NameBuf, Holder)>> {
        self.by_face.get(&face.0)
    }

    /// The registration that expires first.
    pub fn next_expiry(&self) -> Option<&(Duration, NameBuf, Holder)> {
        self.by_expiry.first()
    }

    /// Adds or renews a registration, or with no terms removes it.
    pub fn set(&mut self, prefix: Name<'_>, holder: Holder, terms: Option<Terms>) {
        if let Some(clients) = self.clients.as_mut().filter(|_| holder.origin == Route::CLIENT) {
            clients.push(prefix.to_buf());
        }
        let mut list = self.by_prefix.set(prefix, None).unwrap_or_default();
        let place = list.iter().position(|each| each.0 == holder);
        self.count = self.count + usize::from(terms.is_some()) - usize::from(place.is_some());
        if let Some(expires) = place.and_then(|place| list.remove(place).1.expires) {
            self.by_expiry.remove(&(expires, prefix.to_buf(), holder));
        }
        let held = self.by_face.entry(holder.face).or_default();
        if let Some(terms) = terms {
            // A renewal keeps its place among equal costs, so traffic stays where it is.
            list.insert(place.unwrap_or(list.len()), (holder, terms));
            held.insert((prefix.to_buf(), holder));
            self.by_expiry.extend(terms.expires.map(|at| (at, prefix.to_buf(), holder)));
        } else {
            held.remove(&(prefix.to_buf(), holder));
            if held.is_empty() {
                self.by_face.remove(&holder.face);
            }
        }
        self.by_prefix.set(prefix, Some(list).filter(|list| !list.is_empty()));
    }
}
