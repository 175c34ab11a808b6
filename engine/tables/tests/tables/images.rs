//! Images from elsewhere: moved, cut short, damaged, or damaged with a matching checksum.

use std::sync::Arc;

use fastrand::Rng;
use oche_tables::consert::{Choices, Treatment};
use oche_tables::snapshot::{ClassId, Names, Publication, Publisher, RouteId, Snapshot};
use oche_tables::{Builder, Compiled, Layout, NameBuf, OpenError, Table};
use xxhash_rust::xxh3::xxh3_64;

use crate::model::{borrowed, build, longest_match, name, paper_example};
use crate::route_file::read;
use crate::snapshot::hop;

fn example() -> Vec<u8> {
    build(&paper_example(), Layout::Exact, 1).into_inner()
}

fn compact_example() -> Vec<u8> {
    build(&paper_example(), Layout::Compact, 1).into_inner()
}

fn succinct_example() -> Vec<u8> {
    build(&paper_example(), Layout::Succinct, 1).into_inner()
}

fn compiled() -> Compiled {
    let file = read(&b"/google a,b\n/google/maps \xc3\xa9\n"[..]).unwrap();
    Compiled::build(&Builder::new().seed(1), &Choices::new(&file, Treatment::Atomic)).unwrap()
}

fn probes() -> Vec<NameBuf> {
    paper_example().into_keys().flat_map(|prefix| [prefix.clone().child("x"), prefix]).collect()
}

/// A name table, and routes with a delta.
/// A snapshot, and two images of routes that may follow it: a base, and a patch with a delta.
fn publication() -> (Snapshot<Vec<u8>>, [Vec<u8>; 2]) {
    let mut publisher = Publisher::new(Layout::Exact, 1);
    for (prefix, class) in paper_example() {
        publisher.set_prefix(prefix.as_name(), Some(ClassId(class)));
        publisher.set_class(ClassId(class), &[hop(class)]);
    }
    let Publication { names, routes } = publisher.publish();
    let first = Snapshot::open(Arc::new(Names::open(names.unwrap()).unwrap()), &routes).unwrap();
    publisher.set_class(ClassId(1), &[hop(7), hop(8)]);
    publisher.set_prefix(name("/yahoo").as_name(), None);
    (first, [routes, publisher.publish().routes])
}

fn reseal(image: &mut [u8]) {
    let length = image.len() as u64;
    image[20..28].copy_from_slice(&length.to_le_bytes());
    let checksum = xxh3_64(&image[16..]);
    image[8..16].copy_from_slice(&checksum.to_le_bytes());
}

fn forge(rng: &mut Rng, image: &[u8]) -> Vec<u8> {
    let mut image = image.to_vec();
    if rng.u8(..8) == 0 {
        image.truncate(rng.usize(29..image.len()));
    }
    for _ in 0..rng.u8(1..4) {
        let at = rng.usize(28..image.len());
        image[at] = [0, 255, rng.u8(..), image[at] ^ 1 << rng.u8(..8)][rng.usize(..4)];
    }
    reseal(&mut image);
    image
}

/// Every shorter image, and every image with one byte changed.
fn damaged(image: &[u8]) -> impl Iterator<Item = Vec<u8>> {
    let change = |at: usize| [&image[..at], &[image[at] ^ 0x10], &image[at + 1..]].concat();
    (0..image.len()).flat_map(move |at| [image[..at].to_vec(), change(at)])
}

#[test]
fn an_image_works_at_any_alignment() {
    for shift in 0..8 {
        let shifted = [vec![0; shift], example()].concat();
        let table = Table::open(&shifted[shift..]).unwrap();
        for probe in borrowed(&probes()) {
            assert_eq!(table.lookup(probe), longest_match(&paper_example(), probe));
        }
    }
}

/// If this fails because the hash or the nodes have changed, raise the format version.
#[test]
fn the_stored_format_does_not_drift() {
    assert_eq!((example().len(), xxh3_64(&example())), (332, 0x5541653b1ca35b3a));
    assert_eq!((compact_example().len(), xxh3_64(&compact_example())), (145, 0x99a16fe641e526b5));
    assert_eq!((succinct_example().len(), xxh3_64(&succinct_example())), (805, 0x39393fe7cd0684f));
}

#[test]
fn any_cut_or_changed_byte_is_refused() {
    assert!(damaged(&example()).all(|image| Table::open(image).is_err()));
    assert!(damaged(&compiled().to_bytes()).all(|bytes| Compiled::open(&bytes).is_err()));
    let (first, images) = publication();
    assert!(images.iter().all(|image| first.update(image).is_ok()));
    assert!(images.iter().flat_map(|image| damaged(image)).all(|it| first.update(&it).is_err()));
}

#[test]
fn a_refusal_says_what_is_wrong() {
    let with = |at: usize, byte: u8, resealed: bool| {
        let mut image = example();
        image[at] = byte;
        if resealed {
            reseal(&mut image);
        }
        Table::open(image).unwrap_err()
    };
    assert_eq!(with(0, b'/', false), OpenError::NotATable);
    assert_eq!(with(16, 2, false), OpenError::Version(2));
    assert_eq!(with(28, 9, false), OpenError::Checksum);
    assert_eq!(with(28, 9, true), OpenError::Layout(9));
    let cut = OpenError::Length { expected: example().len() as u64, found: 100 };
    assert_eq!(Table::open(&example()[..100]).unwrap_err(), cut);
}

#[test]
fn a_compiled_file_keeps_its_hops_and_counts_all_its_bytes() {
    let bytes = compiled().to_bytes();
    let opened = Compiled::open(&bytes).unwrap();
    let answers =
        ["/google/x", "/google/maps", "/bing"].map(|uri| opened.lookup(name(uri).as_name()));
    assert_eq!((answers, opened.stats().bytes), ([Some("a,b"), Some("é"), None], bytes.len()));
    assert!(read(&bytes[..]).unwrap_err().to_string().contains("this is a compiled table"));
}

#[test]
fn a_forged_compiled_file_is_refused_or_gives_printable_answers() {
    let (bytes, probe) = (compiled().to_bytes(), name("/google/maps"));
    let forged = (0..5000).map(|seed| forge(&mut Rng::with_seed(seed), &bytes));
    let opened: Vec<_> = forged.filter_map(|bytes| Compiled::open(&bytes).ok()).collect();
    assert!(!opened.is_empty());
    assert!(
        opened
            .iter()
            .all(|table| !table.lookup(probe.as_name()).unwrap().contains(char::is_control))
    );
}

#[test]
fn a_forged_table_is_refused_or_answers_consistently() {
    [example(), compact_example(), succinct_example()]
        .iter()
        .for_each(|image| assert_survives_forgery(image));
}

fn assert_survives_forgery(image: &[u8]) {
    let (probes, mut opened) = (probes(), 0);
    let probes = borrowed(&probes);
    for seed in 0..30_000 {
        if let Ok(table) = Table::open(forge(&mut Rng::with_seed(seed), image)) {
            let mut batch = vec![None; probes.len()];
            table.lookup_batch(&probes, &mut batch);
            assert!(probes.iter().map(|&probe| table.lookup(probe)).eq(batch), "seed {seed}");
            opened += 1;
        }
    }
    assert!((1000..29_000).contains(&opened), "both outcomes must be tried: {opened} opened");
}

#[test]
fn forged_routes_are_refused_or_answer_consistently() {
    let ((first, images), probes, mut opened) = (publication(), probes(), 0);
    let probes = borrowed(&probes);
    for seed in 0..10_000 {
        let forged = forge(&mut Rng::with_seed(seed), &images[seed as usize % 2]);
        if let Ok(snapshot) = first.update(&forged) {
            let mut batch = vec![RouteId::default(); probes.len()];
            snapshot.lookup_batch(&probes, &mut batch);
            for (&probe, route) in probes.iter().zip(batch) {
                assert_eq!(snapshot.hops(snapshot.lookup(probe)), snapshot.hops(route));
            }
            assert!(snapshot.hops(RouteId::default()).is_empty(), "seed {seed}");
            opened += 1;
        }
    }
    assert!((100..9000).contains(&opened), "both outcomes must be tried: {opened} opened");
}

#[test]
fn routes_are_refused_with_another_name_table() {
    let other = Arc::new(Names::open(example()).unwrap());
    assert_eq!(Snapshot::open(other, &publication().1[0]).unwrap_err(), OpenError::Mismatch);
}
