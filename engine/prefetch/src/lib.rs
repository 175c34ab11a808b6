//! Hints to the processor's cache, for crates that otherwise need no `unsafe`.
//!
//! This crate is internal to oche, and its API is not stable.
#![no_std]
#![allow(unsafe_code)]

/// The bytes that one hint fetches, at least.
pub const CACHE_LINE: usize = 64;

/// Starts fetching the cache line at an address, which need not exist.
#[inline]
pub fn prefetch<T>(_address: *const T) {
    #[cfg(target_arch = "x86_64")]
    // SAFETY: SSE is part of x86-64, and a prefetch of any address neither faults nor reads.
    unsafe {
        use core::arch::x86_64::{_MM_HINT_T0, _mm_prefetch};
        _mm_prefetch::<_MM_HINT_T0>(_address.cast());
    }
    #[cfg(target_arch = "aarch64")]
    // SAFETY: a prefetch of any address neither faults nor reads.
    unsafe {
        core::arch::asm!("prfm pldl1keep, [{}]", in(reg) _address, options(nostack, readonly, preserves_flags));
    }
}

/// Starts taking a cache line from other cores too, so that a store to it need not wait.
#[inline]
pub fn prefetch_to_write<T>(_address: *const T) {
    #[cfg(target_arch = "x86_64")]
    // SAFETY: as above. The intrinsic would give a plain prefetch unless built for a newer CPU.
    unsafe {
        core::arch::asm!("prefetchw [{}]", in(reg) _address, options(nostack, readonly, preserves_flags));
    }
    #[cfg(target_arch = "aarch64")]
    // SAFETY: as above.
    unsafe {
        core::arch::asm!("prfm pstl1keep, [{}]", in(reg) _address, options(nostack, readonly, preserves_flags));
    }
}
