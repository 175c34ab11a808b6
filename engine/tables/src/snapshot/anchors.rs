//! The way to each anchor: what the RAMP paper calls the FAB.

use std::collections::hash_map::Entry;
use std::ops::Range;

use ahash::AHashMap;
use oche_wire::{AnchorId, FaceId};

use super::Hop;

/// Hops by anchor, each anchor's nearest first.
#[derive(Debug)]
pub(super) struct Anchors {
    hops: Vec<Hop>,
    spans: AHashMap<AnchorId, Range<usize>>,
}

/// Whether a class's hops are the branches of a multicast tree.
pub(super) fn is_tree(hops: &[Hop]) -> bool {
    hops.first().is_some_and(|hop| hop.face == FaceId::TREE)
}

impl Anchors {
    pub fn index(hops: Vec<Hop>) -> Self {
        let (mut spans, mut start) = (AHashMap::new(), 0);
        for same in hops.chunk_by(|a, b| a.anchor == b.anchor) {
            spans.insert(same[0].anchor, start..start + same.len());
            start += same.len();
        }
        Self { hops, spans }
    }

    #[inline]
    pub fn towards(&self, anchor: AnchorId) -> &[Hop] {
        self.spans.get(&anchor).map_or(&[], |span| &self.hops[span.clone()])
    }
}

/// How many classes have each hop to an anchor other than this router.
#[derive(Debug, Default)]
pub(super) struct Census {
    counts: AHashMap<Hop, u32>,
    /// Whether a hop has come or gone since this was last cleared.
    pub has_changed: bool,
}

impl Census {
    /// Counts a class's new hops in place of its old ones.
    pub fn replace(&mut self, old: &[Hop], new: &[Hop]) {
        for hop in onward(new) {
            let count = self.counts.entry(hop).or_default();
            self.has_changed |= *count == 0;
            *count += 1;
        }
        for hop in onward(old) {
            if let Entry::Occupied(mut count) = self.counts.entry(hop) {
                *count.get_mut() -= 1;
                if *count.get() == 0 {
                    count.remove();
                    self.has_changed = true;
                }
            }
        }
    }

    /// The least distance by each face to each anchor, in the order of [`Anchors`].
    pub fn hops(&self) -> Vec<Hop> {
        let mut hops: Vec<_> = self.counts.keys().copied().collect();
        hops.sort_unstable_by_key(|hop| (hop.anchor.0, hop.face.0, hop.distance.0));
        hops.dedup_by_key(|hop| (hop.anchor, hop.face));
        hops.sort_by_key(|hop| (hop.anchor.0, hop.distance.0));
        hops
    }
}

fn onward(hops: &[Hop]) -> impl Iterator<Item = Hop> {
    let hops = if is_tree(hops) { &[] } else { hops };
    let onward = hops.iter().filter(|hop| hop.distance.0 > 0 && hop.anchor != AnchorId::UNKNOWN);
    onward.map(|&hop| Hop { is_steered: false, ..hop })
}
