//! The paper's pending request table, PRT.

use std::collections::{BTreeMap, BTreeSet, VecDeque};
use std::time::Duration;

use oche_wire::{AnchorId, FaceId, Name, NameBuf};

use super::message::Request;
use crate::Time;

/// How long a request is remembered. It is more than a reply takes.
const LIFETIME: Duration = Duration::from_secs(4);

#[derive(Default)]
struct Entry {
    /// The paper's precursor neighbours.
    faces: BTreeSet<FaceId>,
    wanted: u64,
    /// Until then a request can wait behind the last one that was forwarded.
    merges_until: Time,
    has_merged: bool,
    expires: Time,
}

#[derive(Default)]
pub(super) struct Pending {
    entries: BTreeMap<NameBuf, Entry>,
    seen: BTreeSet<(AnchorId, u64)>,
    arrivals: VecDeque<(Time, (AnchorId, u64), NameBuf)>,
}

impl Pending {
    pub fn has_seen(&self, request: &Request<'_>) -> bool {
        self.seen.contains(&(request.origin, request.id))
    }

    pub fn see(&mut self, now: Time, request: &Request<'_>) {
        self.seen.insert((request.origin, request.id));
        self.arrivals.push_back((
            now + LIFETIME,
            (request.origin, request.id),
            request.key.to_buf(),
        ));
    }

    /// Algorithm 26: notes who asked, and says whether the request is aggregated. One from no face
    /// is this router's own, and never is.
    ///
    /// The paper passes a retry on only where its origin is known, so it would stop behind the same
    /// unanswered request one hop further on. Here a retry says that it is one, and always passes.
    pub fn aggregate(
        &mut self,
        now: Time,
        from: Option<FaceId>,
        request: &Request<'_>,
        window: Duration,
    ) -> bool {
        let entry = self.entries.entry(request.key.to_buf()).or_default();
        entry.faces.extend(from);
        entry.expires = now + LIFETIME;
        let is_covered = now < entry.merges_until && request.wanted <= entry.wanted;
        let merges = is_covered && from.is_some() && !request.is_retry;
        entry.has_merged |= merges;
        if !merges {
            (entry.wanted, entry.merges_until) = (entry.wanted.max(request.wanted), now + window);
        }
        merges
    }

    /// Algorithm 27: ends the requests that a route answers, and returns the faces that they came
    /// from. A router that was not designated answers only where it aggregated, since a request
    /// that it passed on is answered along another path.
    pub fn answer(
        &mut self,
        prefix: Name<'_>,
        sequence: u64,
        designated: bool,
    ) -> BTreeSet<FaceId> {
        let under = self.entries.range(prefix.to_buf()..);
        let answered: Vec<_> = under
            .take_while(|(key, _)| prefix.is_prefix_of(key.as_name()))
            .filter(|(_, entry)| entry.wanted <= sequence && (designated || entry.has_merged))
            .map(|(key, _)| key.clone())
            .collect();
        answered.iter().filter_map(|key| self.entries.remove(key)).flat_map(|e| e.faces).collect()
    }

    pub fn deadline(&self) -> Option<Time> {
        self.arrivals.front().map(|&(due, ..)| due)
    }

    pub fn expire(&mut self, now: Time) {
        while let Some((_, id, key)) = self.arrivals.pop_front_if(|(due, ..)| *due <= now) {
            self.seen.remove(&id);
            if self.entries.get(&key).is_some_and(|entry| entry.expires <= now) {
                self.entries.remove(&key);
            }
        }
    }
}
