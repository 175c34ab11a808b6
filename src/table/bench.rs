//! `oche bench lookup`.

use oche_table_tools::lookup::{Report, Speeds};

use super::one_in;
use crate::output::{count, facts, table};

pub fn text(report: &Report) -> String {
    let row = |(names, speeds): (&str, &Speeds)| {
        let [lower, upper] = speeds.ratio_quartiles;
        [
            names.into(),
            format!("{:.1}", speeds.baseline_mpps),
            format!("{:.1}", speeds.oche_mpps),
            format!("{:.2} ({lower:.2} to {upper:.2})", speeds.ratio),
            format!("{:.1}", speeds.compact_mpps),
            format!("{:.2}", speeds.compact_ratio),
        ]
    };
    let kinds = [("uniform", &report.uniform), ("Zipf", &report.zipf), ("misses", &report.misses)];
    let heads =
        ["NAMES", "BASELINE MPPS", "EXACT MPPS", "RATIO (QUARTILES)", "COMPACT MPPS", "RATIO"];
    let compact = &report.compact;
    let summary = facts([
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
    ]);
    format!("{summary}\n{}", table(heads, kinds.map(row)))
}
