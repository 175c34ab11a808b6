//! The way to each anchor: what the RAMP paper calls the FAB.

use std::ops::Range;

use ahash::AHashMap;
use oche_wire::{AnchorId, FaceId};

use super::Hop;

/// Hops by anchor, each anchor's nearest first.
#[derive(Debug)]
pub(super) struct Anchors {
    pub hops: Vec<Hop>,
    spans: AHashMap<AnchorId, Range<usize>>,
}

/// Whether a class's hops are the branches of a multicast tree.
pub(super) fn is_tree(hops: &[Hop]) -> bool {
    hops.first().is_some_and(|hop| hop.face == FaceId::TREE)
}

impl Anchors {
    /// The least distance by each face to each anchor, other than this router, that a class names.
    pub fn of<'a>(classes: impl Iterator<Item = &'a [Hop]>) -> Self {
        let is_onward = |hop: &Hop| hop.distance.0 > 0 && hop.anchor != AnchorId::UNKNOWN;
        let hops = classes.filter(|hops| !is_tree(hops)).flatten().copied();
        let mut hops: Vec<_> = hops.filter(is_onward).collect();
        hops.sort_unstable_by_key(|hop| (hop.anchor.0, hop.face.0, hop.distance.0));
        hops.dedup_by_key(|hop| (hop.anchor, hop.face));
        hops.sort_by_key(|hop| (hop.anchor.0, hop.distance.0));
        Self::index(hops)
    }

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
