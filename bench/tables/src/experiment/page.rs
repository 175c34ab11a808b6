//! An experiment's results as a page.

use oche_report::{Axis, BarPlot, LinePlot, Page, PointPlot, Table, brief};

use super::{Compression, Method, Report};

/// The paper's Table 3: prefixes, and milliseconds on a Xeon E5645.
const PAPER_TIMES: [(f64, f64); 4] = [(1e3, 2.0), (1e4, 24.0), (1e5, 273.0), (1e6, 2841.0)];

pub(super) fn of(report: &Report) -> Page {
    let mut page = Page::new(&format!("Name tables for {}", report.table));
    let Report { version, seed, treatment, processor, .. } = report;
    page.paragraph(&summary(report));
    page.paragraph(&format!(
        "{} prefixes with {} distinct lists of next hops, under the treatment “{treatment}”. \
         Times are CPU time on one core of {processor}, measured by oche {version}, with seed \
         {seed}.",
        count(report.prefixes),
        count(report.hop_lists)
    ));
    page.code(&report.command);
    if report.synthetic_hops {
        page.paragraph(
            "The input had no next hops, so they were made up. How far a table compresses depends \
             on its hops as much as on its names.",
        );
    }
    bytes_and_speed(&mut page, report);
    threads(&mut page, report);
    entries(&mut page, report);
    growth(&mut page, report);
    updates(&mut page, report);
    page
}

/// The winners.
fn summary(report: &Report) -> String {
    let timed = report.methods.iter().filter_map(|it| Some((it, it.bytes_per_prefix?, it.mpps?)));
    let of_kind = |exact| timed.clone().filter(move |(method, ..)| method.exact == exact);
    let winners = [
        ("smallest exact", of_kind(true).min_by(|a, b| a.1.total_cmp(&b.1))),
        ("fastest exact", of_kind(true).max_by(|a, b| a.2.total_cmp(&b.2))),
        ("smallest approximate", of_kind(false).min_by(|a, b| a.1.total_cmp(&b.1))),
    ];
    let sentences = winners.into_iter().filter_map(|(kind, winner)| {
        let (Method { title, .. }, bytes, mpps) = winner?;
        let (bytes, mpps) = (brief(bytes), brief(mpps));
        Some(format!(
            "The {kind} table is “{title}”, with {bytes} bytes a prefix and {mpps} million lookups a second."
        ))
    });
    Vec::from_iter(sentences).join(" ")
}

fn threads(page: &mut Page, report: &Report) {
    let scaled = report.methods.iter().filter(|it| !it.scaling.is_empty() && it.method != "plain");
    let axes = (Axis::linear("threads"), Axis::log("million lookups a second"));
    let mut plot = LinePlot::new("Threads that share one table", axes.0, axes.1);
    for method in scaled.clone() {
        plot.series(&method.title, method.scaling.iter().map(|it| (it.threads as f64, it.mpps)));
    }
    if scaled.count() > 0 {
        page.heading("Threads").paragraph("These rates are by the wall clock.").lines(&plot);
    }
}

fn entries(page: &mut Page, report: &Report) {
    page.heading("Entries").paragraph(
        "Entries count the root, every # and “no route”. They leave out the exceptions: components \
         that were removed beside a #, and that an exact lookup must still store. On its own tables \
         the paper removes 45% of prefixes with skewed hops, 18% with uniform ones and 31% with sets.",
    );
    let mut table =
        Table::new(["Method", "Entries", "Removed", "Of them #", "Exceptions", "Trie nodes"]);
    let mut plot = BarPlot::new("What each trie must name", Axis::linear("% of the prefixes"));
    let share = |number: usize| 100.0 * number as f64 / report.prefixes as f64;
    for method in &report.methods {
        let Some(entries) = method.entries else { continue };
        let [wildcards, exceptions, nodes] = [method.wildcards, method.exceptions, method.nodes]
            .map(|number| dash(number.map(count)));
        table.row([
            method.title.clone(),
            count(entries),
            removed(entries, report.prefixes),
            wildcards,
            exceptions,
            nodes,
        ]);
        plot.bar(&method.title, share(entries), "entries");
        if let Some(exceptions @ 1..) = method.exceptions {
            plot.bar("with exceptions", share(entries + exceptions), "entries and exceptions");
        }
    }
    page.table(&table).bars(&plot);
    if !report.treatments.is_empty() {
        page.heading("Several next hops").paragraph(
            "“atomic” keeps each whole list, “best” only its best hop, and “any” whichever of its \
             hops compresses most.",
        );
        page.table(&compressions(&report.treatments));
    }
}

fn bytes_and_speed(page: &mut Page, report: &Report) {
    let names = report
        .trace_names
        .map_or("prefixes drawn uniformly, with two components appended".into(), |names| {
            format!("the {} names of the trace, in order", count(names))
        });
    page.heading("Bytes and speed").paragraph(&format!(
        "Bytes are all that a lookup reads. Lookups are of {names}, and take turns with the map. A \
         rate is the median of the repeats ({}), and its error bar runs from the slowest to the \
         fastest. Answers were compared with the map's for prefixes, names under them and under \
         inner nodes, and misses. The CONSERT paper needs 76 bytes a prefix exact and 12.75 \
         approximate, on other names.",
        report.repeats
    ));
    let mut table = Table::new([
        "No.",
        "Method",
        "Kind",
        "Bytes a prefix",
        "Build, ms",
        "Million lookups a second",
        "× map",
        "Wrong answers",
        "Names checked",
    ]);
    let axes = (Axis::log("bytes a prefix"), Axis::log("million lookups a second"));
    let mut both =
        PointPlot::new("Every method, by its number: up and left is better", axes.0, axes.1);
    let mut sizes = BarPlot::new("Size: less is better", Axis::linear("bytes a prefix"));
    let mut speeds =
        BarPlot::new("Speed: more is better", Axis::linear("times the map's lookups a second"));
    for (number, method) in (1..).zip(&report.methods) {
        let (title, kind) = (&method.title, if method.exact { "exact" } else { "approximate" });
        let figures = [method.bytes_per_prefix, Some(method.build_ms), method.mpps, method.ratio]
            .map(|figure| dash(figure.map(brief)));
        let words = [count(number), title.clone(), kind.into()].into_iter().chain(figures);
        table.row(words.chain([method.wrong_answers, method.names_checked].map(count)));
        let Some(bytes) = method.bytes_per_prefix else { continue };
        let [low, rate, high, least, ratio, most] = [
            method.mpps_low,
            method.mpps,
            method.mpps_high,
            method.ratio_low,
            method.ratio,
            method.ratio_high,
        ]
        .map(Option::unwrap_or_default);
        both.point(count(number), (bytes, rate), low..=high, kind);
        sizes.bar(title, bytes, kind);
        speeds.bar(title, ratio, kind).within(least..=most);
    }
    page.points(&both).table(&table).bars(&sizes).bars(&speeds);
}

fn growth(page: &mut Page, report: &Report) {
    page.heading("Growth").paragraph(
        "CONSERT on random samples of the table. A sample has fewer siblings than the whole, and so \
         may compress less.",
    );
    let mut plot =
        LinePlot::new("Time to compress", Axis::log("prefixes"), Axis::log("milliseconds"));
    plot.series("this table", report.growth.iter().map(|run| (run.prefixes as f64, run.build_ms)));
    plot.reference("the paper's tables, on its machine", PAPER_TIMES);
    page.table(&compressions(&report.growth)).lines(&plot);
}

fn updates(page: &mut Page, report: &Report) {
    let updates = &report.updates;
    let source = match updates.synthetic {
        true => "A tenth of the prefixes were inserted, a tenth deleted and a tenth given new hops",
        false => "The difference from a later table was replayed",
    };
    page.heading("Updates").paragraph(&format!(
        "{source}, one route at a time in a random order. The trie stays optimal after each update, \
         and ended with {} entries, as one compressed afresh does. The paper inserts 408,000 a \
         second and deletes 375,000, and leaves optimality to a periodic rebuild.",
        count(updates.entries_after)
    ));
    let mut table = Table::new(["Kind", "Updates", "A second"]);
    let kinds = updates.kinds.iter().map(|kind| (kind.kind, kind.count, kind.per_second));
    for (kind, number, rate) in kinds.chain([("all", updates.count, updates.per_second)]) {
        table.row([kind.into(), count(number), dash(rate.map(brief))]);
    }
    page.table(&table);
}

fn compressions(runs: &[Compression]) -> Table {
    let mut table =
        Table::new(["Treatment", "Prefixes", "Entries", "Removed", "Exceptions", "Build, ms"]);
    for &Compression { ref treatment, prefixes, entries, exceptions, build_ms } in runs {
        table.row([
            treatment.clone(),
            count(prefixes),
            count(entries),
            removed(entries, prefixes),
            count(exceptions),
            brief(build_ms),
        ]);
    }
    table
}

fn removed(entries: usize, prefixes: usize) -> String {
    format!("{:.1}%", 100.0 - 100.0 * entries as f64 / prefixes as f64).replace("-0.0%", "0.0%")
}

fn count(number: usize) -> String {
    match number {
        0..1000 => number.to_string(),
        _ => format!("{},{:03}", count(number / 1000), number % 1000),
    }
}

fn dash(cell: Option<String>) -> String {
    cell.unwrap_or("–".into())
}
