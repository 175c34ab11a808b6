//! Parsing, compressing, looking up, updating and publishing.
//!
//! The routes are a million generated ones, or the file that `OCHE_BENCH_ROUTES` names.

use std::hint::black_box;
use std::time::Duration;

use criterion::{Criterion, Throughput};
use oche_table_tools::baseline::Baseline;
use oche_table_tools::names::{Draw, Source};
use oche_tables::consert::{Choices, ComponentTrie, Goal, Incremental, Treatment};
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
    update(&mut criterion, &file);
    criterion.final_summary();
}

fn routes(file: &RouteFile) -> impl Iterator<Item = (Name<'_>, u32)> {
    file.iter().map(|route| (route.prefix, route.hops as u32))
}

fn compile(file: &RouteFile, layout: Layout) -> Table {
    Builder::new().layout(layout).build(routes(file)).expect("the routes fit")
}

fn lookup(criterion: &mut Criterion, title: &str, file: &RouteFile) {
    let map: Baseline = routes(file).collect();
    let names = Source::new(file, &map, 1).draw(&[Draw::Uniform], DRAWS);
    let names = names.list();

    let mut group = criterion.benchmark_group(title);
    group.throughput(Throughput::Elements(BURST as u64));
    let mut measure = |id: &str, look_up: LookUp<'_>| {
        let (mut bursts, mut out) = (names.chunks(BURST).cycle(), [None; BURST]);
        group.bench_function(id, |bencher| {
            bencher.iter(|| look_up(bursts.next().unwrap_or_default(), black_box(&mut out)));
        });
    };

    measure("ahash", &|names, out| map.lookup_batch(names, out));
    for layout in [Layout::Exact, Layout::Plain, Layout::Compact, Layout::Succinct] {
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

fn build(criterion: &mut Criterion, file: &RouteFile) {
    let mut group = criterion.benchmark_group("build");
    let mut text = Vec::new();
    file.write_to(&mut text).expect("a vector takes any bytes");
    group.bench_function("parse", |bencher| {
        bencher.iter(|| RouteFile::from_reader(&text[..], "routes".as_ref()));
    });
    group.bench_function("compress", |bencher| bencher.iter(|| compile(file, Layout::Exact)));
    group.bench_function("compress-compact", |bencher| {
        bencher.iter(|| compile(file, Layout::Compact))
    });
    let choices = Choices::new(file, Treatment::Atomic);
    group.bench_function("compress-trie", |bencher| {
        bencher.iter(|| ComponentTrie::build(choices.routes(), Goal::FewestEntries));
    });
    let table = compile(file, Layout::Exact);
    group.bench_function("open", |bencher| bencher.iter(|| Table::open(table.as_bytes())));

    group.bench_function("publish-all", |bencher| bencher.iter(|| publisher(file)));
}

fn publisher(file: &RouteFile) -> Publisher {
    let mut publisher = Publisher::new(Layout::Exact, 1);
    for (prefix, class) in routes(file) {
        publisher.set_prefix(prefix, Some(ClassId(class)));
    }
    publisher.publish();
    publisher
}

fn update(criterion: &mut Criterion, file: &RouteFile) {
    let mut group = criterion.benchmark_group("update");
    let mut table = Incremental::build(routes(file)).expect("the routes fit");
    let mut shuffled: Vec<_> = routes(file).collect();
    fastrand::Rng::with_seed(1).shuffle(&mut shuffled);
    let mut next = shuffled.iter().copied().cycle();
    group.bench_function("delete-insert-change", |bencher| {
        bencher.iter(|| {
            let (prefix, hops) = next.next().unwrap_or_default();
            (table.remove(prefix), table.insert(prefix, hops + 1), table.insert(prefix, hops))
        });
    });

    let (mut publisher, leaf) =
        (publisher(file), NameBuf::default().child("com").child("one-change"));
    for (title, prefix) in [("publish-leaf", leaf.as_name()), ("publish-root", Name::ROOT)] {
        let mut classes = (u32::MAX - 1..=u32::MAX).map(ClassId).cycle();
        group.bench_function(title, |bencher| {
            bencher.iter(|| {
                publisher.set_prefix(prefix, classes.next());
                publisher.publish()
            });
        });
    }
}
