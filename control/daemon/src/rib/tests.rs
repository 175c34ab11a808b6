use std::sync::Arc;

use oche_formats::config::Peer;
use oche_formats::message::NeighborState;
use oche_formats::routes::RouteSet;
use oche_routing::{Change, NextHop};
use oche_tables::snapshot::{Names, Snapshot};
use oche_wire::Distance;
use oche_wire::management::{CAPTURE, CHILD_INHERIT};

use super::*;

pub const CORE: u32 = 1;
pub const CAMPUS: u32 = 2;
pub const APP: u32 = 3;
/// A privileged application.
pub const ADMIN: u32 = 4;
const TREE: u32 = FaceId::TREE.0;

/// A RIB, with the engine's view of what it has published and the announcements that it has made.
pub struct Bench {
    pub rib: Rib,
    snapshot: Option<Snapshot<Vec<u8>>>,
    announced: BTreeMap<String, Strategy>,
}

pub fn name(uri: &str) -> NameBuf {
    uri.parse().unwrap()
}

fn face(id: u32, is_up: bool) -> FaceState {
    let neighbor = NeighborState {
        anchor: 9,
        protocol: "dcr".into(),
        max_payload: 1000,
        lacks_control: false,
    };
    FaceState {
        id,
        name: ["core", "campus", "app#3", "app#4"][id as usize - 1].into(),
        peer: if id == CORE { Peer::Oche } else { Peer::Ndn },
        is_app: id >= APP,
        is_privileged: id == ADMIN,
        is_up,
        cost: 1,
        neighbor: (id == CORE && is_up).then_some(neighbor),
        traits: Default::default(),
    }
}

pub fn set(routes: &[(&str, &str)], replace: bool) -> Record {
    Record::Set { routes: route_set(routes), replace }
}

fn route_set(routes: &[(&str, &str)]) -> RouteSet {
    let mut set = RouteSet::default();
    for (prefix, hop) in routes {
        let hops = set.add_hops(vec![hop.to_string()]);
        set.add(name(prefix).as_name(), hops).unwrap();
    }
    set
}

fn bytes(uri: &str) -> Vec<u8> {
    name(uri).as_name().as_bytes().into()
}

fn route(prefix: &str, face: u32, cost: u64, flags: u64) -> Record {
    let terms = Some(Terms { cost, flags, ..Terms::default() });
    Record::Register { prefix: bytes(prefix), holder: Holder { face, origin: 0 }, terms }
}

fn register(prefix: &str) -> Record {
    route(prefix, APP, 0, CHILD_INHERIT)
}

fn unregister(prefix: &str, face: u32) -> Record {
    Record::Register { prefix: bytes(prefix), holder: Holder { face, origin: 0 }, terms: None }
}

fn choose(prefix: &str, strategy: Option<Strategy>) -> Record {
    let kind = |it| if it == Strategy::Multicast { Kind::Multicast } else { Kind::BestRoute };
    let strategy = strategy.map(kind).map(Kind::to_name);
    Record::choose(name(prefix).as_name(), strategy.as_ref().map(NameBuf::as_name))
}

fn multicast(prefix: &str) -> Record {
    choose(prefix, Some(Strategy::Multicast))
}

impl Bench {
    pub fn new(records: &[Record]) -> Self {
        let rib = Rib::new(AnchorId(1), Layout::Exact, Protocol::Dcr, 1);
        let mut bench = Self { rib, snapshot: None, announced: BTreeMap::new() };
        (CORE..=ADMIN).for_each(|id| bench.set_face(id, true));
        records.iter().for_each(|record| bench.apply(record));
        bench
    }

    pub fn apply(&mut self, record: &Record) {
        self.with(|rib, announce| rib.apply(record, announce)).unwrap();
    }

    fn set_face(&mut self, id: u32, is_up: bool) {
        self.with(|rib, announce| rib.set_face(face(id, is_up), announce));
    }

    /// No announcement may repeat the last.
    pub fn with<T>(&mut self, change: impl FnOnce(&mut Rib, Announce<'_>) -> T) -> T {
        let mut announce = |prefix: Name<'_>, role| match role {
            Some(strategy) => assert_ne!(self.announced.insert(prefix.to_string(), strategy), role),
            None => assert!(self.announced.remove(&prefix.to_string()).is_some()),
        };
        let outcome = change(&mut self.rib, &mut announce);
        self.rib.refresh(&mut announce);
        outcome
    }

    /// Multicast prefixes end in `*`.
    fn announced(&self) -> Vec<String> {
        let mark = |strategy| if strategy == Strategy::Multicast { "*" } else { "" };
        self.announced.iter().map(|(prefix, &role)| format!("{prefix}{}", mark(role))).collect()
    }

    pub fn faces_for(&mut self, uri: &str) -> Vec<u32> {
        if let Some((publication, _)) = self.rib.publish() {
            let next = match publication.names.map(|image| Names::open(image).unwrap()) {
                Some(names) => Snapshot::open(Arc::new(names), &publication.routes),
                None => self.snapshot.as_ref().unwrap().update(&publication.routes),
            };
            self.snapshot = Some(next.unwrap());
        }
        let snapshot = self.snapshot.as_ref().unwrap();
        snapshot.hops(snapshot.lookup(name(uri).as_name())).iter().map(|hop| hop.face.0).collect()
    }
}

#[test]
fn only_routes_over_ndn_faces_are_announced_and_never_scoped_ones() {
    let routes = set(&[("/a", "campus"), ("/b", "core:2")], false);
    let mut bench = Bench::new(&[routes, register("/a"), register("/c"), register("/localhost/d")]);
    assert_eq!(bench.announced(), ["/a", "/c"]);
    assert_eq!(bench.faces_for("/a/x"), [APP, CAMPUS]);
    bench.with(|rib, announce| rib.close_face(FaceId(APP), announce));
    assert_eq!(bench.announced(), ["/a"]);
    assert_eq!((bench.faces_for("/a/x"), bench.faces_for("/c")), (vec![CAMPUS], vec![]));
}

#[test]
fn a_prefix_whose_face_is_down_uses_the_route_that_covers_it() {
    let mut bench = Bench::new(&[set(&[("/a", "campus"), ("/a/b", "core:2")], false)]);
    assert_eq!(bench.faces_for("/a/b/c"), [CORE]);
    bench.set_face(CORE, false);
    assert_eq!(bench.faces_for("/a/b/c"), [CAMPUS]);
    let lookup = bench.rib.lookup(name("/a/b/c").as_name());
    assert_eq!(
        (&lookup.route.unwrap().prefix[..], &lookup.unreachable[..]),
        ("/a", &["/a/b".into()][..])
    );
}

#[test]
fn a_learned_route_follows_its_class() {
    let mut bench = Bench::new(&[]);
    let class = oche_routing::ClassId(0);
    let hop = NextHop { face: FaceId(CORE), distance: Distance(2), anchor: AnchorId(9) };
    bench.rib.learn(Change::Class(class, &[hop]));
    bench.rib.learn(Change::Prefix(name("/a").as_name(), Some(class)));
    bench.rib.learn(Change::Prefix(name("/localhost/a").as_name(), Some(class)));
    assert_eq!((bench.faces_for("/a"), bench.faces_for("/localhost/a")), (vec![CORE], vec![]));
    assert!(bench.rib.publish().is_none());
    bench.rib.learn(Change::Class(class, &[]));
    assert_eq!(bench.faces_for("/a"), []);
}

#[test]
fn a_new_route_file_replaces_the_old_ones_routes_and_keeps_the_operators() {
    let file = |routes| Record::File { routes: route_set(routes) };
    let added = set(&[("/added", "campus")], false);
    let mut bench = Bench::new(&[file(&[("/a", "campus"), ("/b", "campus")]), added]);
    bench.apply(&file(&[("/b", "campus"), ("/c", "campus")]));
    assert_eq!(bench.announced(), ["/added", "/b", "/c"]);

    bench.with(|rib, announce| rib.close_face(FaceId(CAMPUS), announce));
    assert_eq!((bench.announced().len(), bench.faces_for("/added")), (0, vec![]));
    let again = FaceState { id: 9, ..face(CAMPUS, true) };
    bench.with(|rib, announce| rib.set_face(again, announce));
    bench.apply(&file(&[]));
    assert_eq!((bench.announced(), bench.faces_for("/added")), (vec!["/added".into()], vec![9]));
}

#[test]
fn a_set_may_replace_all_static_routes() {
    let mut bench = Bench::new(&[set(&[("/a", "campus"), ("/b", "campus")], false)]);
    let good = set(&[("/b", "campus"), ("/c", "core:1")], true);
    bench.with(|rib, announce| rib.apply(&good, announce)).unwrap();
    assert_eq!(bench.announced(), ["/b"]);
    assert_eq!((bench.faces_for("/a"), bench.faces_for("/c")), (vec![], vec![CORE]));
}

#[test]
fn a_static_route_cannot_use_a_face_that_may_close() {
    let check = |hop| Bench::new(&[]).rib.check_static(&route_set(&[("/a", hop)])).is_ok();
    assert_eq!(["campus", "app#3", "nowhere"].map(check), [true, false, false]);
}

#[test]
fn a_registered_prefix_inherits_by_cost_up_to_a_capture() {
    let mut bench = Bench::new(&[route("/a/b/c", APP, 5, 0), route("/a", ADMIN, 5, CHILD_INHERIT)]);
    assert_eq!(bench.faces_for("/a/b/c"), [APP, ADMIN]);
    bench.apply(&set(&[("/", "core:1")], false));
    bench.apply(&set(&[("/a/b", "campus")], false));
    bench.apply(&route("/a", ADMIN, 4, CHILD_INHERIT));
    assert_eq!(bench.faces_for("/a/b/c"), [ADMIN, APP, CAMPUS, CORE]);
    assert_eq!(steered_to(&mut bench, "/a/b/c").len(), 1);
    bench.apply(&Record::Delete { prefix: bytes("/") });
    bench.apply(&route("/a", ADMIN, 4, 0));
    assert_eq!(bench.faces_for("/a/b/c"), [APP, CAMPUS]);
    bench.apply(&Record::Delete { prefix: bytes("/a/b") });
    bench.apply(&route("/a", ADMIN, 4, CHILD_INHERIT));
    bench.apply(&route("/a/b", CAMPUS, 9, CAPTURE | CHILD_INHERIT));
    assert_eq!(bench.faces_for("/a/b/c"), [APP, CAMPUS]);
    assert_eq!(bench.faces_for("/a/b"), [CAMPUS]);
    bench.apply(&unregister("/a/b", CAMPUS));
    assert_eq!(bench.faces_for("/a/b/c"), [ADMIN, APP]);
}

#[test]
fn a_captured_prefix_does_not_fall_back_when_its_face_is_down() {
    let mut bench =
        Bench::new(&[register("/"), route("/a", CORE, 2, CAPTURE), route("/b", CORE, 2, 0)]);
    bench.set_face(CORE, false);
    assert_eq!((bench.faces_for("/a"), bench.faces_for("/b")), (vec![CORE], vec![APP]));
    assert_eq!(bench.announced(), ["/"]);
}

#[test]
fn a_strategy_counts_whether_it_is_set_before_or_after_the_routes() {
    let routes = [register("/s/a"), route("/s/a", ADMIN, 1, 0), set(&[("/s/b", "campus")], false)];
    for records in [[&[multicast("/s")], &routes[..]], [&routes[..], &[multicast("/s")]]] {
        let mut bench = Bench::new(&records.concat());
        assert_eq!(bench.announced(), ["/s/a*", "/s/b*"]);
        assert_eq!(bench.faces_for("/s/a"), [TREE, APP, ADMIN]);
        assert_eq!(bench.faces_for("/s/b"), [TREE, CAMPUS]);
        bench.apply(&choose("/s", None));
        assert_eq!(bench.announced(), ["/s/a", "/s/b"]);
        assert_eq!(bench.faces_for("/s/a"), [APP, ADMIN]);
    }
}

#[test]
fn a_strategy_within_a_local_route_holds_for_its_own_names_only() {
    let best = choose("/a/m/u", Some(Strategy::BestRoute));
    let mut bench = Bench::new(&[multicast("/a/m"), multicast("/a/m/n"), best, register("/a")]);
    assert_eq!(bench.announced(), ["/a", "/a/m*", "/a/m/u"]);
    let hops = ["/a/x", "/a/m/n/x", "/a/m/u/x"].map(|uri| bench.faces_for(uri));
    assert_eq!(hops, [&[APP][..], &[TREE, APP], &[APP]]);
    bench.apply(&unregister("/a", APP));
    assert_eq!((bench.announced().len(), bench.faces_for("/a/m")), (0, vec![]));
}

#[test]
fn a_router_on_a_tree_uses_its_edges_and_local_hops_and_one_off_it_its_ordinary_route() {
    let mut bench = Bench::new(&[multicast("/s"), set(&[("/s", "core:2")], false)]);
    assert_eq!(bench.faces_for("/s"), [CORE]);
    bench.rib.learn_tree(name("/s").as_name(), Some(&[FaceId(CORE)]));
    assert_eq!(bench.faces_for("/s"), [TREE, CORE]);
    bench.apply(&register("/s"));
    assert_eq!(bench.faces_for("/s"), [TREE, CORE, APP]);
    assert!(bench.rib.lookup(name("/s").as_name()).route.unwrap().multicast);
    bench.rib.learn_tree(name("/s").as_name(), None);
    assert_eq!(bench.faces_for("/s"), [TREE, APP]);
}

#[test]
fn a_prefix_is_announced_only_while_one_of_its_own_faces_is_up() {
    for own in [set(&[("/a", "campus")], false), route("/a", CAMPUS, 0, 0)] {
        let mut bench = Bench::new(&[register("/"), own]);
        bench.set_face(CAMPUS, false);
        assert_eq!((bench.announced(), bench.faces_for("/a")), (vec!["/".into()], vec![APP]));
        bench.set_face(CAMPUS, true);
        assert_eq!(bench.announced(), ["/", "/a"]);
    }
}

fn random_record(rng: &mut fastrand::Rng) -> Record {
    let parts = (0..rng.usize(..4)).map(|_| rng.choice(["a", "b"]).unwrap());
    let prefix = format!("/{}", parts.collect::<Vec<_>>().join("/"));
    let face = rng.u32(CORE..=ADMIN);
    match rng.u8(..8) {
        0 => set(&[(&prefix, rng.choice(["campus", "core:2:/r9"]).unwrap())], rng.u8(..8) == 0),
        1 => Record::Delete { prefix: bytes(&prefix) },
        2 => choose(&prefix, rng.choice([Strategy::BestRoute, Strategy::Multicast])),
        3 => choose(&prefix, None),
        4 | 5 => unregister(&prefix, face),
        _ => route(&prefix, face, rng.u64(1..3), rng.u64(..4)),
    }
}

#[test]
fn after_any_changes_its_records_rebuild_the_same_routes_and_announcements() {
    for seed in 0..200 {
        let (mut rng, mut first) = (fastrand::Rng::with_seed(seed), Bench::new(&[]));
        let mut is_up = [true; 2];
        for _ in 0..40 {
            first.apply(&random_record(&mut rng));
            let flipped = rng.u32(CORE..=CAMPUS);
            is_up[flipped as usize - 1] = rng.u8(..4) > 0;
            first.set_face(flipped, is_up[flipped as usize - 1]);
            first.faces_for("/a");
        }
        let mut second = Bench::new(&[]);
        (CORE..).zip(is_up).for_each(|(id, is_up)| second.set_face(id, is_up));
        first.rib.records().iter().for_each(|record| second.apply(record));
        let all = |bench: &mut Bench| {
            let routes = bench.rib.routes(Name::ROOT, usize::MAX);
            let hops: Vec<_> =
                routes.routes.iter().map(|each| bench.faces_for(&each.prefix)).collect();
            format!("{routes:?} {hops:?} {:?}", bench.announced)
        };
        assert_eq!(all(&mut first), all(&mut second), "seed {seed}");
    }
}

/// Has routing report a prefix in a class of its own, with hops to these anchors.
fn learn(bench: &mut Bench, (prefix, class): (&str, u32), nearest: &[u64], second: &[u64]) {
    let to = |&id| NextHop { face: FaceId(CORE), distance: Distance(2), anchor: AnchorId(id) };
    let class = oche_routing::ClassId(class);
    bench.with(|rib, _| {
        rib.learn(Change::Class(class, &Vec::from_iter(nearest.iter().map(to))));
        if !second.is_empty() {
            rib.learn(Change::Steered(class, &Vec::from_iter(second.iter().map(to))));
        }
        rib.learn(Change::Prefix(name(prefix).as_name(), Some(class)));
    });
}

fn steered_to(bench: &mut Bench, uri: &str) -> Vec<u64> {
    bench.faces_for(uri);
    let snapshot = bench.snapshot.as_ref().unwrap();
    let hops = snapshot.hops(snapshot.lookup(name(uri).as_name())).iter();
    hops.skip_while(|hop| !hop.is_steered).map(|hop| hop.anchor.0).collect()
}

#[test]
fn a_registered_prefix_has_a_way_to_its_second_anchor_and_to_what_covers_it() {
    let mut bench = Bench::new(&[register("/a/p"), route("/a/own", APP, 0, CAPTURE)]);
    learn(&mut bench, ("/", 1), &[7], &[]);
    assert_eq!(steered_to(&mut bench, "/a/p"), [7]);
    learn(&mut bench, ("/a/p", 2), &[], &[9]);
    learn(&mut bench, ("/a", 3), &[8], &[]);
    assert_eq!(steered_to(&mut bench, "/a/p"), [9, 8]);
    learn(&mut bench, ("/a", 3), &[6], &[]);
    assert_eq!(steered_to(&mut bench, "/a/p"), [9, 6]);
    assert_eq!((bench.faces_for("/a/p")[0], bench.faces_for("/a/own")), (APP, vec![APP]));
}

#[test]
fn a_class_that_loses_its_hops_is_awaited_for_a_second_before_it_falls_back() {
    let mut bench = Bench::new(&[set(&[("/", "campus")], false)]);
    learn(&mut bench, ("/a", 1), &[7], &[]);
    learn(&mut bench, ("/a", 1), &[], &[]);
    let end = bench.rib.time_reroutes(Duration::ZERO).unwrap();
    assert_eq!(bench.faces_for("/a"), [FaceId::NONE.0]);
    assert_eq!((end.as_secs(), bench.rib.time_reroutes(end)), (1, None));
    assert_eq!(bench.faces_for("/a"), [CAMPUS]);
}

#[test]
fn a_relays_multicast_strategy_asks_for_a_tree_only_if_there_are_two_anchors() {
    let mut bench = Bench::new(&[multicast("/early")]);
    learn(&mut bench, ("/early/one", 1), &[7], &[]);
    learn(&mut bench, ("/early/two", 2), &[7], &[8]);
    learn(&mut bench, ("/late", 2), &[7], &[8]);
    assert_eq!(bench.rib.take_offers(), [(name("/early/two"), true)]);
    [multicast("/late"), choose("/early", None)].iter().for_each(|record| bench.apply(record));
    assert_eq!(bench.rib.take_offers(), [(name("/late"), true), (name("/early/two"), false)]);
}

#[test]
fn a_tree_has_a_branch_for_each_local_route_that_covers_it() {
    let mut bench = Bench::new(&[set(&[("/", "campus")], false)]);
    bench.rib.learn_tree(name("/a/sync").as_name(), Some(&[FaceId(CORE)]));
    assert_eq!(bench.faces_for("/a/sync"), [TREE, CORE, CAMPUS]);
    bench.apply(&register("/a"));
    assert_eq!(bench.faces_for("/a/sync"), [TREE, CORE, APP, CAMPUS]);
    bench.rib.learn_tree(name("/a/sync").as_name(), None);
    assert_eq!((bench.announced().len(), bench.rib.publisher.prefixes()), (2, 2));
}

#[test]
fn a_multicast_prefix_that_is_not_announced_keeps_its_learned_hops() {
    let mut bench = Bench::new(&[multicast("/sync")]);
    bench.rib.policy.except = vec![name("/sync")];
    bench.apply(&register("/sync"));
    learn(&mut bench, ("/sync", 1), &[7], &[]);
    assert_eq!((bench.faces_for("/sync"), bench.announced()), (vec![APP, CORE], vec![]));
}
