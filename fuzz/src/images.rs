//! Name tables, route images and compiled tables. Each is given a true length and checksum first,
//! so that the fuzzer gets past them.

use std::sync::{Arc, LazyLock};

use oche_tables::snapshot::{ClassId, Hop, Names, Publication, Publisher, Snapshot};
use oche_tables::{Compiled, Layout, Table};
use oche_wire::{AnchorId, Distance, FaceId, NameBuf};

use crate::name;

const PREFIXES: [&str; 7] =
    ["/", "/a", "/a/b", "/a/b/c/d", "/a/c", "/long-component-of-a-name/x", "/32=k/v=1"];

fn publisher(layout: Layout) -> Publisher {
    let mut publisher = Publisher::new(layout, 1);
    for (class, prefix) in (0..4).cycle().zip(PREFIXES) {
        let hop = Hop::new(FaceId(class), Distance(1), AnchorId(class.into()));
        publisher.set_class(ClassId(class), &[hop]);
        publisher.set_prefix(name(prefix).as_name(), Some(ClassId(class)));
    }
    publisher
}

fn sealed(input: &[u8]) -> Vec<u8> {
    let mut image = input.to_vec();
    if image.len() >= 28 {
        image[20..28].copy_from_slice(&(input.len() as u64).to_le_bytes());
        let checksum = xxhash_rust::xxh3::xxh3_64(&image[16..]);
        image[8..16].copy_from_slice(&checksum.to_le_bytes());
    }
    image
}

pub fn open(input: &[u8]) {
    static FIRST: LazyLock<Snapshot<Vec<u8>>> = LazyLock::new(|| {
        let Publication { names, routes } = publisher(Layout::Exact).publish();
        let names = Names::open(names.expect("the first has names")).expect("it is sound");
        Snapshot::open(Arc::new(names), &routes).expect("so are these")
    });
    let owned = PREFIXES.map(|prefix| name(prefix).child("x"));
    let (image, names) = (sealed(input), owned.each_ref().map(NameBuf::as_name));
    if let Ok(table) = Table::open(&image[..]) {
        let mut batch = [None; PREFIXES.len()];
        table.lookup_batch(&names, &mut batch);
        assert_eq!(batch, names.map(|name| table.lookup(name)));
    }
    if let Ok(compiled) = Compiled::open(&image) {
        names.iter().for_each(|&name| _ = compiled.lookup(name));
    }
    if let Ok(snapshot) = FIRST.update(&image) {
        let mut batch = [Default::default(); PREFIXES.len()];
        snapshot.lookup_batch(&names, &mut batch);
        names.iter().for_each(|&name| _ = snapshot.lookup(name));
        let chain = |route| std::iter::successors(Some(route), |&it| snapshot.covering(it));
        for hop in batch.into_iter().flat_map(chain).flat_map(|route| snapshot.hops(route)) {
            let _ = snapshot.towards(hop.anchor);
        }
    }
}

pub fn seeds() -> Vec<Vec<u8>> {
    let images = |layout| {
        let mut publisher = publisher(layout);
        let Publication { names, routes, .. } = publisher.publish();
        publisher.set_prefix(name("/a/new").as_name(), Some(ClassId(3)));
        publisher.set_class(ClassId(1), &[]);
        [names.expect("the first has names"), routes, publisher.publish().routes]
    };
    let compiled = include_bytes!("../../tests/releases/1/exact.table").to_vec();
    [Layout::Exact, Layout::Compact, Layout::Plain, Layout::Succinct]
        .into_iter()
        .flat_map(images)
        .chain([compiled])
        .collect()
}
