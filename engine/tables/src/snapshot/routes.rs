//! The hops of each route, as the engine keeps them.

use std::ops::Range;
use std::sync::Arc;

use super::anchors::Anchors;
use super::image::{Layer, Row};
use super::{Hop, RouteId};
use crate::OpenError;

/// A base, or a base with a patch over it.
#[derive(Debug)]
pub(super) struct Routes {
    /// For each route, a part of `shared` or of `own`, which is numbered after it.
    spans: Vec<Range<u32>>,
    shared: Arc<[Hop]>,
    own: Vec<Hop>,
    /// The base's routes keep their fallbacks. Those of the patch's new ones come after them.
    fallbacks: Arc<[RouteId]>,
    more_fallbacks: Vec<RouteId>,
    pub anchors: Arc<Anchors>,
}

impl Routes {
    pub fn base(layer: Layer) -> Result<Self, OpenError> {
        let empty = Self {
            spans: vec![Range::default()],
            shared: Arc::default(),
            own: Vec::new(),
            fallbacks: Arc::new([RouteId::default()]),
            more_fallbacks: Vec::new(),
            anchors: Arc::new(Anchors::index(Vec::new())),
        };
        let mut base = empty.patched(layer)?;
        base.shared = std::mem::take(&mut base.own).into();
        let more = std::mem::take(&mut base.more_fallbacks);
        base.fallbacks = base.fallbacks.iter().copied().chain(more).collect();
        Ok(base)
    }

    /// Only the spans of a base are copied, so that a lookup need not ask the patch first.
    pub fn patched(&self, Layer { rows, hops, anchors }: Layer) -> Result<Self, OpenError> {
        let (mut spans, mut more_fallbacks) = (self.spans.clone(), Vec::new());
        for Row { route, fallback, span } in rows {
            let (id, shared) = (route.0 as usize, self.shared.len());
            let end = if (span.start as usize) < shared { shared } else { shared + hops.len() };
            if fallback.0 >= route.0 || id > spans.len() || span.end as usize > end {
                return Err(OpenError::Malformed("route"));
            } else if id < spans.len() {
                spans[id] = span;
            } else {
                spans.push(span);
                more_fallbacks.push(fallback);
            }
        }
        Ok(Self {
            spans,
            shared: self.shared.clone(),
            own: hops,
            fallbacks: self.fallbacks.clone(),
            more_fallbacks,
            anchors: anchors.map_or_else(|| self.anchors.clone(), |it| Anchors::index(it).into()),
        })
    }

    pub fn has(&self, route: RouteId) -> bool {
        (route.0 as usize) < self.spans.len()
    }

    #[inline]
    pub fn hops(&self, route: RouteId) -> &[Hop] {
        let Some(span) = self.spans.get(route.0 as usize) else { return &[] };
        let (start, end, shared) = (span.start as usize, span.end as usize, self.shared.len());
        self.shared.get(start..end).unwrap_or_else(|| &self.own[start - shared..end - shared])
    }

    pub fn fallback(&self, route: RouteId) -> RouteId {
        let mut all = self.fallbacks.iter().chain(&self.more_fallbacks);
        all.nth(route.0 as usize).copied().unwrap_or_default()
    }
}
