//! State that is left out of a router's hash.

use std::hash::{Hash, Hasher};
use std::ops::{Deref, DerefMut};

/// An index, a seed or scratch space: something that decides nothing.
#[derive(Clone, Default)]
pub(crate) struct Unhashed<T>(pub T);

impl<T> Hash for Unhashed<T> {
    fn hash<H: Hasher>(&self, _: &mut H) {}
}

impl<T> Deref for Unhashed<T> {
    type Target = T;

    fn deref(&self) -> &T {
        &self.0
    }
}

impl<T> DerefMut for Unhashed<T> {
    fn deref_mut(&mut self) -> &mut T {
        &mut self.0
    }
}
