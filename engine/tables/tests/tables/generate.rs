//! Made-up tables.

use oche_tables::consert::{Choices, ComponentTrie, Goal, Treatment};
use oche_tables::generate::{self, Expansion, Popularity};
use oche_tables::route_file::RouteFile;

use crate::route_file::{read, text};

#[test]
fn a_generated_table_has_the_size_asked_for_and_follows_its_seed() {
    let generators: [fn(usize, u64) -> RouteFile; _] = [
        generate::table,
        |size, seed| Expansion::new().seed(seed).generate(size),
        |size, seed| Expansion::new().hops(2).most_per_prefix(3).seed(seed).generate(size),
    ];
    for generate in generators {
        for size in [0, 1, 2, 3000] {
            let file = generate(size, 5);
            assert_eq!(file.len(), size);
            assert_eq!(text(&file), text(&read(text(&file).as_bytes()).unwrap()));
            assert!(file.iter().eq(generate(size, 5).iter()));
            assert!(file.iter().all(|route| !route.prefix.is_root()));
        }
        assert_ne!(text(&generate(10, 5)), text(&generate(10, 6)));
    }
}

#[test]
fn an_expansion_grows_under_the_hosts_that_it_is_given() {
    let hosts = read(&b"/org/a x\n/org/b x\n"[..]).unwrap();
    let file = Expansion::new().hosts(&hosts).generate(500);
    assert!(
        file.iter().all(|route| hosts.iter().any(|host| host.prefix.is_prefix_of(route.prefix)))
    );
}

#[test]
fn the_papers_tables_shrink_about_as_much_as_it_reports() {
    for (popularity, reported) in [(Popularity::Skewed, 0.45), (Popularity::Uniform, 0.18)] {
        let file = Expansion::new().popularity(popularity).generate(30_000);
        let choices = Choices::new(&file, Treatment::Atomic);
        let entries =
            ComponentTrie::build(choices.routes(), Goal::FewestEntries).unwrap().size().entries;
        let removed = 1.0 - entries as f64 / file.len() as f64;
        assert!((removed - reported).abs() < 0.02, "{popularity:?}: {removed}");
    }
}
