//! Judging the facts.

use std::collections::BTreeSet;

use crate::Finding;
use crate::Status::{self, Advice, Problem, Warning};
use crate::survey::{Host, Nic};

const OLDEST_KERNEL: (u32, u32) = (5, 18);
/// The first that reports a driver's XDP features, and the first that receives jumbo frames.
const FEATURES_KERNEL: (u32, u32) = (6, 3);
const JUMBO_KERNEL: (u32, u32) = (6, 6);
const NEWER_KERNEL: &str = "sudo apt install -t \"$(. /etc/os-release; echo $VERSION_CODENAME)-backports\" \"linux-image-$(dpkg --print-architecture)\"";

const IPC_LOCK: u32 = 14;
const CAPABILITIES: [(&str, u32); 4] =
    [("net_admin", 12), ("net_raw", 13), ("perfmon", 38), ("bpf", 39)];
/// The packet buffers of a router with a few queues fit in this.
const BUFFERS: u64 = 256 << 20;

const XDP_REDIRECT: u64 = 1 << 1;
const XDP_ZERO_COPY: u64 = 1 << 3;
const XDP_MULTI_BUFFER: u64 = 1 << 5;
/// The largest MTU whose frames fit one buffer.
const ONE_BUFFER: usize = 3566;
/// The most workers that the engine starts by itself.
const WORKERS: usize = 8;

/// How much it matters, what was found, and the command that mends it.
type Verdict = (Status, String, Option<String>);

fn ok(finding: impl Into<String>) -> Verdict {
    (Status::Ok, finding.into(), None)
}

fn mend(status: Status, finding: impl Into<String>, fix: impl Into<String>) -> Verdict {
    (status, finding.into(), Some(fix.into()))
}

fn findings<const N: usize>(
    interface: Option<&str>,
    verdicts: [(&'static str, Verdict); N],
) -> Vec<Finding> {
    let interface = || interface.map(String::from);
    let finding = |(check, (status, finding, fix))| Finding {
        check,
        interface: interface(),
        status,
        finding,
        fix,
    };
    verdicts.map(finding).into()
}

/// An interface's name may hold characters that a shell would act on.
fn quoted(word: &str) -> String {
    shlex::try_quote(word).unwrap_or_default().into_owned()
}

fn version(host: &Host) -> (u32, u32) {
    let mut numbers =
        host.kernel.split(|c: char| !c.is_ascii_digit()).map(|each| each.parse().unwrap_or(0));
    (numbers.next().unwrap_or(0), numbers.next().unwrap_or(0))
}

pub(crate) fn on_host(host: &Host) -> Vec<Finding> {
    let verdicts = [
        ("kernel", kernel(host)),
        ("privileges", privileges(host)),
        ("memlock", memlock(host)),
        ("huge_pages", huge_pages(host)),
    ];
    findings(None, verdicts)
}

pub(crate) fn on_nic(nic: &Nic, host: &Host) -> Vec<Finding> {
    let verdicts = [
        ("link", link(nic)),
        ("driver", driver(nic, host)),
        ("xdp_program", xdp_program(nic)),
        ("queues", queues(nic, host)),
        ("mtu", mtu(nic, host)),
        ("vlan_offload", vlan_offload(nic)),
        ("interrupts", interrupts(nic, host)),
        ("numa", numa(nic, host)),
    ];
    findings(Some(&nic.name), verdicts)
}

fn kernel(host: &Host) -> Verdict {
    let name = &host.kernel;
    match (version(host) >= OLDEST_KERNEL, host.has_af_xdp) {
        (true, true) => ok(format!("Linux {name}, with AF_XDP")),
        (true, false) => {
            mend(Problem, format!("Linux {name} was built without AF_XDP"), NEWER_KERNEL)
        }
        (false, _) => mend(Problem, format!("Linux {name} is older than 5.18"), NEWER_KERNEL),
    }
}

fn privileges(host: &Host) -> Verdict {
    let missing = CAPABILITIES.iter().filter(|(_, bit)| host.capabilities >> bit & 1 == 0);
    let missing: Vec<_> = missing.map(|(name, _)| format!("CAP_{}", name.to_uppercase())).collect();
    if missing.is_empty() {
        return ok("this user may open AF_XDP ports");
    }
    let finding = format!(
        "this user lacks {}, so only faces on kernel sockets will work",
        missing.join(", ")
    );
    mend(Warning, finding, format!("sudo {} doctor", quoted(&host.program)))
}

fn memlock(host: &Host) -> Verdict {
    match host.memlock {
        _ if host.capabilities >> IPC_LOCK & 1 == 1 => ok("no limit applies, with CAP_IPC_LOCK"),
        BUFFERS.. => ok("the limit leaves room for packet buffers"),
        limit => mend(
            Warning,
            format!("packet buffers may not fit the limit of {} MiB", limit >> 20),
            "sudo prlimit --pid $$ --memlock=unlimited",
        ),
    }
}

fn huge_pages(host: &Host) -> Verdict {
    let free = format!("{} MiB are free", host.free_huge_bytes >> 20);
    match host.free_huge_bytes {
        BUFFERS.. => ok(free),
        _ => mend(
            Advice,
            format!("{free}; oche needs none, and uses them for speed"),
            "sudo sysctl vm.nr_hugepages=512",
        ),
    }
}

fn link(nic: &Nic) -> Verdict {
    let name = quoted(&nic.name);
    match (nic.is_up, nic.has_carrier) {
        (None, _) => mend(Advice, "not checked, for want of `ip`", "sudo apt install iproute2"),
        (Some(false), _) => mend(Warning, "it is down", format!("sudo ip link set dev {name} up")),
        (_, Some(false)) => mend(
            Warning,
            "no carrier: see to the cable and the far end",
            format!("sudo ethtool --negotiate {name}"),
        ),
        _ => ok("up, with carrier"),
    }
}

fn driver(nic: &Nic, host: &Host) -> Verdict {
    let name = nic.driver.as_deref().unwrap_or("the driver");
    if version(host) < FEATURES_KERNEL {
        return ok(format!(
            "{name}; this kernel does not tell its XDP mode, and `oche show faces` will"
        ));
    }
    if nic.xdp_features & XDP_ZERO_COPY != 0 {
        return ok(format!("{name} has native XDP and zero-copy"));
    }
    // Until it has a program, veth claims less than it can do.
    if nic.xdp_features & XDP_REDIRECT != 0 || name == "veth" {
        return ok(format!("{name} has native XDP, in copy mode"));
    }
    mend(
        Advice,
        format!("{name} has only generic XDP, which is slower; a newer one may have more"),
        NEWER_KERNEL,
    )
}

fn xdp_program(nic: &Nic) -> Verdict {
    let Some((id, hook)) = nic.xdp_program else { return ok("none is attached") };
    let finding =
        format!("program {id} is attached; unless it is a running oche's, it must go first");
    mend(Warning, finding, format!("sudo ip link set dev {} {hook} off", quoted(&nic.name)))
}

fn queues(nic: &Nic, host: &Host) -> Verdict {
    let (queues, workers) = (nic.queues, host.cores.saturating_sub(1).clamp(1, WORKERS) as u32);
    let finding = format!("{queues}; workers by default: up to {workers}");
    match nic.most_queues.map(|most| most.min(workers)).filter(|&best| best != queues) {
        Some(best) => mend(
            Advice,
            format!("{finding}; one for each is best"),
            format!("sudo ethtool --set-channels {} combined {best}", quoted(&nic.name)),
        ),
        None => ok(finding),
    }
}

fn mtu(nic: &Nic, host: &Host) -> Verdict {
    let set = |mtu| format!("sudo ip link set dev {} mtu {mtu}", quoted(&nic.name));
    let is_native = nic.xdp_features & XDP_REDIRECT != 0;
    let takes_jumbo =
        version(host) >= JUMBO_KERNEL && (!is_native || nic.xdp_features & XDP_MULTI_BUFFER != 0);
    match nic.mtu {
        mtu @ ..1280 => {
            mend(Advice, format!("{mtu}, so that many packets need fragments"), set(1500))
        }
        mtu if mtu > ONE_BUFFER && !takes_jumbo => mend(
            Warning,
            format!("{mtu} is more than XDP can receive with this kernel and driver"),
            set(3000),
        ),
        mtu => ok(mtu.to_string()),
    }
}

fn vlan_offload(nic: &Nic) -> Verdict {
    match nic.strips_vlan_tags {
        None => mend(Advice, "not checked, for want of ethtool", "sudo apt install ethtool"),
        Some(false) => ok("off, so XDP sees the tags"),
        Some(true) => mend(
            Advice,
            "on, so XDP cannot tell VLANs apart; a face with `vlan` turns it off",
            format!("sudo ethtool --features {} rxvlan off", quoted(&nic.name)),
        ),
    }
}

fn interrupts(nic: &Nic, host: &Host) -> Verdict {
    let cores: BTreeSet<_> = nic.interrupts.values().map(String::as_str).collect();
    if cores.is_empty() {
        return ok("it has none of its own");
    }
    if host.runs_irqbalance {
        return mend(
            Advice,
            "irqbalance may move them at any time",
            "sudo systemctl disable --now irqbalance",
        );
    }
    if cores.len() == 1 && nic.queues > 1 && host.cores > 1 {
        let pin = |(turn, number): (usize, &u32)| {
            format!(
                "echo {} | sudo tee /proc/irq/{number}/smp_affinity_list",
                host.cores - 1 - turn % host.cores
            )
        };
        let fix: Vec<_> = nic.interrupts.keys().enumerate().map(pin).collect();
        return mend(Advice, "one core takes every queue's", fix.join("; "));
    }
    ok(format!("{}, on cores {}", nic.interrupts.len(), Vec::from_iter(cores).join(", ")))
}

fn numa(nic: &Nic, host: &Host) -> Verdict {
    match &nic.node {
        Some((node, cores)) if host.numa_nodes > 1 => ok(format!(
            "node {node}; workers go there by default, and `cores` should be among {cores}"
        )),
        _ if host.numa_nodes > 1 => ok("it belongs to no node"),
        _ => ok("the host has one node"),
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn ready() -> (Host, Nic) {
        let host = Host {
            kernel: "6.12.1-amd64".into(),
            has_af_xdp: true,
            capabilities: u64::MAX,
            cores: 5,
            free_huge_bytes: 1 << 30,
            ..Host::default()
        };
        let nic = Nic {
            name: "e;1".into(),
            is_up: Some(true),
            xdp_features: XDP_REDIRECT | XDP_ZERO_COPY,
            queues: 4,
            most_queues: Some(64),
            mtu: 1500,
            strips_vlan_tags: Some(false),
            interrupts: [(30, "3".into()), (31, "4".into())].into(),
            ..Nic::default()
        };
        (host, nic)
    }

    #[test]
    fn each_fault_alone_gives_one_finding_with_the_command_that_mends_it() {
        type Fault = fn(&mut Host, &mut Nic);
        let cases: [(Fault, &str, &str); 12] = [
            (|host, _| host.kernel = "5.10.0".into(), "kernel", "linux-image"),
            (|host, _| host.capabilities &= !(1 << 39), "privileges", "sudo"),
            (|host, _| host.capabilities &= !(1 << IPC_LOCK), "memlock", "prlimit"),
            (|host, _| host.free_huge_bytes = 0, "huge_pages", "nr_hugepages"),
            (|host, _| host.runs_irqbalance = true, "interrupts", "irqbalance"),
            (|_, nic| nic.is_up = Some(false), "link", "dev 'e;1' up"),
            (|_, nic| nic.xdp_features = 0, "driver", "linux-image"),
            (|_, nic| nic.xdp_program = Some((7, "xdpgeneric")), "xdp_program", "xdpgeneric off"),
            (|_, nic| nic.queues = 64, "queues", "'e;1' combined 4"),
            (|_, nic| nic.mtu = 9000, "mtu", "mtu 3000"),
            (|_, nic| nic.strips_vlan_tags = Some(true), "vlan_offload", "rxvlan off"),
            (|_, nic| _ = nic.interrupts.insert(31, "3".into()), "interrupts", "/proc/irq/31/"),
        ];
        for (fault, check, fix) in cases {
            let (mut host, mut nic) = ready();
            fault(&mut host, &mut nic);
            let mut found = [on_host(&host), on_nic(&nic, &host)].concat();
            found.retain(|finding| finding.status != Status::Ok);
            assert!(found.len() == 1 && found[0].check == check, "{found:?}");
            assert!(found[0].fix.as_ref().unwrap().contains(fix), "{found:?}");
        }
    }
}
