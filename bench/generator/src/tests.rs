//! A consumer and a producer, with the test as the network between them.

use std::collections::{HashMap, HashSet};
use std::num::NonZeroU32;
use std::sync::Arc;
use std::time::Duration;

use oche_tables::generate;
use oche_wire::lp::{Header, LinkPacket, NackReason, Plane};
use oche_wire::{Data, Distance, Interest, Packet, ethernet};

use crate::pcap::{Capture, Tray};
use crate::port::Burst;
use crate::window::Moment;
use crate::*;

fn workload() -> Arc<Workload> {
    Arc::new(Workload::new(&generate::table(500, 1)).unwrap())
}

struct Ends {
    consumer: Consumer<Tray>,
    producer: Producer<Tray>,
}

impl Ends {
    fn new(is_oche: bool, size: usize, distance: Distance) -> Self {
        Self::with(is_oche, Payload::new(size).unwrap(), distance)
    }

    fn with(is_oche: bool, payload: Payload, distance: Distance) -> Self {
        let workload = workload();
        let dialect = if is_oche { Dialect::oche(Plane::Ramp, &workload) } else { Dialect::Ndn };
        let link = || Link::new(Tray::default(), dialect.clone());
        let expected =
            Expected { workload: Some(workload.clone()), outlet: None, distance: Some(distance) };
        let consumer = Consumer::new(link(), workload, Some(payload.clone())).unwrap();
        Self { consumer, producer: Producer::new(link(), payload, expected) }
    }

    fn interest(&mut self) -> Vec<u8> {
        self.consumer.ask(1, Moment::new(Duration::ZERO));
        self.consumer.link.port.outbox.pop().unwrap()
    }

    fn answer(&mut self, interest: &[u8]) -> Option<Vec<u8>> {
        self.producer.link.port.inbox.push(interest.into());
        self.producer.step(1);
        self.producer.link.port.outbox.pop()
    }

    fn deliver(&mut self, frame: &[u8]) -> Tally {
        let mut burst = Burst::default();
        burst.push(frame.len(), |bytes| bytes.copy_from_slice(frame));
        self.consumer.check(&burst, Moment::new(Duration::from_micros(40)));
        self.consumer.take_tally()
    }
}

fn link_packet(frame: &[u8]) -> LinkPacket<'_> {
    LinkPacket::parse(&frame[ethernet::HEADER..]).unwrap()
}

#[test]
fn names_that_repeat_come_round_with_new_nonces_and_each_reply_counts_once() {
    let mut ends = Ends::new(false, 8, SENT_DISTANCE);
    ends.consumer.follow(&[Pattern { names: NonZeroU32::new(700), ..Pattern::plain(500) }]);
    let mut nonces = HashMap::<_, HashSet<_>>::new();
    for _ in 0..70 {
        let interests = Vec::from_iter((0..30).map(|_| ends.interest()));
        for interest in interests.iter().rev() {
            let asked = Interest::parse(link_packet(interest).payload).unwrap();
            nonces.entry(asked.name.to_buf()).or_default().insert(asked.nonce);
            let data = ends.answer(interest).unwrap();
            assert_eq!((ends.deliver(&data).answered, ends.deliver(&data).wrong), (1, 1));
        }
    }
    assert!(nonces.len() == 700 && nonces.values().all(|nonces| nonces.len() == 3));
}

#[test]
fn a_name_is_not_asked_for_again_while_it_is_in_flight() {
    let mut ends = Ends::new(false, 8, SENT_DISTANCE);
    ends.consumer.follow(&[Pattern { names: NonZeroU32::new(3), ..Pattern::plain(500) }]);
    assert_eq!(ends.consumer.ask(10, Moment::new(Duration::ZERO)), 3);
    let second = std::mem::take(&mut ends.consumer.link.port.outbox).remove(1);
    let data = ends.answer(&second).unwrap();
    assert_eq!(ends.deliver(&data).answered, 1);
    assert_eq!(ends.consumer.ask(10, Moment::new(Duration::ZERO)), 1);
    let again = ends.consumer.link.port.outbox.remove(0);
    assert_eq!(ends.answer(&again), Some(data));
}

#[test]
fn patterns_have_their_shares_and_their_fields() {
    let mut ends = Ends::new(false, 8, SENT_DISTANCE);
    let weight = NonZeroU32::new(3).unwrap();
    ends.consumer.follow(&[
        Pattern { weight, can_be_prefix: true, ..Pattern::plain(100) },
        Pattern {
            draws: 100..500,
            must_be_fresh: true,
            lifetime_ms: Some(700),
            ..Pattern::plain(0)
        },
    ]);
    let mut kinds = HashMap::new();
    for _ in 0..400 {
        let interest = ends.interest();
        let data = ends.answer(&interest).unwrap();
        let asked = Interest::parse(link_packet(&interest).payload).unwrap();
        let name = Data::parse(link_packet(&data).payload).unwrap().name;
        assert!(asked.name.is_prefix_of(name) && (asked.name != name) == asked.can_be_prefix);
        assert_eq!(ends.deliver(&data).answered, 1);
        *kinds.entry((asked.can_be_prefix, asked.must_be_fresh, asked.lifetime_ms)).or_insert(0) +=
            1;
    }
    assert_eq!(kinds, [((true, false, 4000), 300), ((false, true, 700), 100)].into());

    // A longer name answers only an Interest that allows it.
    ends.consumer.follow(&[Pattern { can_be_prefix: true, ..Pattern::plain(500) }]);
    let interest = ends.interest();
    let data = ends.answer(&interest).unwrap();
    ends.consumer.follow(&[Pattern::plain(500)]);
    assert_eq!(ends.deliver(&data).wrong, 1);
}

#[test]
fn sizes_are_mixed_by_their_weights_and_both_ends_agree_on_each() {
    let sizes =
        [(8, 1), (300, 2), (1400, 7)].map(|(size, weight)| (size, weight.try_into().unwrap()));
    let mut ends = Ends::with(false, Payload::mixed(&sizes, Some(2500)).unwrap(), SENT_DISTANCE);
    let mut counts = HashMap::new();
    for _ in 0..10_000 {
        let interest = ends.interest();
        let frame = ends.answer(&interest).unwrap();
        let data = Data::parse(link_packet(&frame).payload).unwrap();
        assert_eq!((data.freshness_ms(), ends.deliver(&frame).answered), (2500, 1));
        *counts.entry(data.content.len()).or_insert(0u32) += 1;
    }
    assert!(sizes.iter().all(|(size, weight)| counts[size].abs_diff(1000 * weight.get()) < 300));
}

#[test]
fn a_producer_refuses_and_drops_its_shares() {
    for is_oche in [false, true] {
        let (mut ends, mut nacked) = (Ends::new(is_oche, 8, SENT_DISTANCE), 0);
        ends.producer.refuse(Refusals { nack: 0.3, reason: NackReason::Congestion, drop: 0.1 });
        for _ in 0..10_000 {
            let interest = ends.interest();
            let Some(reply) = ends.answer(&interest) else { continue };
            assert!(link_packet(&reply).header.nack.is_none_or(|it| it == NackReason::Congestion));
            nacked += ends.deliver(&reply).nacked;
        }
        let Served { data, nacks, dropped, .. } = ends.producer.served;
        assert_eq!((data + nacks + dropped, nacks), (10_000, nacked));
        assert!(nacks.abs_diff(3000) < 300 && dropped.abs_diff(1000) < 300);
    }
}

#[test]
fn about_as_many_labels_are_used_as_were_asked_for() {
    let mut ends = Ends::new(true, 8, SENT_DISTANCE);
    ends.consumer.use_labels(64);
    let mut labels = HashSet::new();
    for _ in 0..500 {
        let interest = ends.interest();
        labels.insert(link_packet(&interest).header.token.to_vec());
        let data = ends.answer(&interest).unwrap();
        assert_eq!(ends.deliver(&data).answered, 1);
    }
    assert!((workload().outlets() + 1..=64).contains(&labels.len()), "{}", labels.len());
}

#[test]
fn a_link_on_a_vlan_tags_its_frames_and_hears_no_other_vlan() {
    let link = |vlan| Link::on_vlan(Tray::default(), Dialect::Ndn, Some(vlan));
    let mut ends = Ends::new(false, 8, SENT_DISTANCE);
    (ends.consumer.link, ends.producer.link) = (link(7), link(8));
    let interest = ends.interest();
    assert_eq!(ethernet::Header::parse(&interest).unwrap().vlan, Some(7));
    assert_eq!((ends.answer(&interest), ends.producer.served.wrong), (None, 0));
    ends.producer.link = link(7);
    let data = ends.answer(&interest).unwrap();
    assert_eq!(ends.deliver(&data).answered, 1);
}

#[test]
fn its_packets_are_valid_ndn_and_data_counts_once() {
    for (is_oche, size) in [(false, 8), (true, 8), (false, 250), (true, 8000)] {
        let mut ends = Ends::new(is_oche, size, SENT_DISTANCE);
        for _ in 0..100 {
            let interest = ends.interest();
            let data = ends.answer(&interest).unwrap();
            let packets = [&interest, &data].map(|frame| Packet::parse(link_packet(frame).payload));
            let [Ok(Packet::Interest(asked)), Ok(Packet::Data(got))] = packets else { panic!() };
            assert_eq!((asked.name, got.content.len()), (got.name, size));
            let tally = ends.deliver(&data);
            assert_eq!(
                (tally.answered, tally.wrong, tally.latency().unwrap().p50 as u8),
                (1, 0, 40)
            );
            assert_eq!(ends.deliver(&data).wrong, 1);
        }
    }
}

#[test]
fn data_with_any_byte_changed_is_not_accepted() {
    let mut ends = Ends::new(true, 100, SENT_DISTANCE);
    let interest = ends.interest();
    let data = ends.answer(&interest).unwrap();
    for at in ethernet::HEADER..data.len() {
        let mut damaged = data.clone();
        damaged[at] ^= 1;
        assert_eq!(ends.deliver(&damaged).answered, 0, "byte {at}");
    }
    assert_eq!(ends.deliver(&data).answered, 1);
}

#[test]
fn an_interest_with_the_wrong_distance_is_not_answered() {
    let mut ends = Ends::new(true, 8, Distance(1));
    let interest = ends.interest();
    assert_eq!((ends.answer(&interest), ends.producer.served.wrong), (None, 1));
}

#[test]
fn a_nack_is_a_loss_and_a_token_is_echoed() {
    let mut ends = Ends::new(false, 8, SENT_DISTANCE);
    let interest = ends.interest();
    let behind = |header: Header<'_>| {
        [&interest[..ethernet::HEADER], &header.wrap(link_packet(&interest).payload)].concat()
    };
    let data = ends.answer(&behind(Header { token: b"7 bytes", ..Header::default() })).unwrap();
    assert_eq!(link_packet(&data).header.token, b"7 bytes");
    let tally =
        ends.deliver(&behind(Header { nack: Some(NackReason::NoRoute), ..Header::default() }));
    assert_eq!((tally.nacked, tally.wrong, tally.loss()), (1, 0, 1.0));
}

#[test]
fn with_no_replies_the_window_and_the_rate_bound_what_is_sent() {
    let run = |load| {
        let mut generator = Generator::new(Ends::new(false, 8, SENT_DISTANCE).consumer, Vec::new());
        generator.run_for(load, Duration::from_millis(50))
    };
    let load = Load { window: 100, timeout: Duration::from_millis(100), batch: 10, rate: None };
    assert!(run(load).sent <= 100);
    let paced = run(Load { rate: Some(100.0), ..load });
    assert!(paced.sent <= 5 && paced.answered == 0 && paced.latency().is_none());
}

#[test]
fn zipf_draws_fall_off_with_rank() {
    let (uniform, mut counts) = (workload(), HashMap::new());
    let zipf = uniform.zipf(1.0).unwrap();
    zipf.iter().for_each(|(prefix, _)| *counts.entry(prefix).or_insert(0.0) += 1.0);
    let ratio: f64 = counts[uniform.draw(0).0] / counts[uniform.draw(9).0];
    assert!((9.5..10.5).contains(&ratio), "{ratio}");
}

#[test]
fn a_capture_holds_each_interest_and_its_data_at_its_time() {
    let (payload, destination) = (Some(Payload::new(8).unwrap()), ethernet::Mac([2; 6]));
    let (workload, dialect, mut file) = (workload(), Dialect::Ndn, Vec::new());
    let patterns = vec![Pattern::plain(500)];
    let capture =
        Capture { workload, patterns, dialect, payload, destination, count: 3, rate: 2.0 };
    assert_eq!(capture.write(&mut file).unwrap(), 6);
    assert_eq!(file[..8], *b"\xd4\xc3\xb2\xa1\x02\0\x04\0");
    let (mut rest, mut seen) = (&file[24..], Vec::new());
    while let Some((header, after)) = rest.split_first_chunk::<16>() {
        let word = |at: usize| u32::from_le_bytes(header.as_chunks().0[at]);
        let (frame, after) = after.split_at(word(2) as usize);
        seen.push((word(0) * 1000 + word(1) / 1000, link_packet(frame).payload[0]));
        rest = after;
    }
    assert_eq!(seen, [(0, 5), (0, 6), (500, 5), (500, 6), (1000, 5), (1000, 6)]);
}
