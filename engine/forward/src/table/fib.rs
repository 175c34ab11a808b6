//! Single lookups, for the packets that a burst's batched lookup does not serve.

use oche_tables::snapshot::{Hop, Snapshot};
use oche_wire::{AnchorId, Name};

/// A snapshot, or the lack of one, whatever memory it lies in.
pub(crate) trait Fib {
    fn by_name(&self, name: Name<'_>) -> &[Hop];

    /// CCN-RAMP's FAB.
    fn by_anchor(&self, anchor: AnchorId) -> &[Hop];

    /// Whether the name table was left out, and is on its way if this router needs it.
    fn lacks_names(&self) -> bool;
}

impl<B: AsRef<[u8]>> Fib for Option<&Snapshot<B>> {
    fn by_name(&self, name: Name<'_>) -> &[Hop] {
        self.map_or(&[], |snapshot| snapshot.hops(snapshot.lookup(name)))
    }

    #[inline(always)]
    fn by_anchor(&self, anchor: AnchorId) -> &[Hop] {
        self.map_or(&[], |snapshot| snapshot.towards(anchor))
    }

    fn lacks_names(&self) -> bool {
        self.is_some_and(Snapshot::is_partial)
    }
}
