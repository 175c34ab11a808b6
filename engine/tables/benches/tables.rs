//! Parsing, compressing, looking up and publishing.
//!
//! The routes are a million generated ones, or the file that `OCHE_BENCH_ROUTES` names.

use std::hint::black_box;
use std::time::Duration;

use ahash::AHashMap;
use criterion::{Criterion, Throughput};
use fastrand::Rng;
use oche_tables::route_file::RouteFile;
use oche_tables::snapshot::{ClassId, Publisher};
use oche_tables::{Builder, Layout, Name, NameBuf, Table, generate};

/// The names of one burst of packets.
const BURST: usize = 64;

/// Enough names that one pass over them visits most of a large table.
const DRAWS: usize = 1 << 20;

type LookUp<'a> = &'a dyn Fn(&[Name<'_>], &mut [Option<u32>]);

fn main() {
    let file = match std::env::var_os("OCHE_BENCH_ROUTES") {
        Some(path) => RouteFile::read(path.as_ref()).unwrap_or_else(|error| panic!("{error}")),
        None => generate::table(1_000_000, 1),
    };
    let mut criterion = Criterion::default()
        .sample_size(10)
        .warm_up_time(Duration::from_millis(500))
        .measurement_time(Duration::from_secs(2))
        .configure_from_args();
    lookup(&mut criterion, "lookup", &file);
    lookup(&mut criterion, "lookup-small", &generate::table(30, 1));
    build(&mut criterion, &file);
    criterion.final_summary();
}

fn compile(file: &RouteFile, layout: Layout) -> Table {
    let routes = file.iter().map(|route| (route.prefix, route.hops as u32));
    Builder::new().layout(layout).build(routes).expect("the routes fit")
}

fn lookup(criterion: &mut Criterion, title: &str, file: &RouteFile) {
    // Prefixes drawn uniformly, with two more components, side by side as packets would be.
    let prefixes: Vec<_> = file.iter().map(|route| route.prefix).collect();
    let (mut rng, mut bytes, mut ends) = (Rng::with_seed(1), Vec::new(), vec![0]);
    for _ in 0..DRAWS {
        let prefix = prefixes[rng.usize(..prefixes.len())].to_buf();
        let name = prefix.child("object").child(rng.u16(..).to_string());
        bytes.extend_from_slice(name.as_name().as_bytes());
        ends.push(bytes.len());
    }
    let names = ends.windows(2).map(|span| Name::from_bytes(&bytes[span[0]..span[1]]));
    let names: Vec<_> = names.collect::<Result<_, _>>().expect("they were names");

    let mut group = criterion.benchmark_group(title);
    group.throughput(Throughput::Elements(BURST as u64));
    let mut measure = |id: &str, look_up: LookUp<'_>| {
        let (mut bursts, mut out) = (names.chunks(BURST).cycle(), [None; BURST]);
        group.bench_function(id, |bencher| {
            bencher.iter(|| look_up(bursts.next().unwrap_or_default(), black_box(&mut out)));
        });
    };

    let map =
        file.iter().map(|route| (route.prefix.as_bytes().into(), route.hops as u32)).collect();
    measure("ahash", &|names, out| {
        let mut lengths = Vec::with_capacity(64);
        names
            .iter()
            .zip(out)
            .for_each(|(&name, out)| *out = longest_first(&map, name, &mut lengths));
    });
    for layout in [Layout::Exact, Layout::Plain] {
        let table = compile(file, layout);
        let stats = table.stats();
        let each = stats.bytes as f64 / stats.prefixes as f64;
        eprintln!("{title}/{layout}: {stats:?}, {each:.1} bytes a prefix");
        measure(&format!("{layout}/batch"), &|names, out| table.lookup_batch(names, out));
        measure(&format!("{layout}/single"), &|names, out| {
            names.iter().zip(out).for_each(|(&name, out)| *out = table.lookup(name));
        });
    }
}

/// The baseline: a map of whole prefixes, probed from the longest down.
fn longest_first(
    map: &AHashMap<Box<[u8]>, u32>,
    name: Name<'_>,
    lengths: &mut Vec<usize>,
) -> Option<u32> {
    lengths.clear();
    lengths.extend(name.prefixes().map(|prefix| prefix.as_bytes().len()));
    lengths.iter().rev().find_map(|&length| map.get(&name.as_bytes()[..length]).copied())
}

fn build(criterion: &mut Criterion, file: &RouteFile) {
    let mut group = criterion.benchmark_group("build");
    let mut text = Vec::new();
    file.write_to(&mut text).expect("a vector takes any bytes");
    group.bench_function("parse", |bencher| {
        bencher.iter(|| RouteFile::from_reader(&text[..], "routes".as_ref()));
    });
    group.bench_function("compress", |bencher| bencher.iter(|| compile(file, Layout::Exact)));
    let table = compile(file, Layout::Exact);
    group.bench_function("open", |bencher| bencher.iter(|| Table::open(table.as_bytes())));

    let load = || {
        let mut publisher = Publisher::new(Layout::Exact, 1);
        for route in file.iter() {
            publisher.set_prefix(route.prefix, Some(ClassId(route.hops as u32)));
        }
        publisher.publish();
        publisher
    };
    group.bench_function("publish-all", |bencher| bencher.iter(load));
    let (mut publisher, prefix) = (load(), NameBuf::default().child("com").child("one-change"));
    let mut classes = (0..2).map(ClassId).cycle();
    group.bench_function("publish-one", |bencher| {
        bencher.iter(|| {
            publisher.set_prefix(prefix.as_name(), classes.next());
            publisher.publish()
        });
    });
}
