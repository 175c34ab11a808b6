//! The Content Store's memory.

use memmap2::{Advice, MmapMut};

/// Zeroes that cost nothing until they are touched. They lie on huge pages where the kernel allows,
/// because on small ones nearly every search would also miss the TLB.
pub(super) fn zeroes(size: usize) -> MmapMut {
    let memory = MmapMut::map_anon(size).expect("there is address space for the cache");
    // Without them it is only slower.
    let _ = memory.advise(Advice::HugePage);
    memory
}
