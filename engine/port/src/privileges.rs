//! Limits and capabilities. Each thread has capabilities of its own, and starts with those of its parent.

use std::io;

use nix::sys::resource::{Resource, getrlimit, setrlimit};
use rustix::thread::{CapabilitySet, CapabilitySets, capabilities, set_capabilities};

/// Each queue and application takes descriptors, and the usual soft limit is only 1,024.
pub fn raise_limits() {
    for resource in [Resource::RLIMIT_NOFILE, Resource::RLIMIT_MEMLOCK] {
        let _ = getrlimit(resource).and_then(|(_, hard)| setrlimit(resource, hard, hard));
    }
}

/// How many descriptors the process may have open.
pub fn descriptor_limit() -> usize {
    getrlimit(Resource::RLIMIT_NOFILE).map_or(usize::MAX, |(soft, _)| soft as usize)
}

/// Whether the verifier lets this thread's programs do arithmetic on pointers.
pub fn has_lenient_verifier() -> bool {
    let either = CapabilitySet::PERFMON | CapabilitySet::SYS_ADMIN;
    capabilities(None).is_ok_and(|own| own.effective.intersects(either))
}

/// What it takes to open an interface, and to keep a UDP face's neighbour fresh. A process that was
/// given `CAP_SYS_ADMIN` in place of the two that were split from it needs to keep that.
pub fn for_af_xdp() -> CapabilitySet {
    let split = CapabilitySet::BPF | CapabilitySet::PERFMON;
    let has_split = capabilities(None).is_ok_and(|own| own.effective.contains(split));
    let for_bpf = if has_split { split } else { split | CapabilitySet::SYS_ADMIN };
    CapabilitySet::NET_ADMIN | CapabilitySet::NET_RAW | CapabilitySet::IPC_LOCK | for_bpf
}

/// Leaves the calling thread no capability but these, and no way to gain one.
pub fn keep_only(kept: CapabilitySet) -> io::Result<()> {
    nix::sys::prctl::set_no_new_privs()?;
    let own = capabilities(None)?;
    let (effective, permitted) = (own.effective & kept, own.permitted & kept);
    let inheritable = CapabilitySet::empty();
    Ok(set_capabilities(None, CapabilitySets { effective, permitted, inheritable })?)
}
