//! The strategy choice table: which strategy each prefix has.
//!
//! Routes already say which prefixes are trees, so most routers look here only for an Interest that
//! has no route.

use ahash::AHashMap;
use oche_wire::Name;
use oche_wire::management::strategy::{Kind, Strategy};

/// A name's strategy.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Choice {
    pub strategy: Strategy,
    /// Names that differ in this share none of ASF's measurements.
    pub namespace: u32,
}

impl Choice {
    pub const DEFAULT: Self = Self { strategy: Strategy::new(Kind::BestRoute), namespace: 0 };
}

/// Strategies by prefix. A name that is under none has best-route.
#[derive(Debug, Default)]
pub struct Choices {
    by_prefix: AHashMap<Box<[u8]>, Strategy>,
    /// The sizes that those prefixes have, longest first.
    sizes: Vec<usize>,
}

impl Choices {
    pub(crate) fn of(&self, name: &[u8]) -> Choice {
        let found = self.sizes.iter().find_map(|&size| {
            Some(Choice {
                strategy: *self.by_prefix.get(name.get(..size)?)?,
                namespace: size as u32,
            })
        });
        found.unwrap_or(Choice::DEFAULT)
    }

    pub(crate) fn are_plain(&self) -> bool {
        let plain = [Kind::BestRoute, Kind::Multicast].map(Strategy::new);
        self.by_prefix.values().all(|strategy| plain.contains(strategy))
    }
}

impl<'a> FromIterator<(Name<'a>, Strategy)> for Choices {
    fn from_iter<I: IntoIterator<Item = (Name<'a>, Strategy)>>(choices: I) -> Self {
        let by_prefix: AHashMap<Box<[u8]>, _> =
            choices.into_iter().map(|(prefix, it)| (prefix.as_bytes().into(), it)).collect();
        let mut sizes = Vec::from_iter(by_prefix.keys().map(|prefix| prefix.len()));
        sizes.sort_unstable_by(|a, b| b.cmp(a));
        sizes.dedup();
        Self { by_prefix, sizes }
    }
}
