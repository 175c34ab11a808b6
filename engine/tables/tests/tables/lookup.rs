//! Every layout answers as the routes that it was built from do.

use fastrand::Rng;
use oche_tables::{BuildError, Builder, Layout, MAX_PREFIX, NameBuf, Table, generate};

use crate::model::{LAYOUTS, Model, Vocabulary, borrowed, build, longest_match, model, name};

fn assert_agrees(routes: &Model, probes: &[NameBuf], seed: u64) {
    let probes = borrowed(probes);
    let expected: Vec<_> = probes.iter().map(|&probe| longest_match(routes, probe)).collect();
    for layout in LAYOUTS {
        let table = Table::open(build(routes, layout, seed).into_inner()).unwrap();
        assert_eq!((table.layout(), table.stats().prefixes), (layout, routes.len()));
        let mut batch = vec![Some(77); probes.len()];
        table.lookup_batch(&probes, &mut batch);
        for ((&probe, batched), &expected) in probes.iter().zip(batch).zip(&expected) {
            let answers = (table.lookup(probe), batched);
            assert_eq!(answers, (expected, expected), "{probe}, {layout}, seed {seed}");
        }
    }
}

#[test]
fn random_tables_agree_with_a_naive_match() {
    for seed in 0..600 {
        let rng = &mut Rng::with_seed(seed);
        let size = rng.usize(1..24);
        let words = Vocabulary::new(rng, size);
        let values = [0, 1, u32::MAX, 7];
        let routes = (0..rng.usize(..80)).map(|_| (words.name(rng, 5), values[rng.usize(..4)]));
        let routes = routes.collect();
        assert_agrees(&routes, &words.probes(rng, &routes), seed);
    }
}

#[test]
fn values_survive_at_each_width_of_symbol() {
    for count in [255, 256, 65_535, 65_536] {
        let routes: Model =
            (0..count).map(|n| (name("/n").child(n.to_string()), n * 999)).collect();
        let probes: Vec<_> = routes.keys().rev().take(300).map(|p| p.clone().child("x")).collect();
        assert_agrees(&routes, &probes, count.into());
    }
}

#[test]
fn a_generated_table_agrees_with_a_naive_match_and_compresses() {
    let file = generate::table(20_000, 1);
    let routes: Model =
        file.iter().map(|route| (route.prefix.to_buf(), route.hops as u32)).collect();
    let rng = &mut Rng::with_seed(1);
    assert_agrees(&routes, &Vocabulary::new(rng, 4).probes(rng, &routes), 1);
    let [exact, plain, compact, succinct] = LAYOUTS.map(|layout| build(&routes, layout, 1).stats());
    assert!(exact.bytes < plain.bytes && exact.entries < exact.prefixes, "{exact:?} {plain:?}");
    assert_eq!([plain.entries, compact.entries], [exact.entries; 2]);
    assert!(compact.bytes < 4 * compact.prefixes, "{compact:?}");
    assert!(2 * succinct.bytes < exact.bytes, "{succinct:?}");
}

#[test]
fn components_match_only_whole_and_with_their_type() {
    let table = build(&model(&[("/ab", 1), ("/x/%23", 2), ("/x", 3)]), Layout::Exact, 0);
    let answers = ["/ab/c", "/abc", "/a", "/32=ab", "/x/%23", "/x/y"]
        .map(|uri| table.lookup(name(uri).as_name()));
    assert_eq!(answers, [Some(1), None, None, None, Some(2), Some(3)]);
}

#[test]
fn the_deepest_nest_of_prefixes_needs_little_stack() {
    let deepest = (0..MAX_PREFIX / 2).fold(NameBuf::default(), |name, _| name.child(""));
    let prefixes: Vec<_> = deepest.as_name().prefixes().map(|prefix| prefix.to_buf()).collect();
    let routes = prefixes.iter().cloned().zip(0..).collect();
    let probes = [deepest.child("x"), prefixes[512].clone().child("x")];
    let thread = std::thread::Builder::new().stack_size(64 << 10);
    thread.spawn(move || assert_agrees(&routes, &probes, 0)).unwrap().join().unwrap();
}

#[test]
fn a_prefix_over_the_limit_is_refused() {
    let long = NameBuf::default().child([b'a'; MAX_PREFIX - 3]);
    let refused = Builder::new().build([(long.as_name(), 0)]).unwrap_err();
    assert_eq!(refused, BuildError::PrefixTooLong(MAX_PREFIX + 1));
}

#[test]
fn the_later_of_two_values_for_a_prefix_is_kept() {
    let (a, b) = (name("/a"), name("/b"));
    let table =
        Builder::new().build([(a.as_name(), 1), (b.as_name(), 2), (a.as_name(), 3)]).unwrap();
    assert_eq!((table.lookup(a.as_name()), table.stats().prefixes), (Some(3), 2));
}

#[test]
fn a_fixed_seed_gives_the_same_bytes_and_no_seed_gives_new_ones() {
    let file = generate::table(500, 2);
    let routes: Vec<_> = file.iter().map(|route| (route.prefix, route.hops as u32)).collect();
    let both = |builder: Builder| {
        let backwards = builder.build(routes.iter().rev().copied()).unwrap();
        builder.build(routes.iter().copied()).unwrap().as_bytes() == backwards.as_bytes()
    };
    assert!(both(Builder::new().seed(9)));
    assert!(!both(Builder::new()));
}
