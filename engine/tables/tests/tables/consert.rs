//! Each of the paper's methods is right, and has the fewest entries that any such table can.

use std::collections::{BTreeMap, BTreeSet};

use fastrand::Rng;
use oche_tables::consert::{
    Alphabet, Choices, ComponentTrie, Goal, NameFilter, RadixTable, Rule, Size, Treatment,
};
use oche_tables::{Builder, Layout, Name, NameBuf};

use crate::model::{LAYOUTS, Model, Vocabulary, borrowed, build, model, name, paper_example};
use crate::route_file::read;

/// Each prefix with the hops that it accepts.
type Routes = Model<Vec<u32>>;

const HOPS: [Option<u32>; 4] = [None, Some(0), Some(1), Some(2)];

fn single(routes: Model) -> Routes {
    routes.into_iter().map(|(prefix, hop)| (prefix, vec![hop])).collect()
}

/// For odd seeds a prefix accepts several hops.
fn random_routes(seed: u64, most: usize, mut prefix: impl FnMut(&mut Rng) -> NameBuf) -> Routes {
    let rng = &mut Rng::with_seed(!seed);
    let hops = |rng: &mut Rng| (0..=rng.u64(..=seed % 2)).map(|_| rng.u32(..3)).collect();
    (0..rng.usize(..most)).map(|_| (prefix(rng), hops(rng))).collect()
}

fn listed(routes: &Routes) -> impl Iterator<Item = (Name<'_>, &[u32])> + Clone {
    routes.iter().map(|(prefix, hops)| (prefix.as_name(), &hops[..]))
}

fn trie(routes: &Routes, goal: Goal) -> ComponentTrie {
    ComponentTrie::build(listed(routes), goal).unwrap()
}

fn accepts(routes: &Routes, name: Name<'_>, answer: Option<u32>) -> bool {
    let longest = name.prefixes().filter_map(|prefix| routes.get(&prefix.to_buf())).last();
    longest.map_or(answer.is_none(), |hops| answer.is_some_and(|hop| hops.contains(&hop)))
}

fn counts(routes: &Model) -> (usize, usize) {
    let stats = build(routes, Layout::Exact, 0).stats();
    (stats.entries, stats.exceptions)
}

/// The entries and `#` of every table: one for each way to give the trie's inner nodes a hop.
fn every_table(routes: &Routes) -> BTreeSet<(usize, usize)> {
    let nodes: BTreeSet<_> = routes.keys().flat_map(|prefix| prefix.as_name().prefixes()).collect();
    let edges: Vec<_> =
        nodes.iter().filter_map(|&node| Some((node.split_last()?.0, node))).collect();
    let inner = Vec::from_iter(edges.iter().map(|edge| edge.0).collect::<BTreeSet<_>>());
    let size = |choice: usize| {
        let hop =
            |node| Some(HOPS[choice / 4usize.pow(inner.binary_search(&node).ok()? as u32) % 4]);
        let inherits = |&&(parent, node): &&(_, _)| match hop(node) {
            Some(own) => hop(parent) == Some(own),
            None => accepts(routes, node, hop(parent).flatten()),
        };
        let wildcards =
            inner.iter().filter(|&&node| !accepts(routes, node, hop(node).flatten())).count();
        (1 + wildcards + edges.len() - edges.iter().filter(inherits).count(), wildcards)
    };
    (0..4usize.pow(inner.len() as u32)).map(size).collect()
}

/// For each hop that the node at `path` could have, the fewest entries below it, in a trie that
/// spells out every letter.
fn costs(
    keys: &BTreeMap<Vec<u8>, &Vec<u32>>,
    path: &[u8],
    above: &[Option<u32>],
    letters: usize,
) -> [usize; 4] {
    let own =
        keys.get(path).map_or(above.to_vec(), |hops| hops.iter().copied().map(Some).collect());
    let below = keys.keys().filter_map(|key| key.strip_prefix(path)?.first());
    let children: BTreeSet<_> = below.collect();
    let mut total = HOPS.map(|hop| if own.contains(&hop) { 0 } else { letters - children.len() });
    for &letter in children {
        let child = costs(keys, &[path, &[letter]].concat(), &own, letters);
        let with_entry = 1 + child.iter().min().unwrap();
        total.iter_mut().zip(child).for_each(|(total, cost)| *total += cost.min(with_entry));
    }
    total
}

#[test]
fn the_papers_example_compresses_to_its_figure_5() {
    assert_eq!((paper_example().len(), counts(&paper_example())), (15, (10, 9)));
    let trie = trie(&single(paper_example()), Goal::FewestEntries);
    let entries = trie.rules().filter_map(|(prefix, rule)| match rule {
        Rule::Entry(hop) => Some(format!("{prefix} {}", hop?)),
        Rule::Wildcard(hop) => Some(format!("{prefix}# {}", hop?)),
        Rule::Exception => None,
    });
    assert_eq!(
        entries.collect::<Vec<_>>().join(", "),
        "/ 4, /# 5, /yahoo 2, /yahoo/sports 3, /yahoo/sports# 2, /yahoo/sports/nfl 1, \
         /google 2, /google# 4, /google/mail 3, /google/maps 1"
    );
    let Size { wildcards, nodes, .. } = trie.size();
    assert_eq!((wildcards, nodes), (3, 10));
}

#[test]
fn each_goal_equals_a_search_of_every_table() {
    let mut beats_the_papers_rule = 0;
    for seed in 0..400 {
        let (size, depth) = if seed % 4 < 2 { (2, 3) } else { (4, 2) };
        let words: Vec<_> = (0..size).map(|word: u8| [word]).collect();
        let routes = random_routes(seed, 16, |rng| {
            (0..rng.usize(..=depth + 1).min(depth))
                .fold(NameBuf::default(), |name, _| name.child(words[rng.usize(..words.len())]))
        });
        let tables = every_table(&routes);
        let size = |goal| {
            let size = trie(&routes, goal).size();
            (size.entries, size.wildcards)
        };
        let best = *tables.first().unwrap();
        assert_eq!(size(Goal::FewestWildcards), best, "seed {seed}");
        assert_eq!(
            Some(&size(Goal::FewestBytes)),
            tables.iter().find(|table| table.1 == 0),
            "seed {seed}"
        );
        let stored = Builder::new().build_any_of(listed(&routes)).unwrap().stats().entries;
        let entries = [size(Goal::FewestEntries).0, size(Goal::RandomTies(seed)).0, stored];
        assert_eq!(entries, [best.0; 3], "seed {seed}");
        beats_the_papers_rule += usize::from(best.1 < size(Goal::FewestEntries).1);
    }
    assert!(beats_the_papers_rule > 0);
}

#[test]
fn character_and_binary_tries_equal_the_optimum_over_every_node() {
    let mut beats_pruning = [0; 2];
    for seed in 0..60 {
        // Only a node with most letters as children can gain in the character trie.
        let (most, letters) = if seed % 10 < 2 { (1500, 255) } else { (20, 3) };
        let mut routes = random_routes(seed, most, |rng| {
            let depth = if letters > 3 { 1 } else { rng.u8(..3) };
            (0..depth).fold(NameBuf::default(), |name, _| name.child([rng.u8(..=letters)]))
        });
        routes.values_mut().step_by(2).for_each(|hops| hops[0] = 0);
        for (index, (alphabet, width)) in
            [(Alphabet::Character, 8), (Alphabet::Binary, 1)].into_iter().enumerate()
        {
            let spell = |byte: &u8| {
                (0..8 / width).rev().map(move |at| at * width).map({
                    let byte = *byte;
                    move |shift| byte >> shift & u8::MAX >> (8 - width)
                })
            };
            let keys = routes.iter().map(|(prefix, hops)| {
                (prefix.as_name().as_bytes().iter().flat_map(spell).collect(), hops)
            });
            let fewest = 1 + costs(&keys.collect(), &[], &[None], 1 << width).iter().min().unwrap();
            let table = RadixTable::build(listed(&routes), alphabet).unwrap();
            assert_eq!(table.size().entries, fewest, "{alphabet:?}, seed {seed}");
            beats_pruning[index] +=
                usize::from(fewest < trie(&routes, Goal::FewestBytes).size().entries);
            for probe in (0..=255)
                .flat_map(|letter| [name("/").child([letter]), name("/%01").child([letter, 0])])
            {
                assert!(
                    accepts(&routes, probe.as_name(), table.lookup(probe.as_name())),
                    "{probe}, seed {seed}"
                );
            }
        }
    }
    assert!(beats_pruning.iter().all(|&count| count > 0), "{beats_pruning:?}");
}

#[test]
fn every_method_agrees_with_a_naive_match() {
    type LookUp = Box<dyn Fn(Name<'_>) -> Option<u32>>;
    for seed in 0..200 {
        let rng = &mut Rng::with_seed(seed);
        let words = Vocabulary::new(rng, 1 + seed as usize % 9);
        let routes = random_routes(seed, 60, |rng| words.name(rng, 4));
        let mut methods: Vec<(String, LookUp)> = Vec::new();
        for goal in [
            Goal::Unchanged,
            Goal::RandomTies(seed),
            Goal::FewestEntries,
            Goal::FewestWildcards,
            Goal::FewestBytes,
        ] {
            let trie = trie(&routes, goal);
            let filter = NameFilter::new(&trie, 1e-9, seed);
            methods.push((format!("{goal:?}"), Box::new(move |name| trie.lookup(name))));
            methods
                .push((format!("filter of {goal:?}"), Box::new(move |name| filter.lookup(name))));
        }
        for alphabet in [Alphabet::Character, Alphabet::Binary] {
            let table = RadixTable::build(listed(&routes), alphabet).unwrap();
            methods.push((format!("{alphabet:?}"), Box::new(move |name| table.lookup(name))));
        }
        for layout in LAYOUTS {
            let table =
                Builder::new().layout(layout).seed(seed).build_any_of(listed(&routes)).unwrap();
            assert_eq!(table.stats().prefixes, routes.len());
            methods.push((layout.to_string(), Box::new(move |name| table.lookup(name))));
        }
        for probe in borrowed(&words.probes(rng, &routes)) {
            for (method, look_up) in &methods {
                assert!(accepts(&routes, probe, look_up(probe)), "{method}: {probe}, seed {seed}");
            }
        }
    }
}

#[test]
fn finer_tries_keep_components_apart() {
    let routes = single(model(&[("/ab", 1), ("/a/b", 2)]));
    for alphabet in [Alphabet::Character, Alphabet::Binary] {
        let table = RadixTable::build(listed(&routes), alphabet).unwrap();
        let answers =
            ["/ab/c", "/abc", "/a/b", "/a", "/32=ab"].map(|uri| table.lookup(name(uri).as_name()));
        assert_eq!(answers, [Some(1), None, Some(2), None, None]);
    }
}

#[test]
fn a_component_spelled_like_the_wildcard_is_not_one() {
    let trie =
        trie(&single(model(&[("/", 1), ("/%23", 2), ("/a", 2), ("/b", 2)])), Goal::FewestEntries);
    let answers = ["/%23", "/c"].map(|uri| trie.lookup(name(uri).as_name()));
    assert_eq!((trie.size().wildcards, answers), (1, [Some(2), Some(1)]));
}

#[test]
fn each_treatment_keeps_its_part_of_a_list() {
    let file = read(&b"/a x,y\n/b p:2,q:1,r:1:/anchor\n/c p:2,y\n"[..]).unwrap();
    let kept = |treatment| {
        let choices = Choices::new(&file, treatment);
        let words = |hops: &[u32]| {
            hops.iter().map(|&hop| &*choices.answers()[hop as usize]).collect::<Vec<_>>().join("|")
        };
        choices.routes().map(|route| words(route.1)).collect::<Vec<_>>()
    };
    assert_eq!(kept(Treatment::Atomic), ["x,y", "p:2,q:1,r:1:/anchor", "p:2,y"]);
    assert_eq!(kept(Treatment::Best), ["x", "q:1|r:1:/anchor", "p:2"]);
    assert_eq!(kept(Treatment::AnyOf), ["x|y", "p:2|q:1|r:1:/anchor", "p:2|y"]);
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
