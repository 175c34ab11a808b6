use oche_formats::message::NeighborState;
use oche_routing::NextHop;
use oche_tables::snapshot::{Names, Snapshot};

use super::*;

const CORE: u32 = 1;
const CAMPUS: u32 = 2;
const APP: u32 = 3;

/// A RIB, with the engine's view of what it has published and the announcements that it has made.
struct Bench {
    rib: Rib,
    snapshot: Option<Snapshot<Vec<u8>>>,
    announced: BTreeSet<String>,
}

fn name(uri: &str) -> NameBuf {
    uri.parse().unwrap()
}

fn face(id: u32, is_up: bool) -> FaceState {
    let neighbor = NeighborState { anchor: 9, protocol: "dcr".into(), max_payload: 1000 };
    FaceState {
        id,
        name: ["core", "campus", "app"][id as usize - 1].into(),
        peer: if id == CORE { Peer::Oche } else { Peer::Ndn },
        is_app: id == APP,
        is_privileged: false,
        is_up,
        cost: 1,
        neighbor: (id == CORE && is_up).then_some(neighbor),
    }
}

fn set(routes: &[(&str, &str)], replace: bool) -> Record {
    let mut set = RouteSet::default();
    for (prefix, hop) in routes {
        let hops = set.add_hops(vec![hop.to_string()]);
        set.add(name(prefix).as_name(), hops).unwrap();
    }
    Record::Set { routes: set, replace }
}

fn register(prefix: &str) -> Record {
    Record::Register { face: APP, prefix: name(prefix).as_name().as_bytes().into(), cost: Some(0) }
}

impl Bench {
    fn new(records: &[Record]) -> Self {
        let mut rib = Rib::new(AnchorId(1), Layout::Exact, Protocol::Dcr, 1);
        [CORE, CAMPUS, APP].into_iter().for_each(|id| _ = rib.set_face(face(id, true)));
        let mut bench = Self { rib, snapshot: None, announced: BTreeSet::new() };
        records
            .iter()
            .for_each(|record| bench.with(|rib, announce| rib.apply(record, announce)).unwrap());
        bench
    }

    fn with<T>(&mut self, change: impl FnOnce(&mut Rib, Announce<'_>) -> T) -> T {
        change(&mut self.rib, &mut |prefix, is_anchor| match is_anchor {
            true => assert!(self.announced.insert(prefix.to_string())),
            false => assert!(self.announced.remove(&prefix.to_string())),
        })
    }

    fn faces_for(&mut self, uri: &str) -> Vec<u32> {
        if let Some((publication, _)) = self.rib.publish() {
            let names = publication.names.map(|image| Arc::new(Names::open(image).unwrap()));
            let names = names.unwrap_or_else(|| self.snapshot.as_ref().unwrap().names().clone());
            self.snapshot = Some(Snapshot::open(names, &publication.routes).unwrap());
        }
        let snapshot = self.snapshot.as_ref().unwrap();
        snapshot.hops(snapshot.lookup(name(uri).as_name())).iter().map(|hop| hop.face.0).collect()
    }
}

#[test]
fn only_routes_over_ndn_faces_are_announced_and_never_scoped_ones() {
    let routes = set(&[("/a", "campus"), ("/b", "core:2")], false);
    let mut bench = Bench::new(&[routes, register("/a"), register("/c"), register("/localhost/d")]);
    assert_eq!(Vec::from_iter(&bench.announced), ["/a", "/c"]);
    assert_eq!(bench.faces_for("/a/x"), [APP, CAMPUS]);
    bench.with(|rib, announce| rib.close_face(FaceId(APP), announce));
    assert_eq!(Vec::from_iter(&bench.announced), ["/a"]);
    assert_eq!((bench.faces_for("/a/x"), bench.faces_for("/c")), (vec![CAMPUS], vec![]));
}

#[test]
fn a_prefix_whose_face_is_down_uses_the_route_that_covers_it() {
    let mut bench = Bench::new(&[set(&[("/a", "campus"), ("/a/b", "core:2")], false)]);
    assert_eq!(bench.faces_for("/a/b/c"), [CORE]);
    bench.rib.set_face(face(CORE, false));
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
    assert_eq!(bench.faces_for("/a"), [CORE]);
    assert!(bench.rib.publish().is_none());
    bench.rib.learn(Change::Class(class, &[]));
    assert_eq!(bench.faces_for("/a"), []);
}

#[test]
fn a_set_with_one_bad_route_changes_nothing_and_a_good_one_replaces_all() {
    let mut bench = Bench::new(&[set(&[("/a", "campus"), ("/b", "campus")], false)]);
    let bad = set(&[("/c", "campus"), ("/d", "nowhere")], true);
    assert!(bench.with(|rib, announce| rib.apply(&bad, announce)).is_err());
    assert_eq!(Vec::from_iter(&bench.announced), ["/a", "/b"]);
    let good = set(&[("/b", "campus"), ("/c", "core:1")], true);
    bench.with(|rib, announce| rib.apply(&good, announce)).unwrap();
    assert_eq!(Vec::from_iter(&bench.announced), ["/b"]);
    assert_eq!((bench.faces_for("/a"), bench.faces_for("/c")), (vec![], vec![CORE]));
}

#[test]
fn its_records_rebuild_the_same_routes() {
    let first =
        Bench::new(&[set(&[("/a", "campus"), ("/b", "core:2:/r9")], false), register("/a")]);
    let second = Bench::new(&first.rib.records());
    let all = |bench: &Bench| format!("{:?}", bench.rib.routes(Name::ROOT, 10));
    assert_eq!(all(&first), all(&second));
    assert_eq!(second.rib.routes(Name::ROOT, 1).total, 2);
}
