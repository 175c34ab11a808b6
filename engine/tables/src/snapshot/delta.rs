//! What has changed since the name table was built, as routes that override it.
//!
//! All that lies under a changed prefix has a new fallback, and some of it was pruned for agreeing
//! with that prefix. So the delta answers for the whole subtree, in one of two ways. It lists a
//! small one. For a large one it holds a *splice*: a map from the name table's answer to the route
//! that has the same classes below the changed prefix, and the new ones from there up.

use std::cmp::Reverse;
use std::collections::BinaryHeap;

use oche_wire::Name;

use super::RouteId;
use super::chains::Chains;
use super::prefixes::Prefixes;

/// Marks a value of the delta as the start of a splice, rather than a route id.
pub(super) const SPLICE: u32 = 1 << 31;

/// Each splice has a word for every route of the name table, so there are few.
const MOST_SPLICES: usize = 8;

/// A subtree is spliced if listing it would fill more than one part in so many of the delta.
const LISTED_SHARE: usize = 32;

#[derive(Default)]
pub(super) struct Delta<'a> {
    pub routes: Vec<(Name<'a>, u32)>,
    /// Every splice, one after another.
    pub splices: Vec<RouteId>,
}

impl<'a> Delta<'a> {
    /// Fails if it would take over `limit` prefixes. `chains` must be those of the name table, and
    /// gains the delta's.
    pub fn of(prefixes: &'a Prefixes, chains: &mut Chains, limit: usize) -> Option<Self> {
        if prefixes.changed().len() > limit {
            return None;
        }
        let known = chains.links().len();
        let mut tops: BinaryHeap<_> = prefixes.changed().map(Reverse).collect();
        let (mut delta, mut listed) = (Self::default(), None::<Name<'_>>);
        while let Some(Reverse(top)) = tops.pop() {
            let is_repeat = delta.routes.last().is_some_and(|last| last.0 == top);
            if is_repeat || listed.is_some_and(|listed| listed.is_prefix_of(top)) {
                continue;
            }
            let route = chains.follow(prefixes.matching(top).map(|(_, class)| class));
            let settled = prefixes.settled();
            let below = settled.below(top);
            if below.len() > limit / LISTED_SHARE
                && delta.splices.len() < MOST_SPLICES * (known + 1)
            {
                let former = chains.follow(top.prefixes().filter_map(|prefix| settled.get(prefix)));
                // The name table cannot tell these from the top, so each answers for itself.
                let hidden = chains.class(former).map(|class| settled.in_class(below, class));
                tops.extend(hidden.into_iter().flatten().take(limit + 1).map(Reverse));
                if tops.len() > limit {
                    return None;
                }
                delta.routes.push((top, SPLICE | delta.splices.len() as u32));
                delta.splices.extend(chains.splice(known, former, route));
            } else {
                listed = Some(top);
                delta.routes.push((top, route.0));
                let below = prefixes.under(top).filter(|&(prefix, _)| prefix != top);
                delta.routes.extend(chains.assign(route, below.take(limit)));
            }
            if delta.routes.len() > limit {
                return None;
            }
        }
        Some(delta)
    }
}
