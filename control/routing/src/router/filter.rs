//! Which prefixes a face accepts.

use oche_wire::{Name, NameBuf};

/// The allowed prefixes in order, with none under another.
#[derive(Clone, PartialEq, Eq, Hash)]
pub(crate) struct Filter(Vec<NameBuf>);

impl Filter {
    pub fn new(allowed: &[NameBuf]) -> Self {
        let mut allowed = allowed.to_vec();
        allowed.sort();
        allowed.dedup_by(|later, kept| kept.as_name().is_prefix_of(later.as_name()));
        Self(allowed)
    }

    /// Names sort by their bytes, so only the last entry that is not after this one can cover it.
    pub fn allows(&self, name: Name<'_>) -> bool {
        let after = self.0.partition_point(|allowed| allowed.as_name() <= name);
        self.0[..after].last().is_some_and(|allowed| allowed.as_name().is_prefix_of(name))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_name_is_allowed_at_or_under_a_listed_prefix() {
        let name = |uri: &str| uri.parse::<NameBuf>().unwrap();
        let filter = Filter::new(&["/a/b", "/c/d", "/a"].map(name));
        let allows = |uri| filter.allows(name(uri).as_name());
        assert_eq!(["/a", "/a/z", "/c/d/e"].map(allows), [true; 3]);
        assert_eq!(["/", "/ab", "/c", "/c/e"].map(allows), [false; 4]);
        assert!(!Filter::new(&[]).allows(Name::ROOT));
    }
}
