//! Surviving a peer that takes its memory away.
//!
//! Touching a mapped page that its file has lost raises SIGBUS. Seals cannot rule that out: VPP
//! and DPDK share unsealed huge pages, and a hole can be punched in a sealed file. So a handler
//! puts private zeroes in place of the whole region, and notes it. The access then succeeds, on
//! bytes that the peer could have written anyway.
#![allow(unsafe_code)]

use std::ffi::{c_int, c_void};
use std::sync::OnceLock;
use std::sync::atomic::Ordering::{Relaxed, SeqCst};
use std::sync::atomic::{AtomicBool, AtomicUsize};

use crate::Error;

struct Guarded {
    is_taken: AtomicBool,
    /// Zero unless `length` is that of a live mapping.
    start: AtomicUsize,
    length: AtomicUsize,
    is_lost: AtomicBool,
}

static ENTRIES: [Guarded; 4096] = [const {
    Guarded {
        is_taken: AtomicBool::new(false),
        start: AtomicUsize::new(0),
        length: AtomicUsize::new(0),
        is_lost: AtomicBool::new(false),
    }
}; _];
static PREVIOUS: OnceLock<libc::sigaction> = OnceLock::new();

/// Watches over one mapping.
pub(crate) struct Guard(&'static Guarded);

impl Guard {
    /// # Safety
    /// The range is a whole mapping that outlives the guard, and whose bytes may change at any time.
    pub unsafe fn new(start: *mut u8, length: usize) -> Result<Self, Error> {
        PREVIOUS.get_or_init(install);
        let entry = ENTRIES.iter().find(|entry| !entry.is_taken.swap(true, SeqCst));
        let entry = entry.ok_or(Error::Unwelcome("too many regions are mapped"))?;
        entry.is_lost.store(false, SeqCst);
        entry.length.store(length, SeqCst);
        entry.start.store(start.expose_provenance(), SeqCst);
        Ok(Self(entry))
    }

    pub fn is_lost(&self) -> bool {
        self.0.is_lost.load(Relaxed)
    }
}

impl Drop for Guard {
    fn drop(&mut self) {
        self.0.start.store(0, SeqCst);
        self.0.is_taken.store(false, SeqCst);
    }
}

fn install() -> libc::sigaction {
    // SAFETY: zeroes are a valid `sigaction`, and the handler has the form that SA_SIGINFO asks for.
    unsafe {
        let [mut action, mut previous] = std::mem::zeroed::<[libc::sigaction; 2]>();
        action.sa_sigaction = on_bus_error as *const () as usize;
        action.sa_flags = libc::SA_SIGINFO | libc::SA_ONSTACK;
        libc::sigaction(libc::SIGBUS, &raw const action, &raw mut previous);
        previous
    }
}

extern "C" fn on_bus_error(signal: c_int, info: *mut libc::siginfo_t, _: *mut c_void) {
    // SAFETY: the kernel passes a valid `siginfo_t`, which for this signal holds an address.
    let address = unsafe { (*info).si_addr() }.addr();
    for entry in &ENTRIES {
        let (start, length) = (entry.start.load(SeqCst), entry.length.load(SeqCst));
        // An entry that another thread is reusing could pair one's start with another's length.
        if start != 0 && address.wrapping_sub(start) < length && entry.start.load(SeqCst) == start {
            let flags = libc::MAP_FIXED | libc::MAP_PRIVATE | libc::MAP_ANONYMOUS;
            let (at, access) =
                (std::ptr::with_exposed_provenance_mut(start), libc::PROT_READ | libc::PROT_WRITE);
            // SAFETY: this replaces exactly the guarded mapping, which the faulting thread keeps.
            if unsafe { libc::mmap(at, length, access, flags | libc::MAP_NORESERVE, -1, 0) } == at {
                return entry.is_lost.store(true, Relaxed);
            }
        }
    }
    // The fault is not ours. It happens again on return, and meets the earlier handler.
    if let Some(previous) = PREVIOUS.get() {
        // SAFETY: it is an action that the kernel gave us.
        unsafe { libc::sigaction(signal, previous, std::ptr::null_mut()) };
    }
}
