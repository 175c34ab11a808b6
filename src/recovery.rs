//! `oche bench recovery`.

use std::path::Path;

use anyhow::Result;
use oche_cases::recovery::{Options, Report, Target};
use oche_formats::routes::is_scoped;
use oche_report::{Axis, BarPlot, Page};
use oche_tables::generate;
use oche_tables::route_file::RouteFile;

use crate::files::with_page;
use crate::output::{Output, page_table, table, with_progress};

const GENERATED_PREFIXES: usize = 1_000_000;
const OPTIONS: Options = Options { trials: 5, many: 100_000 };
const HEADS: [&str; 5] = ["PROTOCOL", "FIGURE", "MEASURED", "TARGET", ""];

pub fn run(routes: Option<&Path>, html: Option<&Path>, output: Output) -> Result<()> {
    let report = with_page(html, || measure(routes), page)?;
    output.print(&report, || table(HEADS, report.targets.iter().map(row)))
}

fn measure(routes: Option<&Path>) -> Result<Report> {
    with_progress(|progress| {
        progress("preparing the table");
        let file =
            routes.map_or_else(|| Ok(generate::table(GENERATED_PREFIXES, 1)), RouteFile::read)?;
        let routable = file.iter().filter(|route| !is_scoped(route.prefix));
        let prefixes: Vec<_> = routable.map(|route| route.prefix.to_buf()).collect();
        drop(file);
        oche_cases::recovery::run(&std::env::current_exe()?, &prefixes, OPTIONS, progress)
    })
}

fn verdict(target: &Target) -> &'static str {
    if target.met { "met" } else { "missed" }
}

fn row(target: &Target) -> [String; 5] {
    let Target { protocol, name, value, limit, .. } = target;
    [
        protocol.to_string(),
        (*name).into(),
        format!("{value:.1}"),
        limit.to_string(),
        verdict(target).into(),
    ]
}

fn page(report: &Report) -> String {
    let mut plot = BarPlot::new("Each figure over its limit", Axis::linear("measured / target"));
    for target @ Target { protocol, name, value, limit, .. } in &report.targets {
        plot.bar(format!("{protocol} {name}"), value / limit, verdict(target));
    }
    let method = format!("A time is the worst of {} trials, and lower is better.", report.trials);
    let rows = page_table(HEADS, report.targets.iter().map(row));
    Page::new("oche: how fast routing recovers")
        .paragraph(&method)
        .table(&rows)
        .bars(&plot)
        .to_html()
}
