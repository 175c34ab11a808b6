//! The table that `demo`, `bench` and `gen` work on.

use std::path::PathBuf;

use anyhow::Result;
use clap::Args;
use oche_tables::generate;
use oche_tables::route_file::RouteFile;

use crate::output::count;

const GENERATED_PREFIXES: usize = 100_000;

#[derive(Args)]
pub struct Routes {
    /// A route file, whose next hops may be any words [default: 100,000 generated prefixes]
    #[arg(long, value_name = "FILE")]
    pub routes: Option<PathBuf>,
}

impl Routes {
    pub fn load(&self, progress: &dyn Fn(&str)) -> Result<RouteFile> {
        let Some(path) = &self.routes else { return Ok(generate::table(GENERATED_PREFIXES, 1)) };
        progress(&format!("reading {}", path.display()));
        Ok(RouteFile::read(path)?)
    }
}

pub fn left_out(prefixes: u64) -> String {
    match prefixes {
        0 => String::new(),
        _ => format!("; left out {} under /localhost or /localhop", count(prefixes)),
    }
}
