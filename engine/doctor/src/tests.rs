use oche_bpf::{Mode, Support};
use oche_formats::config::Engine;
use oche_port::xdp::{Channels, Kernel, Outlook};
use rustix::thread::CapabilitySet;

use super::*;

const NATIVE: u64 = 0b11;
const ZERO_COPY: u64 = NATIVE | 1 << 3;

fn ready() -> (Host, Nic) {
    let kernel =
        Kernel { release: "6.12.1-amd64".into(), has_af_xdp: true, has_multi_buffer: true };
    let host = Host {
        kernel: kernel.clone(),
        loading: Ok(true),
        may_open_sockets: true,
        capabilities: CapabilitySet::all(),
        is_root: false,
        is_in_user_namespace: false,
        memlock: 8 << 20,
        cores: (0..6).collect(),
        numa_nodes: 1,
        huge_page: 2 << 20,
        free_huge_bytes: 1 << 30,
        runs_irqbalance: false,
        program: "oche".into(),
    };
    let interface = Interface {
        name: "e;1".into(),
        driver: "ice".into(),
        is_up: true,
        mtu: 1500,
        queues: 4,
        channels: Some([64, 4].map(|combined| Channels { combined, ..Channels::default() })),
        ..Interface::default()
    };
    let support = Support { features: ZERO_COPY, ..Support::default() };
    let nic = Nic {
        outlook: Outlook { interface, kernel, support, ..Outlook::default() },
        has_carrier: true,
        has_vlans: false,
        shaper: None,
        runs_oche: false,
        defers_interrupts: false,
        most_workers: 4,
        workers: (2..6).collect(),
        options: oche_port::budget::port_options(&Engine::default(), 4, 1, 0),
        buffers: 100 << 20,
        interrupts: [(30, 0), (31, 1)].into(),
        node: None,
    };
    (host, nic)
}

/// Each finding that is not `ok`, as a line.
fn complaints(fault: impl FnOnce(&mut Host, &mut Nic)) -> Vec<String> {
    let (mut host, mut nic) = ready();
    fault(&mut host, &mut nic);
    let found = judge(&host, &[nic]).into_iter().filter(|finding| finding.status != Status::Ok);
    let line = |Finding { check, status, finding, fix, .. }| {
        format!("{check} {status:?}: {finding} -> {}", fix.unwrap_or_default())
    };
    found.map(line).collect()
}

#[test]
fn each_fault_alone_gives_one_finding_with_the_command_that_mends_it() {
    type Fault = fn(&mut Host, &mut Nic);
    let cases: [(Fault, &str, &str); 17] = [
        (|_, nic| nic.shaper = Some("tbf".into()), "qdisc Warning", "passes `tc` by, so tbf"),
        (|host, _| host.kernel.release = "5.4.0".into(), "kernel Problem", "linux-image"),
        (
            |host, _| host.loading = Err(Error::Verifier("", "R4 bad".into())),
            "verifier Problem",
            "R4 bad",
        ),
        (|host, _| host.capabilities -= CapabilitySet::IPC_LOCK, "memlock Problem", "prlimit"),
        (|host, _| host.free_huge_bytes = 0, "huge_pages", "nr_hugepages=512"),
        (|host, _| (host.free_huge_bytes, host.huge_page) = (0, 1 << 30), "huge_pages", "pages=1"),
        (|host, _| host.runs_irqbalance = true, "interrupts", "irqbalance"),
        (|_, nic| nic.outlook.interface.is_up = false, "link", "dev 'e;1' up"),
        (|_, nic| nic.outlook.support.features = 0, "driver", "ice has no native XDP"),
        (|_, nic| nic.outlook.interface.is_stacked = true, "driver", "generic XDP"),
        (
            |_, nic| nic.outlook.support.program = Some((7, Mode::Generic)),
            "xdp_program Problem",
            "xdpgeneric off",
        ),
        (
            |_, nic| nic.outlook.upper.program = Some((7, Mode::Generic)),
            "xdp_program Problem",
            "above it",
        ),
        (|_, nic| nic.outlook.interface.queues = 64, "queues", "'e;1' combined 4"),
        (|_, nic| nic.outlook.interface.mtu = 900, "mtu Warning", "mtu 1500"),
        (|_, nic| nic.outlook.hashes_udp_ports[0] = Some(false), "udp_hash", "udp4 sdfn"),
        (
            |_, nic| _ = nic.interrupts.insert(31, 0),
            "interrupts",
            "echo 1 | sudo tee /proc/irq/31/",
        ),
        (
            |_, nic| _ = nic.interrupts.insert(32, 5),
            "interrupts",
            "echo 0 | sudo tee /proc/irq/32/",
        ),
    ];
    assert_eq!(complaints(|_, _| {}), [""; 0]);
    for (fault, start, phrase) in cases {
        let found = complaints(fault);
        assert!(
            found.len() == 1 && found[0].starts_with(start) && found[0].contains(phrase),
            "{found:?}"
        );
    }
}

#[test]
fn a_refusal_for_privileges_is_a_problem_and_has_its_cause() {
    type Fault = fn(&mut Host);
    let cases: [(Fault, &str); 4] = [
        (|host| host.is_in_user_namespace = true, "rootless container"),
        (|_| {}, "seccomp"),
        (
            |host| host.capabilities -= CapabilitySet::BPF | CapabilitySet::SYS_ADMIN,
            "lacks CAP_BPF -> sudo",
        ),
        (
            |host| (host.is_root, host.capabilities) = (true, CapabilitySet::IPC_LOCK),
            "--cap-add BPF",
        ),
    ];
    for (fault, phrase) in cases {
        let found = complaints(|host, _| {
            host.loading = Err(Error::Privileges);
            fault(host);
        });
        assert!(
            found[0].starts_with("privileges Problem") && found[0].contains(phrase),
            "{found:?}"
        );
    }
}

#[test]
fn a_drivers_own_rules_are_known() {
    type Setting = fn(&mut Outlook);
    fn channels(most: Channels, present: Channels) -> Option<[Channels; 2]> {
        Some([most, present])
    }
    const BOTH: Channels = Channels { receive: 0, send: 0, combined: 4 };
    const APART: Channels = Channels { receive: 4, send: 4, combined: 0 };
    let cases: [(&str, u64, Setting, &[&str]); 13] = [
        (
            "ena",
            0,
            |it| (it.interface.mtu, it.interface.channels) = (9001, channels(BOTH, BOTH)),
            &["generic", "combined 2", "mtu 3498"],
        ),
        (
            "gve",
            NATIVE,
            |it| it.interface.channels = channels(APART, APART),
            &["generic", "rx 2 tx 2"],
        ),
        ("tg3", 0, |it| (it.kernel.release, it.interface.mtu) = ("6.1.0".into(), 9000), &[]),
        ("gve", 0, |_| {}, &["gve has no native XDP"]),
        ("hv_netvsc", NATIVE, |it| it.features = vec!["rx-lro".into()], &["generic", "lro off"]),
        (
            "hv_netvsc",
            0,
            |it| it.kernel.release = "5.15.0".into(),
            &["before Linux 5.19 -> sudo apt"],
        ),
        ("igc", ZERO_COPY, |it| it.interface.mtu = 3000, &["generic", "mtu 1500"]),
        ("igb", ZERO_COPY, |it| it.interface.mtu = 3400, &["generic", "mtu 3046"]),
        ("ixgbe", ZERO_COPY, |it| it.virtual_functions = 2, &["generic", "virtual functions"]),
        ("mlx5_core", ZERO_COPY | 1 << 5, |it| it.interface.mtu = 9000, &["copy mode", "mtu 3498"]),
        ("virtio_net", ZERO_COPY, |it| it.virtio = Some(0), &["iommu_platform"]),
        (
            "virtio_net",
            ZERO_COPY,
            |it| it.interface.channels = channels(Channels { combined: 12, ..BOTH }, BOTH),
            &["combined 7"],
        ),
        (
            "ice",
            ZERO_COPY | 1 << 5,
            |it| (it.interface.mtu, it.support.zero_copy_buffers) = (9000, 8),
            &[],
        ),
    ];
    for (driver, features, setting, phrases) in cases {
        let found = complaints(|_, Nic { outlook, .. }| {
            (outlook.interface.driver, outlook.support.features) = (driver.into(), features);
            setting(outlook);
        });
        let agrees = found.iter().zip(phrases).all(|(line, phrase)| line.contains(phrase));
        assert!(agrees && found.len() == phrases.len(), "{driver}: {found:#?}");
    }
}
