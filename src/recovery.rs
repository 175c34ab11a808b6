//! `oche bench recovery`.

use std::path::Path;

use anyhow::Result;
use oche_cases::recovery::{Options, Target};
use oche_formats::routes::is_scoped;
use oche_tables::generate;
use oche_tables::route_file::RouteFile;

use crate::output::{Output, table, with_progress};

const GENERATED_PREFIXES: usize = 1_000_000;
const OPTIONS: Options = Options { trials: 5, many: 100_000 };

pub fn run(routes: Option<&Path>, output: Output) -> Result<()> {
    let report = with_progress(|progress| {
        progress("preparing the table");
        let file =
            routes.map_or_else(|| Ok(generate::table(GENERATED_PREFIXES, 1)), RouteFile::read)?;
        let routable = file.iter().filter(|route| !is_scoped(route.prefix));
        let prefixes: Vec<_> = routable.map(|route| route.prefix.to_buf()).collect();
        drop(file);
        oche_cases::recovery::run(&std::env::current_exe()?, &prefixes, OPTIONS, progress)
    })?;
    output.print(&report, || {
        let row = |Target { protocol, name, value, limit, met }: &Target| {
            let verdict = if *met { "met" } else { "missed" };
            [
                protocol.to_string(),
                (*name).into(),
                format!("{value:.1}"),
                limit.to_string(),
                verdict.into(),
            ]
        };
        table(["PROTOCOL", "FIGURE", "MEASURED", "TARGET", ""], report.targets.iter().map(row))
    })
}
