//! The entry count is the least that any table with `#` can have.

use std::collections::BTreeSet;

use fastrand::Rng;
use oche_tables::{Layout, NameBuf};

use crate::model::{Model, Vocabulary, build, longest_match, model, paper_example};

fn counts(routes: &Model) -> (usize, usize) {
    let stats = build(routes, Layout::Exact, 0).stats();
    (stats.entries, stats.exceptions)
}

/// Tries every way to give the trie's inner nodes a hop, and counts the changes of hop on its edges.
fn fewest_entries(routes: &Model, hops: &[Option<u32>]) -> usize {
    let nodes: BTreeSet<_> = routes.keys().flat_map(|prefix| prefix.as_name().prefixes()).collect();
    let edges: Vec<_> =
        nodes.iter().filter_map(|&node| Some((node.split_last()?.0, node))).collect();
    let inner = Vec::from_iter(edges.iter().map(|edge| edge.0).collect::<BTreeSet<_>>());
    let entries = |choice: usize| {
        let hop = |node| match inner.binary_search(&node) {
            Ok(digit) => hops[choice / hops.len().pow(digit as u32) % hops.len()],
            Err(_) => longest_match(routes, node),
        };
        let wildcards = inner.iter().filter(|&&node| hop(node) != longest_match(routes, node));
        1 + wildcards.count() + edges.iter().filter(|edge| hop(edge.0) != hop(edge.1)).count()
    };
    (0..hops.len().pow(inner.len() as u32)).map(entries).min().unwrap()
}

#[test]
fn the_papers_example_keeps_ten_entries_and_nine_exceptions() {
    assert_eq!(paper_example().len(), 15);
    assert_eq!(counts(&paper_example()), (10, 9));
}

#[test]
fn the_entry_count_equals_a_search_of_every_table() {
    for seed in 0..150 {
        let rng = &mut Rng::with_seed(seed);
        let (size, depth) = if seed % 2 == 0 { (2, 3) } else { (4, 2) };
        let words = Vocabulary::new(rng, size);
        let routes = (0..rng.usize(..16)).map(|_| {
            let stem = words.name(rng, 1);
            (words.extend(rng, stem, depth - 1), rng.u32(..3))
        });
        let routes = routes.collect();
        let fewest = fewest_entries(&routes, &[None, Some(0), Some(1), Some(2)]);
        assert_eq!(counts(&routes).0, fewest, "seed {seed}");
    }
}

#[test]
fn no_route_takes_an_entry_like_any_other_hop() {
    assert_eq!(counts(&Model::new()), (1, 0));
    assert_eq!(counts(&Model::from([(NameBuf::default(), 1)])), (1, 0));
    // The root takes hop 1, and its `#` says "no route".
    assert_eq!(counts(&model(&[("/a", 1), ("/b", 1), ("/c", 1)])), (2, 3));
}

#[test]
fn a_tie_goes_to_the_wildcards_hop_and_so_needs_no_exceptions() {
    assert_eq!(counts(&model(&[("/", 2), ("/a", 1), ("/b", 1), ("/c", 2)])), (3, 0));
}
