//! Shared regions, and checked spans of them.
#![allow(unsafe_code)]

use std::os::fd::{AsFd, OwnedFd};

use memmap2::{MmapOptions, MmapRaw};
pub(crate) use oche_prefetch::CACHE_LINE;
use rustix::fs::{self, MemfdFlags, SealFlags};

use crate::Error;
use crate::guard::Guard;

/// Offsets have 32 bits, so no more than this of a region can be used.
const LARGEST: u64 = 1 << 32;
const HUGE_PAGE: u64 = 2 << 20;

/// One mapped file.
pub(crate) struct Region {
    /// Before the mapping, so that it is dropped first.
    guard: Guard,
    map: MmapRaw,
}

impl Region {
    /// Makes a region of at least this size, on huge pages if there are any, and returns its file.
    pub fn create(size: u64) -> Result<(Self, OwnedFd), Error> {
        if size > LARGEST {
            return Err(Error::Settings("the rings and buffers of a port take at most 4 GiB"));
        }
        let size = size.next_multiple_of(HUGE_PAGE);
        let create = |flags| {
            let flags = flags | MemfdFlags::CLOEXEC | MemfdFlags::ALLOW_SEALING;
            let file = fs::memfd_create("oche-memif", flags)?;
            fs::ftruncate(&file, size)?;
            fs::fcntl_add_seals(&file, SealFlags::SHRINK)?;
            Ok((Self::map(&file, size)?, file))
        };
        create(MemfdFlags::HUGETLB | MemfdFlags::HUGE_2MB)
            .or_else(|_: Error| create(MemfdFlags::empty()))
    }

    /// Maps the start of a peer's file. It must be memory, or a page fault could wait for a disk.
    pub fn map(file: impl AsFd, size: u64) -> Result<Self, Error> {
        let (system, file) = (fs::fstatfs(&file)?, file.as_fd());
        if ![libc::TMPFS_MAGIC, libc::HUGETLBFS_MAGIC].contains(&(system.f_type as _)) {
            return Err(Error::Violation("shared a file that is not in memory"));
        }
        if size == 0 || size > fs::fstat(file)?.st_size as u64 {
            return Err(Error::Violation("stated a size that its region does not have"));
        }
        // A mapping of huge pages can be replaced and removed only in whole pages.
        let length = size.min(LARGEST).next_multiple_of(system.f_bsize as u64);
        let map = MmapOptions::new().len(length as usize).map_raw(&file)?;
        // SAFETY: the guard is dropped before the mapping, which is reached only through spans.
        Ok(Self { guard: unsafe { Guard::new(map.as_mut_ptr(), map.len()) }?, map })
    }

    pub fn size(&self) -> u64 {
        self.map.len() as u64
    }

    /// Whether the peer has taken some of it away.
    pub fn is_lost(&self) -> bool {
        self.guard.is_lost()
    }

    /// These bytes, if they all lie inside.
    #[inline(always)]
    pub fn span(&self, offset: u32, length: u32) -> Option<Extent> {
        let start = self.map.as_mut_ptr().wrapping_add(offset as usize);
        (u64::from(offset) + u64::from(length) <= self.size())
            .then_some(Extent { start, length: length as usize })
    }
}

/// Bytes inside a region. Whoever uses one must keep the region.
#[derive(Clone, Copy)]
pub(crate) struct Extent {
    pub start: *mut u8,
    pub length: usize,
}

// SAFETY: a span is an address in memory that every thread, and another process, may use.
unsafe impl Send for Extent {}

impl Extent {
    pub const EMPTY: Self = Self { start: std::ptr::dangling_mut(), length: 0 };
}

/// Copies a packet. A small one takes the same four moves whatever its length, where `memcpy` would
/// branch on a length that changes with every name.
///
/// # Safety
/// As for [`std::ptr::copy_nonoverlapping`].
#[inline(always)]
pub(crate) unsafe fn copy(from: *const u8, to: *mut u8, length: usize) {
    const MOVE: usize = 32;
    // SAFETY: no move starts later than `last`, so each ends within `length`.
    unsafe {
        match length.checked_sub(MOVE).filter(|&last| last <= 3 * MOVE) {
            Some(last) => [0, last.min(MOVE), last.min(2 * MOVE), last]
                .into_iter()
                .for_each(|at| to.add(at).copy_from_nonoverlapping(from.add(at), MOVE)),
            None => to.copy_from_nonoverlapping(from, length),
        }
    }
}
