//! The program in the kernel, with no NIC. The guests run these on each supported kernel.

use libbpf_rs::ProgramInput;
use oche_wire::ethernet::{ETHERTYPE, Header, Mac};
use oche_wire::ip::{self, Flow};
use oche_wire::lp::{self, Tag};

use super::*;

const PASS: u32 = 2;
/// A test's frames come from the loopback interface.
const LOOPBACK: u32 = 1;
const OWN: Mac = Mac([2; 6]);
const PEER: Mac = Mac([4; 6]);
const STRANGER: Mac = Mac([6; 6]);
const HELLO: &[u8] = b"\x06\x12\x07\x10\x08\x08localhop\x08\x04oche";
const PLAIN: &[u8] = b"\x05\x05\x07\x03\x08\x01a";

/// Each variant that this kernel can run. `OCHE_BPF_OBJECT` names the work of another compiler.
fn variants_for(ifindex: u32) -> Vec<Program> {
    let object =
        std::env::var("OCHE_BPF_OBJECT").map_or(OBJECT.into(), |path| std::fs::read(path).unwrap());
    let usual =
        Program::load(ifindex, false).unwrap_or_else(|error| panic!("this needs root: {error}"));
    let load = |has_frags| {
        Program::load_from(&object, ifindex, has_frags, true)
            .unwrap_or_else(|error| panic!("{error}"))
    };
    [false].into_iter().chain(usual.has_frags().then_some(true)).map(load).collect()
}

fn variants() -> Vec<Program> {
    variants_for(LOOPBACK)
}

/// No socket is bound here, so a frame that is kept from the kernel is dropped.
fn keeps(program: &Program, frame: &[u8]) -> bool {
    let input = ProgramInput { data_in: Some(frame), ..ProgramInput::default() };
    program.program().test_run(input).unwrap().return_value != PASS
}

fn between(source: Mac, destination: Mac, vlan: Option<u16>, payload: &[u8]) -> Vec<u8> {
    let mut bytes = Vec::new();
    Header { destination, source, vlan, ethertype: ETHERTYPE }.put(&mut bytes);
    [&bytes, payload].concat()
}

fn frame(vlan: Option<u16>, ethertype: u16, payload: &[u8]) -> Vec<u8> {
    let mut bytes = Vec::new();
    Header { destination: OWN, source: PEER, vlan, ethertype }.put(&mut bytes);
    [&bytes, payload].concat()
}

fn flow(source: &str, destination: &str) -> Flow {
    Flow { source: source.parse().unwrap(), destination: destination.parse().unwrap() }
}

fn datagram(flow: Flow, vlan: Option<u16>, payload: &[u8]) -> Vec<u8> {
    let mut bytes = frame(vlan, ip::ethertype(flow.source.ip()), &[]);
    flow.put(&mut bytes, payload.len(), ip::sum(payload));
    [&bytes, payload].concat()
}

#[test]
fn ndn_frames_are_kept_from_the_kernel_with_or_without_a_tag() {
    for program in variants() {
        assert!(!keeps(&program, &frame(None, ETHERTYPE, &[0; 60])));
        program.state().take_all_ndn();
        for vlan in [None, Some(7)] {
            for ethertype in [0x0800, 0x0806, 0x86dd, 0x2486, ETHERTYPE] {
                let is_kept = keeps(&program, &frame(vlan, ethertype, &[0; 60]));
                assert_eq!(is_kept, ethertype == ETHERTYPE);
            }
        }
        assert_eq!(program.state().counts(), Counts { no_socket: 2, ..Counts::default() });
    }
}

#[test]
fn only_the_ethernet_frames_of_a_face_are_kept() {
    let label = |size| {
        let header = lp::Header { token: b"label1", nack: None, tag: Some(Tag::DART_REPLY) };
        header.wrap(&vec![5; size])
    };
    let (short, long) = (&label(9)[..], &label(900)[..]);
    let token = &lp::Header { token: b"ndnd's", ..lp::Header::default() }.wrap(PLAIN)[..];
    let (group, last) = (Mac::NDN_GROUP, Some(4095));
    for program in variants() {
        let mut filter = program.filter().unwrap();
        let rule = |to, from, share| Rule::Ethernet { to, from, share };
        let rules = [
            (None, rule(group, None, Share::OnlyOche)),
            (None, Rule::Neighbor),
            (last, Rule::Neighbor),
            (Some(7), rule(group, None, Share::All)),
            (Some(7), rule(group, None, Share::OnlyOche)),
            (Some(8), rule(OWN, None, Share::OnlyOche)),
            (Some(8), rule(OWN, Some(PEER), Share::All)),
        ];
        filter.set(rules).unwrap();
        [None, last].into_iter().for_each(|vlan| program.state().set_neighbor(vlan, OWN, PEER));
        let cases = [
            (STRANGER, group, None, HELLO, true),
            (STRANGER, group, None, short, true),
            (STRANGER, group, None, long, true),
            (STRANGER, group, None, token, false),
            (PEER, group, None, PLAIN, false),
            (PEER, OWN, None, PLAIN, true),
            (PEER, OWN, last, PLAIN, true),
            (PEER, STRANGER, None, short, false),
            (STRANGER, OWN, None, PLAIN, false),
            (PEER, OWN, Some(0), PLAIN, true),
            (PEER, OWN, Some(1), PLAIN, false),
            (STRANGER, group, Some(7), PLAIN, true),
            (STRANGER, group, Some(9), HELLO, false),
            (PEER, OWN, Some(8), PLAIN, true),
            (STRANGER, OWN, Some(8), PLAIN, false),
        ];
        let kept = || {
            cases.map(|(from, to, vlan, packet, _)| {
                keeps(&program, &between(from, to, vlan, packet))
            })
        };
        assert_eq!(kept(), cases.map(|(.., expected)| expected));
        filter.set([]).unwrap();
        assert!(!kept().contains(&true));
    }
}

#[test]
fn only_whole_datagrams_of_a_face_are_kept() {
    for program in variants() {
        let (four, mut filter) = (flow("192.0.2.1:1", "192.0.2.2:2"), program.filter().unwrap());
        let six = (Some(7), Rule::Udp(flow("[2001:db8::1]:0", "[2001:db8::2]:2")));
        filter.set([(None, Rule::Udp(four)), six]).unwrap();
        for (flow, vlan, expected) in [
            (four, None, true),
            (four, Some(0), true),
            (four, Some(1), false),
            (flow("192.0.2.1:9", "192.0.2.2:2"), None, false),
            (flow("192.0.2.1:1", "192.0.2.9:2"), None, false),
            (flow("[2001:db8::1]:9", "[2001:db8::2]:2"), Some(7), true),
            (flow("[2001:db8::1]:9", "[2001:db8::2]:9"), Some(7), false),
            (flow("[2001:db8::9]:9", "[2001:db8::2]:2"), Some(7), false),
        ] {
            assert_eq!(keeps(&program, &datagram(flow, vlan, b"x")), expected, "{flow:?}");
        }
        let mut first_fragment = datagram(four, None, b"x");
        first_fragment[20] = 0x20;
        assert!(!keeps(&program, &first_fragment));
        filter.set([six]).unwrap();
        assert!(!keeps(&program, &datagram(four, None, b"x")));
    }
}

#[test]
fn signalling_goes_to_its_own_ring_which_counts_what_it_loses() {
    for program in variants() {
        let udp = flow("192.0.2.1:1", "192.0.2.2:2");
        program.filter().unwrap().set([(None, Rule::Udp(udp))]).unwrap();
        program.state().take_all_ndn();
        let short = frame(Some(7), ETHERTYPE, HELLO);
        let rest = Vec::from_iter((0..1430).map(|at| at as u8));
        let long = datagram(udp, None, &[b"\x06\xfd\x01\x00", &HELLO[2..], &rest].concat());
        let other = frame(None, ETHERTYPE, b"\x06\x12\x07\x10\x08\x08localhop\x08\x04nlsr");
        assert!(keeps(&program, &short));
        let mut signals = program.divert_signals().unwrap();
        assert!([&short, &other, &long].iter().all(|frame| keeps(&program, frame)));
        assert_eq!(Vec::from_iter(signals.take(9)), [&short[..], &long]);

        assert!((0..2000).all(|_| keeps(&program, &short)));
        let (kept, counts) = (signals.take(2000).count() as u64, program.state().counts());
        assert!(counts.signals_lost > 0 && kept + counts.signals_lost == 2000);
        assert_eq!(counts.diverted, kept + 2);
    }
}

#[test]
fn a_frame_too_large_for_the_sockets_arrives_whole_by_another_ring_or_is_counted() {
    let of_size = |size: usize| {
        frame(None, ETHERTYPE, &Vec::from_iter((14..size).map(|at| (at % 251) as u8)))
    };
    for program in variants() {
        program.state().take_all_ndn();
        program.state().limit_frames(1792);
        let mut jumbos = program.jumbos().unwrap();
        let frames = Vec::from_iter((1792..1802).chain([3400]).map(of_size));
        assert!(frames.iter().all(|frame| keeps(&program, frame)));
        assert_eq!(Vec::from_iter(jumbos.take(99)), frames[1..]);
        assert!((0..600).all(|_| keeps(&program, &frames[1])));
        assert_eq!(jumbos.take(600).count() as u64 + program.state().counts().too_large, 600);
    }
}

#[test]
fn even_a_hello_is_a_counted_loss_if_it_comes_through_another_device() {
    for program in variants_for(LOOPBACK + 1) {
        program.state().take_all_ndn();
        let mut signals = program.divert_signals().unwrap();
        assert!(keeps(&program, &frame(None, ETHERTYPE, HELLO)));
        assert_eq!((signals.take(1).count(), program.state().counts().no_socket), (0, 1));
    }
}

/// Each compiler and kernel differs, so one that only just passes here would fail somewhere.
#[test]
fn the_verifier_spends_under_a_quarter_of_its_limit() {
    for program in variants() {
        let info = format!("/proc/self/fdinfo/{}", program.program().as_fd().as_raw_fd());
        let info = std::fs::read_to_string(info).unwrap();
        // Linux says from 5.16 on.
        for count in info.lines().filter_map(|line| line.strip_prefix("verified_insns:\t")) {
            println!("{count} instructions");
            assert!(count.parse::<u32>().unwrap() < 250_000);
        }
    }
}

#[test]
fn a_verifiers_refusal_is_reported_with_its_log() {
    // The last instruction but one becomes a read from above the stack.
    const EXIT: [u8; 8] = [0x95, 0, 0, 0, 0, 0, 0, 0];
    let mut object = OBJECT.to_vec();
    for at in (8..object.len() - 8).step_by(8) {
        if object[at..][..8] == EXIT && object[at - 8] != 0 {
            object[at - 8..at].copy_from_slice(&[0x79, 0xa0, 8, 0, 0, 0, 0, 0]);
        }
    }
    let error = Program::load_from(&object, LOOPBACK, false, false).err().unwrap();
    assert!(matches!(&error, LoadError::Verifier(log) if log.contains("invalid")), "{error}");
}

#[test]
#[ignore = "needs Linux 6.18: the guests run it"]
fn a_frame_whose_headers_are_in_a_later_buffer_is_found() {
    let (program, udp) = (variants().remove(1), flow("[2001:db8::1]:1", "[2001:db8::2]:2"));
    program.filter().unwrap().set([(Some(7), Rule::Udp(udp))]).unwrap();
    program.state().limit_frames(3840);
    let (mut signals, mut jumbos) = (program.divert_signals().unwrap(), program.jumbos().unwrap());
    let keeps = |frame: &[u8]| {
        // A `struct xdp_md` whose first buffer ends with the Ethernet header.
        let mut context = [0u32, 14, 0, 0, 0, 0].map(u32::to_ne_bytes);
        let context_in = Some(context.as_flattened_mut());
        let input = ProgramInput { data_in: Some(frame), context_in, ..ProgramInput::default() };
        program.program().test_run(input).unwrap().return_value != PASS
    };
    let [hello, jumbo] = [HELLO, &[5; 8000]].map(|packet| datagram(udp, Some(7), packet));
    assert!(keeps(&hello) && keeps(&jumbo) && !keeps(&datagram(udp, None, &[5; 8000])));
    assert_eq!(Vec::from_iter(signals.take(9)), [hello]);
    assert_eq!(Vec::from_iter(jumbos.take(9)), [jumbo]);
}
