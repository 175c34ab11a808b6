//! After any updates, the table is right and optimal.

use fastrand::Rng;
use oche_tables::consert::Incremental;
use oche_tables::{BuildError, Layout, MAX_PREFIX, NameBuf};

use crate::model::{Model, Vocabulary, borrowed, build, longest_match, name, paper_example};

fn start(routes: &Model) -> Incremental {
    Incremental::build(routes.iter().map(|(prefix, &value)| (prefix.as_name(), value))).unwrap()
}

#[test]
fn every_update_leaves_the_optimum_and_the_answers_of_a_naive_match() {
    for seed in 0..120 {
        let rng = &mut Rng::with_seed(seed);
        let (words, hops) = (Vocabulary::new(rng, 1 + seed as usize % 5), rng.u32(1..6));
        let mut routes: Model =
            (0..rng.usize(..30)).map(|_| (words.name(rng, 4), rng.u32(..hops))).collect();
        let mut table = start(&routes);
        for step in 0..80 {
            let known = rng.choice(routes.keys()).cloned().filter(|_| rng.bool());
            let prefix = known.unwrap_or_else(|| words.name(rng, 4));
            // The table grows, and then mostly shrinks.
            if rng.usize(..80) > step {
                let hop = rng.u32(..hops);
                assert_eq!(table.insert(prefix.as_name(), hop), Ok(routes.insert(prefix, hop)));
            } else {
                assert_eq!(table.remove(prefix.as_name()), routes.remove(&prefix));
            }
            let fresh = build(&routes, Layout::Plain, 0).stats();
            assert_eq!(
                (table.prefixes(), table.entries()),
                (fresh.prefixes, fresh.entries),
                "seed {seed}"
            );
            for probe in borrowed(&words.probes(rng, &routes)) {
                assert_eq!(
                    table.lookup(probe),
                    longest_match(&routes, probe),
                    "{probe}, seed {seed}"
                );
            }
        }
    }
}

/// Algorithm 6 would only delete `/google/#`, and so give its names the hop of `/google/news`.
#[test]
fn deleting_a_prefix_restores_its_cover_and_keeps_its_pruned_children() {
    let mut table = start(&paper_example());
    assert_eq!(table.entries(), 10);
    table.remove(name("/google").as_name());
    let answers = ["/google/x", "/google/news"].map(|uri| table.lookup(name(uri).as_name()));
    assert_eq!(answers, [Some(5), Some(2)]);
}

#[test]
fn a_prefix_over_the_limit_changes_nothing() {
    let (mut table, long) = (start(&paper_example()), NameBuf::default().child([0; MAX_PREFIX]));
    assert!(matches!(table.insert(long.as_name(), 1), Err(BuildError::PrefixTooLong(_))));
    assert_eq!((table.prefixes(), table.entries()), (15, 10));
}
