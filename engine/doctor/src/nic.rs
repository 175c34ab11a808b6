//! Judging an interface.

use std::collections::BTreeSet;

use oche_formats::config::Peer;
use oche_port::xdp::{Obstacle, Outlook};

use crate::Finding;
use crate::Status::{Advice, Problem, Warning};
use crate::finding::{NEWER_KERNEL, Verdict, findings, mend, ok, remove};
use crate::survey::{Host, Nic};

/// The largest MTU whose frames fit one buffer.
const ONE_BUFFER: usize = 3566;

pub(crate) fn judge(nic: &Nic, host: &Host) -> Vec<Finding> {
    let outlook = &nic.outlook;
    let mut obstacles = Vec::new();
    if outlook.bars_native().is_none() && outlook.has_native().is_some() {
        obstacles.extend(outlook.against_native());
        obstacles.extend(outlook.bars_zero_copy().filter(|bar| bar.check != "driver"));
    }
    // What keeps the interface from a faster mode comes before any other advice.
    let unless_barred = |check, otherwise: Verdict| {
        let found = obstacles.iter().find(|obstacle| obstacle.check == check);
        (check, found.cloned().map_or(otherwise, remove))
    };
    let verdicts = [
        ("link", link(nic)),
        ("driver", driver(outlook, &obstacles)),
        ("xdp_program", xdp_program(nic)),
        unless_barred("queues", queues(nic, host)),
        unless_barred("mtu", mtu(outlook)),
        unless_barred("offloads", ok("none is known to stand in XDP's way")),
        ("udp_hash", udp_hash(outlook)),
        ("vlan_offload", vlan_offload(nic)),
        ("qdisc", qdisc(nic)),
        ("interrupts", interrupts(nic, host)),
        ("numa", numa(nic, host)),
    ];
    findings(Some(&outlook.interface.name), verdicts)
}

fn link(nic: &Nic) -> Verdict {
    let name = nic.outlook.interface.quoted();
    match (nic.outlook.interface.is_up, nic.has_carrier) {
        (false, _) => mend(Warning, "it is down", format!("sudo ip link set dev {name} up")),
        (_, false) => mend(
            Warning,
            "no carrier: see to the cable and the far end",
            format!("sudo ethtool --negotiate {name}"),
        ),
        _ => ok("up, with carrier"),
    }
}

fn driver(outlook: &Outlook, obstacles: &[Obstacle]) -> Verdict {
    let name = &outlook.interface.driver;
    if let Some(bar) = outlook.bars_native() {
        let fix =
            (outlook.awaits_kernel() && !outlook.interface.is_stacked).then(|| NEWER_KERNEL.into());
        return (Advice, format!("generic XDP, which is slower: {}", bar.cause), fix);
    }
    if !outlook.against_native().is_empty() {
        let checks = BTreeSet::from_iter(obstacles.iter().map(|obstacle| obstacle.check));
        let checks = Vec::from_iter(checks).join(" and ");
        return (
            Advice,
            format!("generic XDP, which is slower, until {name}'s {checks} are mended"),
            None,
        );
    }
    match (outlook.bars_zero_copy(), outlook.has_zero_copy()) {
        (_, None) => ok(format!("{name}; this kernel does not tell its mode, and `--attach` will")),
        (Some(bar), Some(true)) => {
            (Advice, format!("native XDP, in copy mode: {}", bar.cause), None)
        }
        (Some(bar), _) => ok(format!("native XDP, in copy mode: {}", bar.cause)),
        (None, _) => ok(format!("{name} has native XDP and zero-copy")),
    }
}

fn xdp_program(nic: &Nic) -> Verdict {
    let Outlook { interface, support, upper, .. } = &nic.outlook;
    match (support.program, upper.program) {
        (Some((id, _)), _) if nic.runs_oche => {
            (Warning, format!("an oche router is running on it, with program {id}"), None)
        }
        (Some((id, mode)), _) => mend(
            Problem,
            format!("program {id} is attached; unless it is a running oche's, it must go first"),
            format!("sudo ip link set dev {} {} off", interface.quoted(), mode.hook()),
        ),
        (None, Some((id, _))) => {
            (Problem, format!("a device above it has program {id}, so it can take none"), None)
        }
        (None, None) => ok("none is attached"),
    }
}

fn queues(Nic { outlook, most_workers, .. }: &Nic, host: &Host) -> Verdict {
    let interface = &outlook.interface;
    let finding = format!("{}; workers by default: up to {most_workers}", interface.queues);
    // A veth's queues must match its peer's.
    let channels = interface.channels.filter(|_| interface.driver != "veth");
    let most = channels.map(|[most, _]| most.combined.max(most.receive));
    let best = most.map(|most| most.min(*most_workers as u32).min(outlook.most_native_queues()));
    let fewest = outlook.fewest_unchanged_queues(host.cores.len() as u32);
    if let Some(fewest) = fewest.filter(|&fewest| Some(fewest) > best) {
        let finding =
            format!("{finding}; with under {fewest}, attaching XDP adds queues that only copy");
        let fix = format!("sudo {}", outlook.set_queues(fewest));
        return if interface.queues < fewest { mend(Advice, finding, fix) } else { ok(finding) };
    }
    match best.filter(|&best| best != interface.queues) {
        Some(best) => mend(
            Advice,
            format!("{finding}; one for each is best"),
            format!("sudo {}", outlook.set_queues(best)),
        ),
        None => ok(finding),
    }
}

fn mtu(outlook: &Outlook) -> Verdict {
    let (mtu, usual) = (outlook.interface.mtu, format!("sudo {}", outlook.set_mtu(1500)));
    let least = *Peer::Oche.mtus().start() as usize;
    if mtu < least {
        mend(Warning, format!("{mtu}, and a face to an oche router needs {least}"), usual)
    } else if mtu < 1280 {
        mend(Advice, format!("{mtu}, so that many packets need fragments"), usual)
    } else if mtu > ONE_BUFFER && !outlook.kernel.has_multi_buffer {
        let finding = format!(
            "{mtu}; before Linux 6.6, frames over {ONE_BUFFER} bytes come in by a slow way, and none goes out"
        );
        mend(Advice, finding, NEWER_KERNEL)
    } else {
        ok(mtu.to_string())
    }
}

fn udp_hash(Outlook { interface, hashes_udp_ports, .. }: &Outlook) -> Verdict {
    let blind =
        ["udp4", "udp6"].into_iter().zip(hashes_udp_ports).filter(|(_, it)| **it == Some(false));
    let set = |(flow, _)| {
        format!("sudo ethtool --config-nfc {} rx-flow-hash {flow} sdfn", interface.quoted())
    };
    let fix = Vec::from_iter(blind.map(set));
    if interface.queues == 1 {
        ok("there is one queue")
    } else if !fix.is_empty() {
        mend(Advice, "RSS ignores UDP ports, so a UDP face uses only one queue", fix.join("; "))
    } else if hashes_udp_ports.contains(&Some(true)) {
        ok("RSS spreads a UDP face to an oche router over the queues")
    } else {
        ok("the driver does not say what RSS hashes")
    }
}

fn vlan_offload(Nic { outlook, has_vlans, .. }: &Nic) -> Verdict {
    match (outlook.interface.is_stacked, outlook.features.iter().any(|on| on == "rx-vlan-hw-parse"))
    {
        (true, _) if *has_vlans => {
            let finding = "XDP sees no tag here, so an Ethernet face with no `vlan` may take its VLANs' NDN frames too";
            (Warning, finding.into(), None)
        }
        (true, _) => {
            ok("XDP sees no tag here, so a face with `vlan` needs the kernel's VLAN interface")
        }
        (false, false) => ok("off, so XDP sees the tags"),
        (false, true) => ok(
            "on; the engine turns it off for an Ethernet face or a `vlan`, so that XDP sees the tags",
        ),
    }
}

fn qdisc(nic: &Nic) -> Verdict {
    match &nic.shaper {
        Some(kind) => {
            let finding = format!(
                "AF_XDP passes `tc` by, so {kind} has no effect on a face here; shape on the switch, or use a face with no `interface`"
            );
            (Warning, finding, None)
        }
        None => ok("AF_XDP passes `tc` by, and no shaping is set here"),
    }
}

/// A worker that spins on the core of its queue's interrupt starves the driver.
fn interrupts(nic: &Nic, host: &Host) -> Verdict {
    let cores = BTreeSet::from_iter(nic.interrupts.values().copied());
    let listed = Vec::from_iter(cores.iter().map(usize::to_string)).join(", ");
    let free = Vec::from_iter(host.cores.iter().filter(|core| !nic.workers.contains(core)));
    let pin =
        |(number, core)| format!("echo {core} | sudo tee /proc/irq/{number}/smp_affinity_list");
    // NDN over Ethernet all comes to an interface's first queue, so each starts on another core.
    let in_turn =
        free.iter().cycle().skip(nic.outlook.interface.index as usize % free.len().max(1));
    let spread = || Vec::from_iter(nic.interrupts.keys().zip(in_turn).map(pin)).join("; ");
    if cores.is_empty() {
        ok("it has none of its own")
    } else if nic.defers_interrupts {
        ok("they are deferred, so the workers will poll for themselves")
    } else if host.runs_irqbalance {
        mend(
            Advice,
            "irqbalance may move them at any time",
            "sudo systemctl disable --now irqbalance",
        )
    } else if !free.is_empty() && nic.workers.iter().any(|core| cores.contains(core)) {
        mend(
            Advice,
            format!("on cores {listed}, and by default workers run on {:?}", nic.workers),
            spread(),
        )
    } else if cores.len() == 1 && nic.outlook.interface.queues > 1 && free.len() > 1 {
        mend(Advice, "one core takes every queue's", spread())
    } else {
        ok(format!("{}, on cores {listed}", nic.interrupts.len()))
    }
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
