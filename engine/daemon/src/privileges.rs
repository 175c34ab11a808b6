//! Giving up capabilities. Each thread has its own, and starts with those of its parent.
#![allow(unsafe_code)]

use std::io;

const CAP_NET_ADMIN: u32 = 12;
const CAP_NET_RAW: u32 = 13;
const CAP_IPC_LOCK: u32 = 14;
const CAP_PERFMON: u32 = 38;
const CAP_BPF: u32 = 39;

/// What it takes to open an interface, and to keep a UDP face's neighbour fresh.
pub(crate) const AF_XDP: &[u32] = &[CAP_NET_ADMIN, CAP_NET_RAW, CAP_IPC_LOCK, CAP_PERFMON, CAP_BPF];

/// `_LINUX_CAPABILITY_VERSION_3`, and 0 for the calling thread.
const HEADER: [u32; 2] = [0x2008_0522, 0];

/// Leaves the calling thread no capability but these, and no way to gain one.
pub(crate) fn keep_only(kept: &[u32]) -> io::Result<()> {
    nix::sys::prctl::set_no_new_privs()?;
    // The effective, permitted and inheritable sets: their low halves, and then their high ones.
    let (mut header, mut sets) = (HEADER, [[0u32; 3]; 2]);
    // SAFETY: both have the layout that this version of the call writes to.
    nix::Error::result(unsafe { libc::syscall(libc::SYS_capget, &raw mut header, &raw mut sets) })?;
    let mask = kept.iter().fold(0u64, |mask, capability| mask | 1 << capability);
    for (half, mask) in sets.iter_mut().zip([mask as u32, (mask >> 32) as u32]) {
        *half = [half[0] & mask, half[1] & mask, 0];
    }
    // SAFETY: as above, and this call only reads the sets.
    nix::Error::result(unsafe {
        libc::syscall(libc::SYS_capset, &raw mut header, &raw const sets)
    })?;
    Ok(())
}
