//! Snapshots follow a naive model through any changes.

use std::collections::HashMap;
use std::sync::Arc;

use fastrand::Rng;
use oche_tables::snapshot::{ClassId, Hop, Names, Publication, Publisher, RouteId, Snapshot};
use oche_tables::{Layout, MAX_PREFIX, NameBuf, generate};
use oche_wire::{AnchorId, Distance, FaceId};

use crate::model::{LAYOUTS, Model, Vocabulary, borrowed, matches, name};

pub fn hop(n: u32) -> Hop {
    Hop::new(FaceId(n), Distance(n as u16 + 1), AnchorId(u64::from(n) << 40))
}

/// A publisher, and the snapshot that an engine would hold.
struct Router {
    publisher: Publisher,
    snapshot: Snapshot<Vec<u8>>,
}

impl Router {
    fn new(layout: Layout, seed: u64) -> Self {
        let mut publisher = Publisher::new(layout, seed);
        let Publication { names, routes } = publisher.publish();
        let names = Arc::new(Names::open(names.unwrap()).unwrap());
        Self { publisher, snapshot: Snapshot::open(names, &routes).unwrap() }
    }

    /// Class `n` has the one hop `n`.
    fn with_generated(prefixes: usize) -> Self {
        let mut router = Self::new(Layout::Exact, 0);
        for route in generate::table(prefixes, 0).iter() {
            router.publisher.set_prefix(route.prefix, Some(ClassId(route.hops as u32)));
        }
        (0..50).for_each(|n| router.publisher.set_class(ClassId(n), &[hop(n)]));
        assert!(router.publish().names.is_some());
        router
    }

    fn set(&mut self, uri: &str, class: Option<u32>) {
        assert!(self.publisher.set_prefix(name(uri).as_name(), class.map(ClassId)));
    }

    fn publish(&mut self) -> Publication {
        let publication = self.publisher.publish();
        let next = match publication.names.clone() {
            Some(names) => Snapshot::open(Names::open(names).unwrap().into(), &publication.routes),
            None => self.snapshot.update(&publication.routes),
        };
        self.snapshot = next.unwrap();
        publication
    }

    fn face(&self, uri: &str) -> Option<u32> {
        self.snapshot.hops(self.snapshot.lookup(name(uri).as_name())).first().map(|hop| hop.face.0)
    }

    fn assert_follows(
        &self,
        model: &Model<ClassId>,
        classes: &Classes,
        probes: &[NameBuf],
        seed: u64,
    ) {
        let listed = model.iter().map(|(prefix, &class)| (prefix.as_name(), class));
        assert!(self.publisher.iter().eq(listed), "seed {seed}");
        assert_eq!([self.publisher.prefixes(), self.snapshot.prefixes()], [model.len(); 2]);
        for hop in (0..99).map(hop) {
            let is_used = classes.values().flatten().any(|&used| used == hop) && hop.face.0 > 0;
            assert_eq!(self.snapshot.towards(hop.anchor).len(), is_used.into(), "seed {seed}");
        }
        let mut routes = vec![RouteId::default(); probes.len()];
        self.snapshot.lookup_batch(&borrowed(probes), &mut routes);
        for (probe, route) in borrowed(probes).into_iter().zip(routes) {
            let matched = matches(model, probe);
            let hops = matched.iter().filter_map(|found| classes.get(&found.1));
            let mut expected: Vec<_> = hops.filter(|hops| !hops.is_empty()).collect();
            let best = expected.first().map_or(&[][..], |hops| hops);
            assert_eq!(self.snapshot.hops(route), best, "{probe}, seed {seed}");
            let chain = std::iter::successors(Some(route), |&it| self.snapshot.covering(it));
            let mut chain: Vec<_> = chain.map(|route| self.snapshot.hops(route)).collect();
            chain.retain(|hops| !hops.is_empty());
            chain.dedup();
            expected.dedup();
            assert_eq!(chain, expected, "{probe}, seed {seed}");
            assert_eq!(self.snapshot.lookup(probe), route, "{probe}, seed {seed}");
            assert_eq!(self.publisher.class_of(probe), model.get(&probe.to_buf()).copied());
            let next = model
                .range(probe.to_buf()..)
                .next()
                .map(|(prefix, &class)| (prefix.as_name(), class));
            assert_eq!(self.publisher.iter_from(probe).next(), next, "{probe}, seed {seed}");
            assert!(self.publisher.matches(probe).eq(matched), "{probe}, seed {seed}");
        }
    }
}

type Classes = HashMap<ClassId, Vec<Hop>>;

#[test]
fn snapshots_agree_with_a_naive_match_after_any_changes_and_rebuilds() {
    let (mut deltas, mut fulls, mut adoptions) = (0, 0, 0);
    for seed in 0..120 {
        let class_count = if seed < 60 { 5 } else { 16 };
        let rng = &mut Rng::with_seed(seed);
        let words = Vocabulary::new(rng, 2 + seed as usize % 6);
        let mut router = Router::new(LAYOUTS[seed as usize / 6 % LAYOUTS.len()], seed);
        let (mut model, mut classes, mut job) = (Model::new(), Classes::new(), None);
        for _ in 0..100 {
            let publisher = &mut router.publisher;
            match rng.u8(..10) {
                action @ 0..4 => {
                    for _ in 0..if action == 0 { rng.usize(..100) } else { 1 } {
                        let prefix = words.name(rng, 4);
                        let class = (rng.u8(..3) > 0).then(|| ClassId(rng.u32(..class_count)));
                        publisher.set_prefix(prefix.as_name(), class);
                        model.remove(&prefix);
                        model.extend(class.map(|class| (prefix, class)));
                    }
                }
                4 | 5 => {
                    let class = ClassId(rng.u32(..class_count));
                    classes.insert(class, (0..rng.u8(..3)).map(|_| hop(rng.u32(..99))).collect());
                    publisher.set_class(class, &classes[&class]);
                }
                6 | 7 => match job.take() {
                    None => job = publisher.rebuild(),
                    Some(job) => {
                        publisher.adopt(job.run());
                        adoptions += 1;
                    }
                },
                _ => {
                    fulls += usize::from(router.publish().names.is_some());
                    deltas += usize::from(router.publisher.stats().delta_prefixes > 0);
                    router.assert_follows(&model, &classes, &words.probes(rng, &model), seed);
                }
            }
        }
    }
    assert!(deltas > 100 && fulls > 100 && adoptions > 100, "{deltas} {fulls} {adoptions}");
}

#[test]
fn a_batch_misses_no_change_in_a_table_of_many_nodes() {
    let rng = &mut Rng::with_seed(1);
    let table = generate::table(20_000, 0);
    let prefixes: Vec<_> = table.iter().map(|route| route.prefix).collect();
    let mut probes: Vec<_> = prefixes.iter().map(|prefix| prefix.to_buf().child("x")).collect();
    let mut router = Router::with_generated(prefixes.len());
    for number in 0..150 {
        let near = prefixes[rng.usize(..prefixes.len())];
        let changed = match number % 3 {
            0 => near.to_buf(),
            1 => near.to_buf().child(number.to_string()),
            _ => near.split_last().map_or(near, |(parent, _)| parent).to_buf(),
        };
        router.publisher.set_prefix(changed.as_name(), Some(ClassId(49)).filter(|_| rng.bool()));
        probes.extend([changed.clone().child("y"), changed]);
    }
    let before: Vec<_> =
        borrowed(&probes).into_iter().map(|probe| router.snapshot.lookup(probe)).collect();
    assert!(router.publish().names.is_none());
    let mut routes = vec![RouteId::default(); probes.len()];
    router.snapshot.lookup_batch(&borrowed(&probes), &mut routes);
    assert!(
        borrowed(&probes).into_iter().map(|probe| router.snapshot.lookup(probe)).eq(routes.clone())
    );
    assert!(before.iter().zip(routes).filter(|&(&old, new)| old != new).count() > 300);
}

#[test]
fn an_unreachable_class_falls_back_without_a_new_name_table() {
    let mut router = Router::with_generated(100);
    for (uri, class) in [("/a", 1), ("/a/b", 2), ("/a/b/c", 3)] {
        router.set(uri, Some(class));
    }
    for (lost, face) in [(9, Some(3)), (3, Some(2)), (2, Some(1)), (1, None)] {
        router.publisher.set_class(ClassId(lost), &[]);
        assert!(router.publish().names.is_none());
        assert_eq!(router.face("/a/b/c/d"), face);
    }
}

#[test]
fn changing_a_prefix_brings_back_a_child_that_was_pruned_for_agreeing() {
    let mut router = Router::with_generated(100);
    router.set("/a", Some(1));
    router.set("/a/b", Some(1));
    router.publish();
    let job = router.publisher.rebuild().unwrap();
    router.publisher.adopt(std::thread::spawn(|| job.run()).join().unwrap());
    assert!(router.publish().names.is_some());
    assert_eq!(router.publisher.stats().delta_bytes, 0);
    for class in [Some(2), None] {
        router.set("/a", class);
        assert!(router.publish().names.is_none());
        assert_eq!((router.face("/a/x"), router.face("/a/b/x")), (class, Some(1)));
    }
}

#[test]
fn one_change_is_a_small_delta_even_above_everything() {
    let mut router = Router::with_generated(10_000);
    router.set("/com/example", Some(7));
    assert!(router.publish().names.is_none());
    let stats = router.publisher.stats();
    assert!(stats.delta_prefixes == 1 && stats.delta_bytes < 100, "{stats:?}");
    assert!(router.publisher.rebuild().is_none());

    router.set("/", Some(48));
    assert!(router.publish().names.is_none());
    assert_eq!((router.face("/com/example"), router.face("/nowhere")), (Some(7), Some(48)));

    let job = router.publisher.rebuild().unwrap();
    router.publisher.adopt(job.run());
    router.publish();
    router.set("/", None);
    assert!(router.publish().names.is_none());
    assert_eq!((router.face("/com/example"), router.face("/nowhere")), (Some(7), None));
}

#[test]
fn an_anchors_hops_come_from_every_class_but_trees() {
    let mut router = Router::new(Layout::Exact, 0);
    let to = |face, distance| Hop::new(FaceId(face), Distance(distance), AnchorId(9));
    let unknown = Hop { anchor: AnchorId::UNKNOWN, ..to(6, 1) };
    router.publisher.set_class(ClassId(1), &[to(1, 5), to(2, 3), hop(7), unknown]);
    router.publisher.set_class(ClassId(2), &[to(3, 0), to(1, 2)]);
    router.publisher.set_class(ClassId(3), &[to(FaceId::TREE.0, 1), to(4, 1)]);
    router.publish();
    assert_eq!(router.snapshot.towards(AnchorId(9)), [to(1, 2), to(2, 3)]);
    assert_eq!(router.snapshot.towards(hop(7).anchor), [hop(7)]);
    assert_eq!(router.snapshot.towards(AnchorId::UNKNOWN), []);
}

#[test]
fn hiding_names_publishes_only_trees() {
    let mut router = Router::with_generated(100);
    let seen = |router: &mut Router| {
        let is_new = router.publish().names.is_some();
        (is_new, router.snapshot.is_partial(), router.snapshot.prefixes(), router.face("/a"))
    };
    router.publisher.hide_names(true);
    assert_eq!(seen(&mut router), (true, true, 0, None));
    router.set("/a", Some(60));
    assert_eq!(seen(&mut router), (false, true, 0, None));
    router.publisher.set_class(ClassId(60), &[Hop { face: FaceId::TREE, ..hop(1) }, hop(1)]);
    assert_eq!(seen(&mut router), (true, true, 1, Some(FaceId::TREE.0)));
    router.set("/a", Some(1));
    assert_eq!(seen(&mut router), (true, true, 0, None));
    router.publisher.hide_names(false);
    assert_eq!(seen(&mut router), (true, false, 101, Some(1)));
}

#[test]
fn one_job_is_out_at_a_time_until_it_is_dropped() {
    let mut router = Router::with_generated(100);
    assert!(router.publisher.rebuild().is_none());
    router.set("/a", Some(1));
    router.publish();
    let job = router.publisher.rebuild();
    assert!(job.is_some() && router.publisher.rebuild().is_none());
    drop(job);
    assert!(router.publisher.rebuild().is_some());
}

#[test]
fn churn_of_prefixes_and_classes_leaves_the_routes_image_as_it_was() {
    let mut router = Router::with_generated(100);
    let before = router.publish().routes.len();
    for n in 100..400 {
        router.publisher.set_class(ClassId(n), &[hop(n)]);
        router.set(&format!("/churn/{n}"), Some(n));
        router.publish();
        if n % 7 == 0 {
            let job = router.publisher.rebuild().unwrap();
            router.publisher.adopt(job.run());
        }
        router.set(&format!("/churn/{n}"), None);
        router.publisher.set_class(ClassId(n), &[]);
    }
    router.publish();
    let job = router.publisher.rebuild().unwrap();
    router.publisher.adopt(job.run());
    router.publish();
    assert_eq!(router.publish().routes.len(), before);
}

#[test]
fn what_is_published_follows_the_change_and_not_the_number_of_classes() {
    let mut router = Router::new(Layout::Exact, 0);
    for n in 0..20_000 {
        router.publisher.set_class(ClassId(n), &[hop(n % 50), hop(n % 49), hop(n % 47)]);
        router.set(&format!("/{n}"), Some(n));
    }
    let (whole, mut total) = (router.publish().routes.len(), 0);
    for n in 0..1000 {
        router.publisher.set_class(ClassId(n), &[hop(7)]);
        let size = router.publish().routes.len();
        assert!(n > 0 || size < 200, "{size} bytes for one class");
        assert_eq!(router.face(&format!("/{n}")), Some(7));
        total += size;
    }
    assert!(total / 1000 < whole / 100, "{total} bytes, where all take {whole}");
}

#[test]
fn a_patch_is_refused_after_a_missed_base() {
    let mut router = Router::with_generated(100);
    (0..50).for_each(|n| router.publisher.set_class(ClassId(n), &[hop(n + 1)]));
    router.publisher.publish();
    let refusal = router.snapshot.update(&router.publisher.publish().routes).unwrap_err();
    assert_eq!(refusal, oche_tables::OpenError::Mismatch);
}

#[test]
fn a_prefix_over_the_limit_changes_nothing() {
    let mut publisher = Publisher::new(Layout::Exact, 0);
    let long = NameBuf::default().child([0; MAX_PREFIX]);
    assert!(!publisher.set_prefix(long.as_name(), Some(ClassId(0))));
    assert_eq!((publisher.prefixes(), publisher.iter().count()), (0, 0));
}

#[test]
fn threads_share_a_snapshot() {
    let mut router = Router::with_generated(100);
    router.set("/a", Some(1));
    router.publish();
    let faces = std::thread::scope(|scope| {
        ["/a", "/b"]
            .map(|uri| scope.spawn(|| router.face(uri)))
            .map(|thread| thread.join().unwrap())
    });
    assert_eq!(faces, [Some(1), None]);
}
