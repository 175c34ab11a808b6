//! `oche bench lookup`.

use oche_report::{Axis, BarPlot, Page};
use oche_table_tools::lookup::{Report, Side, Speeds};

use super::one_in;
use crate::output::{count, facts, page_table, table};

const HEADS: [&str; 6] =
    ["NAMES", "BASELINE MPPS", "EXACT MPPS", "RATIO (QUARTILES)", "COMPACT MPPS", "RATIO"];

const SIDE_HEADS: [&str; 6] = ["TABLE", "BYTES/PREFIX", "MPPS", "X MAP", "X HASH", "X MARISA"];

pub fn text(report: &Report) -> String {
    let sides = table(SIDE_HEADS, report.tables.iter().map(side));
    [facts(summary(report)), table(HEADS, kinds(report).map(row)), sides].join("\n")
}

pub fn page(report: &Report) -> String {
    let mut page = Page::new("oche: name lookups");
    for (label, fact) in summary(report) {
        page.paragraph(&format!("{label}: {fact}."));
    }
    let mut plot = BarPlot::new("Lookups on one core", Axis::linear("millions a second"));
    for (names, speeds) in kinds(report) {
        let rates = [
            ("baseline", speeds.baseline_mpps),
            ("exact", speeds.oche_mpps),
            ("compact", speeds.compact_mpps),
        ];
        rates
            .into_iter()
            .for_each(|(table, rate)| _ = plot.bar(format!("{names}, {table}"), rate, table));
    }
    page.table(&page_table(HEADS, kinds(report).map(row))).bars(&plot);
    page.table(&page_table(SIDE_HEADS, report.tables.iter().map(side))).to_html()
}

fn side(side: &Side) -> [String; 6] {
    let [bytes, mpps, map, hash, marisa] =
        [side.bytes_per_prefix, side.mpps, side.ratio, side.over_hash, side.over_marisa]
            .map(|figure| format!("{figure:.2}"));
    [side.method.into(), bytes, mpps, map, hash, marisa]
}

fn kinds(report: &Report) -> [(&str, &Speeds); 3] {
    [("uniform", &report.uniform), ("Zipf", &report.zipf), ("misses", &report.misses)]
}

fn row((names, speeds): (&str, &Speeds)) -> [String; 6] {
    let [lower, upper] = speeds.ratio_quartiles;
    [
        names.into(),
        format!("{:.1}", speeds.baseline_mpps),
        format!("{:.1}", speeds.oche_mpps),
        format!("{:.2} ({lower:.2} to {upper:.2})", speeds.ratio),
        format!("{:.1}", speeds.compact_mpps),
        format!("{:.2}", speeds.compact_ratio),
    ]
}

fn summary(report: &Report) -> [(&'static str, String); 4] {
    let compact = &report.compact;
    [
        ("table", format!("{} prefixes", count(report.prefixes))),
        ("baseline", format!("{}, probed longest first", report.baseline)),
        (
            "exact",
            format!(
                "{:.1} bytes a prefix, {} instructions, {}% wrong",
                report.bytes_per_prefix,
                report.instructions,
                report.loss * 100.0
            ),
        ),
        (
            "compact",
            format!(
                "{:.1} bytes a prefix, {} wrong in {} names: under {} with 95% confidence",
                compact.bytes_per_prefix,
                compact.wrong_answers,
                count(compact.names_checked),
                one_in(compact.wrong_answer_limit)
            ),
        ),
    ]
}
