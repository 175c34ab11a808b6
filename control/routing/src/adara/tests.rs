//! One router's rules. Whole networks are tested in the simulator.

use oche_wire::{AnchorId, Distance};

use super::message::Reply;
use super::*;

const ME: AnchorId = AnchorId(100);

fn ms(millis: u64) -> Time {
    Time::from_millis(millis)
}

fn name(uri: &str) -> NameBuf {
    uri.parse().unwrap()
}

/// Its neighbours 1 to 3 are on faces 1 to 3.
fn router() -> Adara {
    let mut router = Adara::new(Config::new(ME, 0, false), Discovery::default());
    for id in 1..=3 {
        let neighbor = AnchorId(id.into());
        let link = Link { neighbor, cost: Distance(1), max_payload: 1300, max_prefixes: 2 };
        router.link_up(ms(0), FaceId(id), link);
    }
    router
}

fn request(origin: u64, id: u64, key: &str, is_retry: bool) -> Vec<u8> {
    let (origin, key) = (AnchorId(origin), name(key));
    let key = key.as_name();
    Message::Request(Request { origin, id, wanted: 0, is_retry, has_route: false, key }).emit()
}

fn reply(prefix: &str, sequence: u64, distance: u16, designated: &[AnchorId]) -> Vec<u8> {
    let (prefix, designated) = (name(prefix), designated.to_vec());
    let (anchor, distance, prefix) = (AnchorId(9), Distance(distance), prefix.as_name());
    let reply = Reply { anchor, sequence, distance, lifetime_ms: 30_000, designated, prefix };
    Message::Reply(reply).emit()
}

/// Runs the router as its driver would, and returns what neighbour 1 hears.
fn drive(router: &mut Adara, now: Time) -> Vec<Vec<u8>> {
    router.tick(now);
    if let Some(epoch) = router.changes(now, &mut |_| {}) {
        router.installed(now, epoch);
    }
    assert!(router.deadline().is_none_or(|due| due > now));
    let sent = std::iter::from_fn(|| router.transmit(now));
    sent.filter(|(face, _)| *face == FaceId(1)).map(|(_, payload)| payload).collect()
}

fn hear(router: &mut Adara, now: Time, face: u32, payload: &[u8]) -> Vec<Vec<u8>> {
    router.receive(now, FaceId(face), payload).unwrap();
    drive(router, now)
}

fn next_hop(router: &Adara, uri: &str) -> Option<u32> {
    Some(router.table.best(name(uri).as_name())?.1.face()?.0)
}

#[test]
fn requests_for_one_key_are_merged_and_one_reply_designates_all_who_asked() {
    let mut relay = router();
    assert_eq!(hear(&mut relay, ms(0), 1, &request(1, 1, "/a/b", false)).len(), 1);
    assert_eq!(hear(&mut relay, ms(1), 2, &request(2, 1, "/a/b", false)).len(), 0);
    relay.receive(ms(2), FaceId(3), &reply("/a", 0, 4, &[ME])).unwrap();
    assert_eq!(relay.transmit(ms(2)), None, "the engine does not have the route yet");
    assert_eq!(drive(&mut relay, ms(2)), [reply("/a", 0, 5, &[AnchorId(1), AnchorId(2)])]);
}

#[test]
fn a_router_that_is_not_designated_takes_the_route_and_keeps_quiet() {
    let mut relay = router();
    hear(&mut relay, ms(0), 1, &request(1, 1, "/a", false));
    assert_eq!(hear(&mut relay, ms(1), 3, &reply("/a", 0, 4, &[])).len(), 0);
    assert_eq!(next_hop(&relay, "/a"), Some(3));
}

#[test]
fn a_retry_is_not_held_behind_a_request_that_was_lost() {
    let mut relay = router();
    hear(&mut relay, ms(0), 1, &request(1, 1, "/a", false));
    assert_eq!(hear(&mut relay, ms(1), 2, &request(2, 2, "/a", true)).len(), 1);
    assert_eq!(hear(&mut relay, ms(2), 3, &request(2, 2, "/a", true)).len(), 0);
}

#[test]
fn an_origin_asks_three_times_and_no_faster_than_its_rate() {
    let mut origin = router();
    origin.discover(ms(0), FaceId::NONE, name("/a/b/c/1").as_name());
    origin.discover(ms(0), FaceId::NONE, name("/a/b/c/2").as_name());
    origin.discover(ms(0), FaceId::NONE, name("/localhost/x").as_name());
    let sent: Vec<_> = (0..100).flat_map(|step| drive(&mut origin, ms(step * 100))).collect();
    assert_eq!(sent, [1, 2, 3].map(|id| request(ME.0, id, "/a/b/c", id > 1)));

    let flood = (10_000..15_000).flat_map(|now| {
        origin.discover(ms(now), FaceId::NONE, name(&format!("/n{now}")).as_name());
        drive(&mut origin, ms(now))
    });
    assert_eq!(flood.count(), 59, "ten at once, and then one every 100 ms");
}

#[test]
fn a_face_that_asks_for_ever_new_names_delays_anothers_request_by_one_turn() {
    let mut origin = router();
    let mut flood = |from: u64, wanted: Option<&str>| {
        let each = (from..from + 100).flat_map(|now| {
            if let Some(wanted) = wanted.filter(|_| now == from) {
                origin.discover(ms(now), FaceId(9), name(wanted).as_name());
            }
            origin.discover(ms(now), FaceId(8), name(&format!("/n{now}")).as_name());
            drive(&mut origin, ms(now))
        });
        Vec::from_iter(each)
    };
    let before: usize = (0..20).map(|step| flood(100 * step + 1, None).len()).sum();
    assert_eq!(flood(2001, Some("/good")), [request(ME.0, before as u64 + 1, "/good", false)]);
}

#[test]
fn a_route_lasts_while_it_is_used_and_answered_for() {
    let mut origin = router();
    hear(&mut origin, ms(0), 3, &reply("/used", 0, 1, &[]));
    hear(&mut origin, ms(0), 3, &reply("/idle", 0, 1, &[]));
    let mut run = |seconds: std::ops::Range<u64>| {
        let sent = seconds.flat_map(|second| {
            origin.discover(ms(second * 1000), FaceId::NONE, name("/used/1").as_name());
            drive(&mut origin, ms(second * 1000))
        });
        (sent.count(), next_hop(&origin, "/used"), next_hop(&origin, "/idle"))
    };
    assert_eq!(run(0..60), (0, Some(3), None));
    assert_eq!(run(60..63), (3, Some(3), None));
    assert_eq!(run(63..65), (0, None, None));
    drive(&mut origin, ms(1_000_000));
    assert_eq!((origin.deadline(), origin.table.sourced(FaceId(3))), (None, 0));
}

#[test]
fn a_lost_route_is_reported_and_only_a_newer_one_replaces_it() {
    let prefix = name("/a");
    let error = Message::Error(vec![prefix.as_name()]).emit();
    for news in [error.clone(), Message::Reset.emit(), request(3, 1, "/a/b", false)] {
        let mut relay = router();
        hear(&mut relay, ms(0), 1, &request(1, 1, "/a", false));
        hear(&mut relay, ms(1), 3, &reply("/a", 7, 1, &[ME]));
        assert_eq!(hear(&mut relay, ms(2), 2, &error).len(), 0);
        assert_eq!(hear(&mut relay, ms(3), 3, &news)[0], error);
        hear(&mut relay, ms(4), 1, &reply("/a", 7, 3, &[ME]));
        assert_eq!(next_hop(&relay, "/a"), None);
        hear(&mut relay, ms(5), 2, &reply("/a", 8, 9, &[ME]));
        assert_eq!(next_hop(&relay, "/a"), Some(2));
    }
}

#[test]
fn a_longer_distance_is_told_to_those_who_may_use_the_route() {
    let mut relay = router();
    hear(&mut relay, ms(0), 1, &request(1, 1, "/a", false));
    hear(&mut relay, ms(0), 3, &reply("/a", 0, 1, &[ME]));
    assert_eq!(hear(&mut relay, ms(0), 2, &reply("/a", 1, 6, &[])).len(), 0);
    assert_eq!(hear(&mut relay, ms(0), 3, &reply("/a", 1, 5, &[])), [reply("/a", 1, 6, &[])]);
}

#[test]
fn long_prefixes_share_their_key_until_the_last_is_withdrawn() {
    let mut anchor = router();
    let [first, second] = ["/a/b/c/1", "/a/b/c/2"].map(name);
    anchor.announce(ms(0), first.as_name());
    anchor.announce(ms(0), second.as_name());
    anchor.withdraw(ms(0), first.as_name());
    let sent = hear(&mut anchor, ms(0), 1, &request(1, 1, "/a/b/c", false));
    let Ok(Message::Reply(reply)) = Message::parse(&sent[0]) else { panic!("{sent:?}") };
    assert_eq!((reply.anchor, reply.prefix.to_buf()), (ME, name("/a/b/c")));
    anchor.withdraw(ms(1), second.as_name());
    assert_eq!(drive(&mut anchor, ms(1)), [Message::Error(vec![reply.prefix]).emit()]);
}

#[test]
fn one_neighbor_can_neither_fill_the_tables_nor_pass_its_filter() {
    let mut relay = router();
    let mut offer = |face, payload: Vec<u8>| relay.receive(ms(0), FaceId(face), &payload);
    let taken = (0..5000).filter(|&id| offer(1, request(1, id, "/x", false)).is_ok()).count();
    assert_eq!(taken, 1000);
    assert_eq!(offer(2, request(2, 1, "/y", false)), Ok(()));
    let outcomes = ["/a", "/b", "/c"].map(|prefix| offer(1, reply(prefix, 0, 1, &[])));
    assert_eq!(outcomes, [Ok(()), Ok(()), Err(Reject::TooManyPrefixes)]);

    relay.set_allowed(ms(0), FaceId(2), Some(&[name("/own")]));
    let outside = relay.receive(ms(0), FaceId(2), &reply("/other", 0, 1, &[]));
    assert_eq!(outside, Err(Reject::PrefixNotAllowed));
    hear(&mut relay, ms(0), 2, &reply("/own/a", 0, 1, &[]));
    assert_eq!((next_hop(&relay, "/other"), next_hop(&relay, "/own/a")), (None, Some(2)));
}
