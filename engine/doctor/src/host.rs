//! Judging the host.

use oche_port::Error;
use oche_port::xdp::Kernel;
use rustix::thread::CapabilitySet;

use crate::Finding;
use crate::Status::{Advice, Problem};
use crate::finding::{NEWER_KERNEL, Verdict, findings, mend, ok};
use crate::survey::Host;

/// The packet buffers of a router with a few queues fit in this.
const USUAL_BUFFERS: u64 = 256 << 20;
const FOR_DOCKER: &str =
    "--cap-add NET_ADMIN --cap-add NET_RAW --cap-add BPF --cap-add PERFMON --cap-add IPC_LOCK";

/// `buffers` is what a router on the widest of the interfaces would lock.
pub(crate) fn judge(host: &Host, buffers: Option<u64>) -> Vec<Finding> {
    let buffers = buffers.unwrap_or(USUAL_BUFFERS);
    let verdicts = [
        ("kernel", kernel(host)),
        ("privileges", privileges(host)),
        ("verifier", verifier(host)),
        ("memlock", memlock(host, buffers)),
        ("huge_pages", huge_pages(host, buffers)),
    ];
    findings(None, verdicts)
}

fn kernel(Host { kernel, .. }: &Host) -> Verdict {
    let (name, (major, minor)) = (&kernel.release, Kernel::OLDEST);
    if kernel.version() < Kernel::OLDEST {
        mend(Problem, format!("Linux {name} is older than {major}.{minor}"), NEWER_KERNEL)
    } else if !kernel.has_af_xdp {
        mend(Problem, format!("Linux {name} was built without AF_XDP"), NEWER_KERNEL)
    } else {
        ok(format!("Linux {name}, with AF_XDP"))
    }
}

/// The kernel has been asked. The capabilities only serve to explain its answer.
fn privileges(host: &Host) -> Verdict {
    if host.may_open_sockets && !matches!(host.loading, Err(Error::Privileges)) {
        return ok("this user may open AF_XDP ports");
    }
    let mut needed = CapabilitySet::NET_ADMIN | CapabilitySet::NET_RAW;
    if !host.capabilities.contains(CapabilitySet::SYS_ADMIN) {
        needed |= CapabilitySet::BPF | CapabilitySet::PERFMON;
    }
    let missing = needed.difference(host.capabilities);
    let missing = Vec::from_iter(missing.iter_names().map(|(name, _)| format!("CAP_{name}")));
    let (cause, fix) = if host.is_in_user_namespace {
        (
            "this is a rootless container or other user namespace, which cannot load XDP programs"
                .into(),
            None,
        )
    } else if missing.is_empty() {
        let cause = "this user has the capabilities, and was refused by a seccomp profile, a security \
                     module or, before Linux 5.11, the limit on locked memory";
        (cause.into(), None)
    } else if host.is_root {
        (
            format!(
                "root lacks {} here; Docker grants them with `{FOR_DOCKER}`",
                missing.join(", ")
            ),
            None,
        )
    } else {
        let program = shlex::try_quote(&host.program).unwrap_or_default();
        (format!("this user lacks {}", missing.join(", ")), Some(format!("sudo {program} doctor")))
    };
    (Problem, cause, fix)
}

fn verifier(host: &Host) -> Verdict {
    match &host.loading {
        Ok(true) => ok("the XDP program loads"),
        Ok(false) => ok("the XDP program loads, in its variant for kernels before 5.18"),
        Err(Error::Privileges) => (Advice, "not asked, for want of privileges".into(), None),
        Err(error) => (Problem, error.to_string(), None),
    }
}

fn memlock(host: &Host, buffers: u64) -> Verdict {
    let (needed, limit) = (buffers.div_ceil(1 << 20), host.memlock >> 20);
    if host.capabilities.contains(CapabilitySet::IPC_LOCK) {
        ok("no limit applies, with CAP_IPC_LOCK")
    } else if host.memlock >= buffers {
        ok(format!("the limit leaves room for one interface's {needed} MiB of packet buffers"))
    } else {
        let finding = format!(
            "{needed} MiB of packet buffers do not fit the limit of {limit} MiB, without CAP_IPC_LOCK"
        );
        mend(Problem, finding, "sudo prlimit --pid $$ --memlock=unlimited")
    }
}

fn huge_pages(host: &Host, buffers: u64) -> Verdict {
    let free = format!("{} MiB are free", host.free_huge_bytes >> 20);
    if host.free_huge_bytes >= buffers {
        return ok(free);
    }
    // Enough for two such interfaces, in pages of the default size.
    let pages = (2 * buffers).max(1 << 30).div_ceil(host.huge_page.max(2 << 20));
    let finding = format!("{free}; oche needs none, and uses them for speed");
    mend(Advice, finding, format!("sudo sysctl vm.nr_hugepages={pages}"))
}
