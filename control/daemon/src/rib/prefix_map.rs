//! A sorted map from prefixes.

use std::collections::BTreeMap;
use std::ops::Bound;

use oche_wire::Name;

/// Its keys are encoded components, so those under one prefix lie together.
pub(super) struct PrefixMap<T>(BTreeMap<Box<[u8]>, T>);

impl<T> Default for PrefixMap<T> {
    fn default() -> Self {
        Self(BTreeMap::new())
    }
}

impl<T> PrefixMap<T> {
    pub fn get(&self, prefix: Name<'_>) -> Option<&T> {
        self.0.get(prefix.as_bytes())
    }

    /// Returns the former value.
    pub fn set(&mut self, prefix: Name<'_>, value: Option<T>) -> Option<T> {
        match value {
            Some(value) => self.0.insert(prefix.as_bytes().into(), value),
            None => self.0.remove(prefix.as_bytes()),
        }
    }

    /// The value of the longest prefix of `name` that has one.
    pub fn longest_match(&self, name: Name<'_>) -> Option<&T> {
        name.prefixes().filter_map(|prefix| self.get(prefix)).last()
    }

    /// `top` and all that lies under it, in order.
    pub fn under<'a>(&'a self, top: Name<'a>) -> impl Iterator<Item = (Name<'a>, &'a T)> {
        let rest = self.0.range::<[u8], _>((Bound::Included(top.as_bytes()), Bound::Unbounded));
        rest.map(|(key, value)| (Name::from_bytes(key).expect("keys are whole names"), value))
            .take_while(move |(prefix, _)| top.is_prefix_of(*prefix))
    }
}
