//! IncomingFaceId, NextHopFaceId and CachePolicy.

use oche_forward::Peer::{App, Ndn};
use oche_forward::{DropReason, Plane, Settings};
use oche_wire::FaceId;
use oche_wire::lp::{Header, LinkPacket, Local, NackReason};

use crate::router::*;

/// Face 1 has local fields, and 2 has not.
fn router() -> Router {
    let cached = Settings { cache_bytes: 1 << 20, ..settings(Plane::Dart) };
    let routes: &[Route<'_>] = &[("/own", &[(1, 0)]), ("/plain", &[(2, 0)]), ("/far", &[(3, 0)])];
    let router = Router::with(&[App, App, Ndn, Ndn], routes, cached, 1);
    router.face(1).set_local_fields(true);
    router
}

fn local(sent: &Sent) -> (u32, Local) {
    (sent.face, LinkPacket::parse(&sent.bytes).unwrap().transit.local)
}

fn with(local: Local, packet: &[u8]) -> Vec<u8> {
    Header::default().wrap_with(local, packet)
}

#[test]
fn only_an_application_that_asks_is_told_where_a_packet_came_from() {
    let (mut router, from) = (router(), |face| Local::IncomingFace(FaceId(face)));
    assert_eq!(local(&router.one(4, &with(from(9), &interest("/own/a", 1)))), (1, from(4)));
    assert_eq!(local(&router.one(4, &interest("/plain/a", 1))), (2, Local::None));
    router.one(1, &interest("/far/a", 1));
    assert_eq!(local(&router.one(3, &data("/far/a"))), (1, from(3)));
    assert_eq!(local(&router.one(1, &interest("/far/a", 2))), (1, from(254)));
    let refusal = router.one(1, &interest("/far/b", 1)).refused(NackReason::NoRoute);
    assert_eq!(router.one(3, &refusal).nack(), (1, Some(NackReason::NoRoute)));
}

#[test]
fn a_next_hop_overrides_the_route_but_not_the_scope() {
    let mut router = router();
    let to = |face, uri| with(Local::NextHop(FaceId(face)), &interest(uri, 1));
    assert_eq!(local(&router.one(1, &to(4, "/far/a"))), (4, Local::None));
    assert_eq!(router.one(4, &data("/far/a")).face, 1);
    assert_eq!(router.one(1, &to(4, "/unrouted")).face, 4);
    for (face, uri) in [(4, "/localhost/a"), (99, "/far/b")] {
        assert!(router.input(1, &to(face, uri)).iter().all(|sent| sent.face == 1));
    }
    router.drops(2, &to(4, "/far/c"), DropReason::LocalFieldsOff);
    router.drops(3, &to(4, "/far/d"), DropReason::LocalFieldsOff);
}

#[test]
fn data_that_says_so_stays_out_of_the_cache() {
    let mut router = router();
    for (uri, policy, answerer) in [("/own/a", Local::NoCache, 1), ("/own/b", Local::None, 4)] {
        router.one(3, &interest(uri, 1));
        assert_eq!(router.one(1, &with(policy, &data(uri))), Sent { face: 3, bytes: data(uri) });
        assert_eq!(router.one(4, &interest(uri, 2)).face, answerer);
    }
}
