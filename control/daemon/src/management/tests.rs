use oche_wire::lp::{Header, LinkPacket};
use oche_wire::management::{Persistency, Response};
use oche_wire::tlv::Reader;
use oche_wire::{Data, InterestBuilder, Name, NameBuf};

use super::*;
use crate::rib::tests::{ADMIN, APP, Bench, CAMPUS, CORE, name, set};

/// Management and a RIB, with no engine.
struct Desk {
    management: Management,
    bench: Bench,
    now: Duration,
}

impl Desk {
    fn new() -> Self {
        let limits = Limits { prefixes_per_app: 2, ..Limits::default() };
        let management = Management::new(&RunDir::new(""), limits, |_| {});
        Self { management, bench: Bench::new(&[]), now: Duration::from_secs(100) }
    }

    /// The network packet that answers, if one does. It is the Interest if that was refused.
    fn ask(&mut self, face: u32, name: Name<'_>) -> Option<Vec<u8>> {
        let interest = InterestBuilder { name, can_be_prefix: true, ..Default::default() }.encode();
        let packet = Header { token: b"tok", ..Header::default() }.wrap(&interest);
        let id = CommandId { face, serial: 0 };
        let reply = match self.management.handle(id, &packet, &self.bench.rib, self.now) {
            Step::Reply(reply) => reply?,
            Step::Change(record, reply) => {
                self.bench.apply(&record);
                reply
            }
            Step::TooLarge | Step::Wait => return None,
        };
        let link = LinkPacket::parse(&reply).unwrap();
        assert_eq!(link.header.token, b"tok");
        assert_eq!(link.header.nack.is_some(), link.payload == interest);
        Some(link.payload.into())
    }

    /// The status code, and the encoded body.
    fn command(&mut self, face: u32, path: &str, asked: Parameters<'_>) -> (u64, Option<Vec<u8>>) {
        let name = name(&format!("/localhost/nfd/{path}")).child(asked.encode());
        let reply = self.ask(face, name.as_name()).unwrap();
        let data = Data::parse(&reply).unwrap();
        assert_eq!(data.name, name.as_name());
        let response = Response::parse(data.content).unwrap();
        (response.code, response.body.map(|body| body.encode()))
    }

    fn new_version(&mut self, face: u32, dataset: &str) -> NameBuf {
        let reply = self.ask(face, name(&format!("/localhost/nfd/{dataset}")).as_name()).unwrap();
        Data::parse(&reply).unwrap().name.split_last().unwrap().0.to_buf()
    }

    fn segment(&mut self, version: &NameBuf, number: u64) -> Option<Vec<u8>> {
        self.ask(APP, version.clone().numbered_child(Component::SEGMENT, number).as_name())
    }

    fn expire_after(&mut self, ms: u64) -> Option<Duration> {
        self.now += Duration::from_millis(ms);
        self.bench.with(|rib, _| rib.expire(self.now)).map(|due| due - self.now)
    }
}

fn about(prefix: &NameBuf) -> Parameters<'_> {
    Parameters { name: Some(prefix.as_name()), ..Parameters::default() }
}

fn prefixes_in(content: &[u8]) -> Vec<String> {
    let mut entries = Reader::new(content);
    let entries = std::iter::from_fn(|| (!entries.is_empty()).then(|| entries.read().unwrap()));
    let names = entries.map(|entry| Reader::new(entry.value).read().unwrap().value);
    names.map(|bytes| Name::from_bytes(bytes).unwrap().to_string()).collect()
}

#[test]
fn a_registration_is_answered_with_every_field_that_ndn_cxx_requires() {
    let (mut desk, prefix) = (Desk::new(), name("/a"));
    let removed = Parameters { face: Some(APP.into()), origin: Some(0), ..about(&prefix) };
    let added = Parameters { cost: Some(0), flags: Some(1), ..removed };
    assert_eq!(desk.command(APP, "rib/register", about(&prefix)), (200, Some(added.encode())));
    assert_eq!(desk.command(APP, "rib/unregister", about(&prefix)), (200, Some(removed.encode())));
    assert_eq!(desk.bench.faces_for("/a"), []);
}

#[test]
fn each_origins_route_lasts_until_its_latest_period_ends() {
    let (mut desk, prefix) = (Desk::new(), name("/a"));
    let lasting = |origin, ms| Parameters { origin, expiration_ms: Some(ms), ..about(&prefix) };
    desk.command(APP, "rib/register", lasting(None, 100));
    desk.command(APP, "rib/register", lasting(Some(65), 50));
    desk.command(ADMIN, "rib/register", lasting(None, u64::MAX));
    assert_eq!(desk.expire_after(60), Some(Duration::from_millis(40)));
    desk.command(APP, "rib/register", lasting(None, 100));
    desk.expire_after(99);
    assert_eq!(desk.bench.faces_for("/a"), [APP, ADMIN]);
    assert_eq!((desk.expire_after(1), desk.bench.faces_for("/a")), (None, vec![ADMIN]));
}

#[test]
fn what_is_not_allowed_gets_an_error_reply_and_changes_nothing() {
    let [plain, routing, root, other, newer, tuned, best] = [
        "/a",
        "/localhop/oche/x",
        "/",
        "/localhost/nfd/strategy/random",
        "/localhost/nfd/strategy/multicast/v=6",
        "/localhost/nfd/strategy/multicast/v=4/retx-suppression-max~x",
        "/localhost/nfd/strategy/best-route",
    ]
    .map(name);
    let (long, none, good) = (root.clone().child([0; 2048]), Parameters::default(), about(&plain));
    let on = |face: u32| Parameters { face: Some(face.into()), ..good };
    let [other, newer, tuned, best] = [&other, &newer, &tuned, &best]
        .map(|each| Parameters { strategy: Some(each.as_name()), ..good });
    let udp = Parameters { uri: Some("udp4://192.0.2.1:6363"), ..none };
    let mut desk = Desk::new();
    for (face, path, asked, code) in [
        (APP, "rib/register", none, 400),
        (APP, "rib/register", about(&long), 414),
        (ADMIN, "rib/register", about(&routing), 403),
        (APP, "rib/register", on(CAMPUS), 403),
        (APP, "rib/unregister", on(CAMPUS), 403),
        (ADMIN, "rib/register", on(99), 410),
        (ADMIN, "rib/register", Parameters { face: Some(u64::from(APP) + (1 << 32)), ..good }, 410),
        (ADMIN, "rib/register", on(CORE), 400),
        (APP, "strategy-choice/set", best, 403),
        (APP, "strategy-choice/unset", good, 403),
        (ADMIN, "strategy-choice/set", good, 400),
        (ADMIN, "strategy-choice/set", other, 404),
        (ADMIN, "strategy-choice/set", newer, 404),
        (ADMIN, "strategy-choice/set", tuned, 409),
        (ADMIN, "strategy-choice/unset", about(&root), 400),
        (APP, "faces/create", udp, 403),
        (APP, "faces/update", none, 403),
        (APP, "faces/destroy", on(APP), 403),
        (
            ADMIN,
            "faces/create",
            Parameters { persistency: Some(Persistency::Permanent), ..none },
            400,
        ),
        (ADMIN, "faces/create", Parameters { flags: Some(1), mask: Some(1), ..udp }, 406),
        (ADMIN, "faces/create", Parameters { local_uri: Some("dev://eth0"), ..udp }, 406),
        (ADMIN, "faces/update", Parameters { flags: Some(0), mask: Some(4), ..none }, 409),
        (ADMIN, "faces/update", Parameters { flags: Some(1), ..none }, 400),
        (ADMIN, "faces/destroy", none, 400),
        (APP, "cs/config", none, 403),
        (APP, "cs/erase", good, 403),
        (ADMIN, "cs/erase", Parameters { count: Some(0), ..good }, 400),
        (APP, "fib/add-nexthop", good, 403),
        (ADMIN, "fib/add-nexthop", on(99), 410),
        (ADMIN, "rib/announce", good, 501),
    ] {
        assert_eq!(
            desk.command(face, path, asked),
            (code, Some(none.encode())),
            "{path} {asked:?}"
        );
    }
    assert_eq!(desk.bench.rib.records().len(), Desk::new().bench.rib.records().len());
}

#[test]
fn a_full_face_may_renew_a_registration_but_not_add_one_of_another_origin() {
    let (mut desk, prefix) = (Desk::new(), name("/a"));
    let codes = [1, 2, 3, 2].map(|origin| {
        desk.command(APP, "rib/register", Parameters { origin: Some(origin), ..about(&prefix) }).0
    });
    assert_eq!(codes, [200, 200, 503, 200]);
}

#[test]
fn a_listing_has_each_lasting_prefix_once_while_the_table_changes() {
    let lasting: Vec<_> = (1000..4000).map(|number| format!("/p/{number}")).collect();
    let routes: Vec<_> = lasting.iter().map(|prefix| (&prefix[..], "campus")).collect();
    for dataset in ["fib/list", "rib/list"] {
        let mut desk = Desk::new();
        desk.bench.apply(&set(&routes, false));
        let version = desk.new_version(APP, dataset);
        assert!(desk.segment(&version, 5).is_some());
        let mut listed = Vec::new();
        for number in 0.. {
            let passing = format!("/p/{}/x", 1000 + 200 * number);
            desk.bench.apply(&set(&[(&passing, "campus")], false));
            let reply = desk.segment(&version, number).unwrap();
            let data = Data::parse(&reply).unwrap();
            listed.extend(prefixes_in(data.content));
            if data.final_block().is_some() {
                assert!(number > 5 && desk.segment(&version, number + 1).is_none());
                break;
            }
        }
        listed.retain(|prefix| !prefix.ends_with("/x"));
        assert_eq!(listed, lasting);
        assert_eq!(desk.segment(&version, u64::MAX), None);
    }
}

#[test]
fn one_face_that_asks_for_many_versions_loses_only_its_own() {
    let mut desk = Desk::new();
    let theirs = desk.new_version(APP, "strategy-choice/list");
    let own: Vec<_> = (0..100).map(|_| desk.new_version(ADMIN, "fib/list")).collect();
    assert_eq!(
        prefixes_in(Data::parse(&desk.segment(&theirs, 0).unwrap()).unwrap().content),
        ["/"]
    );
    assert!(Data::parse(&desk.segment(&own[0], 0).unwrap()).is_err());
}

#[test]
fn damaged_commands_never_panic() {
    let (mut desk, mut rng, prefix) = (Desk::new(), fastrand::Rng::with_seed(1), name("/a/b"));
    let good = Parameters {
        face: Some(1),
        cost: Some(u64::MAX),
        expiration_ms: Some(1 << 62),
        strategy: Some(prefix.as_name()),
        ..about(&prefix)
    };
    for _ in 0..5000 {
        let mut bytes = good.encode();
        let place = rng.usize(..bytes.len());
        bytes[place] = rng.u8(..);
        let path = rng.choice(["rib/register", "rib/unregister", "strategy-choice/set"]).unwrap();
        let command = name(&format!("/localhost/nfd/{path}")).child(bytes);
        let reply = desk.ask(ADMIN, command.as_name()).unwrap();
        assert!(Response::parse(Data::parse(&reply).unwrap().content).is_ok());
    }
}

#[test]
fn a_next_hop_is_not_inherited_and_only_its_own_kind_of_command_removes_it() {
    let (mut desk, short, long) = (Desk::new(), name("/a"), name("/a/b"));
    let on = |prefix, face: u32| Parameters { face: Some(face.into()), ..about(prefix) };
    assert_eq!(desk.command(ADMIN, "fib/add-nexthop", on(&short, CAMPUS)).0, 200);
    desk.command(APP, "rib/register", about(&long));
    assert_eq!(["/a/x", "/a/b"].map(|uri| desk.bench.faces_for(uri)), [[CAMPUS], [APP]]);
    assert_eq!(desk.command(ADMIN, "fib/remove-nexthop", on(&long, APP)).0, 409);
    assert_eq!(desk.command(ADMIN, "fib/remove-nexthop", on(&short, CAMPUS)).0, 200);
    assert_eq!(["/a/x", "/a/b"].map(|uri| desk.bench.faces_for(uri)), [vec![], vec![APP]]);
}

#[test]
fn unregistering_a_static_route_removes_it() {
    let (mut desk, prefix) = (Desk::new(), name("/a"));
    desk.bench.apply(&set(&[("/a", "campus")], false));
    let asked = Parameters { face: Some(CAMPUS.into()), origin: Some(255), ..about(&prefix) };
    assert_eq!(desk.command(ADMIN, "rib/unregister", asked).0, 200);
    assert_eq!(desk.bench.faces_for("/a"), []);
}
