//! The uncompressed routes, which are kept because compression forgets what a change must restore.
//!
//! They are a sorted list that never changes, which a rebuild on another thread can share, and the
//! changes made since.

use std::collections::BTreeMap;
use std::ops::{Bound, Range};
use std::sync::Arc;

use oche_wire::Name;

use super::ClassId;
use crate::name_list::NameList;

/// The prefixes that the name table was built from.
#[derive(Debug, Default)]
pub(super) struct Sorted {
    names: NameList,
    classes: Vec<ClassId>,
}

impl Sorted {
    pub fn get(&self, prefix: Name<'_>) -> Option<ClassId> {
        let index = self.names.lower_bound(prefix);
        self.classes.get(index).copied().filter(|_| self.names.bytes(index) == prefix.as_bytes())
    }

    /// The indexes of the prefixes that lie under `top`, without itself.
    pub fn below(&self, top: Name<'_>) -> Range<usize> {
        let start = self.names.partition_point(0, |bytes| bytes <= top.as_bytes());
        start..self.names.partition_point(start, |bytes| bytes.starts_with(top.as_bytes()))
    }

    pub fn in_class(&self, among: Range<usize>, class: ClassId) -> impl Iterator<Item = Name<'_>> {
        among.filter(move |&index| self.classes[index] == class).map(|index| self.names.name(index))
    }
}

impl<'a> FromIterator<(Name<'a>, ClassId)> for Prefixes {
    /// From prefixes in order.
    fn from_iter<I: IntoIterator<Item = (Name<'a>, ClassId)>>(prefixes: I) -> Self {
        let mut sorted = Sorted::default();
        for (prefix, class) in prefixes {
            sorted.names.push(prefix);
            sorted.classes.push(class);
        }
        Self { settled: Arc::new(sorted), changes: BTreeMap::new() }
    }
}

/// A sorted map from prefixes to classes. A clone costs only as much as the changes.
#[derive(Clone, Debug, Default)]
pub(super) struct Prefixes {
    settled: Arc<Sorted>,
    /// By encoded name. `None` removes a settled prefix. No change repeats what is settled.
    changes: BTreeMap<Box<[u8]>, Option<ClassId>>,
}

fn name(key: &[u8]) -> Name<'_> {
    Name::from_bytes(key).expect("keys are whole names")
}

fn present((prefix, class): (Name<'_>, Option<ClassId>)) -> Option<(Name<'_>, ClassId)> {
    Some((prefix, class?))
}

impl Prefixes {
    pub fn get(&self, prefix: Name<'_>) -> Option<ClassId> {
        self.changes.get(prefix.as_bytes()).copied().unwrap_or_else(|| self.settled.get(prefix))
    }

    /// Gives the prefix's former class.
    pub fn set(&mut self, prefix: Name<'_>, class: Option<ClassId>) -> Option<ClassId> {
        let settled = self.settled.get(prefix);
        let change = if class == settled {
            self.changes.remove(prefix.as_bytes())
        } else {
            self.changes.insert(prefix.as_bytes().into(), class)
        };
        change.unwrap_or(settled)
    }

    pub fn settled(&self) -> &Sorted {
        &self.settled
    }

    /// The prefixes that are not as they were settled, in order.
    pub fn changed(&self) -> impl ExactSizeIterator<Item = Name<'_>> {
        self.changes.keys().map(|key| name(key))
    }

    /// The prefixes that `name` lies under, shortest first.
    pub fn matching<'n>(&self, name: Name<'n>) -> impl Iterator<Item = (Name<'n>, ClassId)> {
        name.prefixes().filter_map(|prefix| Some((prefix, self.get(prefix)?)))
    }

    /// `top` and all that lies under it, in order.
    pub fn under<'a>(&'a self, top: Name<'a>) -> impl Iterator<Item = (Name<'a>, ClassId)> {
        self.merged(top).take_while(move |next| top.is_prefix_of(next.0)).filter_map(present)
    }

    /// The prefixes that are not less than `first`, in order.
    pub fn starting_at<'a>(&'a self, first: Name<'a>) -> impl Iterator<Item = (Name<'a>, ClassId)> {
        self.merged(first).filter_map(present)
    }

    fn merged<'a>(&'a self, first: Name<'a>) -> impl Iterator<Item = (Name<'a>, Option<ClassId>)> {
        let Sorted { names, classes } = &*self.settled;
        let settled = names.lower_bound(first)..names.len();
        let mut settled = settled.map(|index| (names.name(index), Some(classes[index]))).peekable();
        let changes =
            self.changes.range::<[u8], _>((Bound::Included(first.as_bytes()), Bound::Unbounded));
        let mut changes = changes.map(|(key, &class)| (name(key), class)).peekable();
        std::iter::from_fn(move || {
            let Some(&(changed, _)) = changes.peek() else {
                return settled.next();
            };
            settled.next_if(|next| next.0 < changed).or_else(|| {
                settled.next_if(|next| next.0 == changed);
                changes.next()
            })
        })
    }

    /// Whether the two have the same settled list, as a clone does until either is replaced.
    pub fn shares_base(&self, other: &Self) -> bool {
        Arc::ptr_eq(&self.settled, &other.settled)
    }

    /// Keeps this map's content, but as changes to `settled`, which came from its clone `earlier`.
    pub fn rebase(&mut self, earlier: &Self, mut settled: Self) {
        // A change that has been undone since is listed only in the clone.
        for prefix in earlier.changed().chain(self.changed()) {
            settled.set(prefix, self.get(prefix));
        }
        *self = settled;
    }
}
