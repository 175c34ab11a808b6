//! `oche table import`.

use std::path::{Path, PathBuf};

use anyhow::{Result, ensure};
use clap::builder::{PossibleValuesParser, TypedValueParser};
use clap::{Args, ValueEnum};
use oche_table_tools::import::{self, Column, Format, Options, Summary};
use oche_tables::route_file::RouteFile;

use super::{Destination, Distribution, keep_input, open};
use crate::output::{Output, count, note, with_progress};

#[derive(Args)]
pub struct Import {
    /// The list, or - for standard input
    file: PathBuf,
    #[command(flatten)]
    destination: Destination,
    #[command(flatten)]
    reading: Reading,
}

/// How to read a list of any kind.
#[derive(Args)]
#[command(next_help_heading = "Reading the input")]
pub(super) struct Reading {
    /// What the file holds [default: judged from its first line]
    #[arg(long)]
    format: Option<FormatName>,
    /// The CSV column of the names: its heading, or its number from 1
    #[arg(long, value_name = "COLUMN")]
    name_column: Option<Column>,
    /// The CSV column of the next hops
    #[arg(long, value_name = "COLUMN")]
    hop_column: Option<Column>,
    /// The bits of an IP address in each component. Over 1, some prefixes become several
    #[arg(long, default_value = "1", value_name = "N")]
    #[arg(value_parser = PossibleValuesParser::new(["1", "2", "4", "8"]).try_map(|bits| bits.parse::<u8>()))]
    ip_bits: u8,
    /// How to make up next hops, if the file has none
    #[arg(long, default_value = "skewed")]
    distribution: Distribution,
    /// Decides every random choice
    #[arg(long, default_value = "1")]
    pub seed: u64,
    /// Count a bad or conflicting line and go on
    #[arg(long)]
    skip_bad: bool,
}

#[derive(Clone, Copy, ValueEnum)]
enum FormatName {
    /// A host, URL or NDN name on each line, and perhaps its hops
    Urls,
    /// The same, keeping only the host of a URL
    Hosts,
    /// Columns parted by commas, semicolons, tabs or bars
    Csv,
    /// An IPv4 or IPv6 prefix on each line, and perhaps its hops
    Ip,
    /// The output of `nfdc fib list`, `nfdc route list` or `nfdc status report`
    Nfdc,
    /// An address and then hosts on each line, as in /etc/hosts
    Hostsfile,
    /// Adblock rules, of which those that block a whole host are kept
    Adblock,
    /// The Public Suffix List
    Suffixes,
    /// A route file
    Routes,
}

impl Reading {
    pub fn read(&self, path: &Path) -> Result<(RouteFile, Summary)> {
        let options = Options {
            format: self.format.map(|format| match format {
                FormatName::Urls => Format::Urls,
                FormatName::Hosts => Format::Hosts,
                FormatName::Csv => Format::Csv,
                FormatName::Ip => Format::Ip,
                FormatName::Nfdc => Format::Nfdc,
                FormatName::Hostsfile => Format::Hostsfile,
                FormatName::Adblock => Format::Adblock,
                FormatName::Suffixes => Format::Suffixes,
                FormatName::Routes => Format::Routes,
            }),
            name_column: self.name_column.clone(),
            hop_column: self.hop_column.clone(),
            ip_bits: self.ip_bits,
            popularity: self.distribution.into(),
            seed: self.seed,
            skip_bad: self.skip_bad,
        };
        let (input, title) = open(path)?;
        let (routes, summary) = with_progress(|progress| {
            progress(&format!("reading {}", title.display()));
            import::read(input, title, &options)
        })?;
        summary.notes.iter().for_each(|note| note!("{note}"));
        Ok((routes, summary))
    }
}

/// What an import did, in a line.
pub(super) fn outcome(summary: &Summary) -> String {
    let format = format!("{:?}", summary.format).to_lowercase();
    let mut parts = vec![format!("{} prefixes, read as {format}", count(summary.prefixes))];
    parts.extend(
        (summary.duplicates > 0).then(|| format!("{} repeated", count(summary.duplicates))),
    );
    parts.extend((summary.skipped > 0).then(|| format!("{} skipped", count(summary.skipped))));
    parts.extend(summary.synthetic_hops.then(|| "the next hops are made up".into()));
    parts.join("; ")
}

impl Import {
    pub fn run(self, output: Output) -> Result<()> {
        keep_input(&self.file, self.destination.output.as_deref())?;
        let (routes, summary) = self.reading.read(&self.file)?;
        // An empty file or a lone header is what a failed export leaves.
        ensure!(!routes.is_empty(), "{} has no names to import", self.file.display());
        let comment =
            if summary.synthetic_hops { format!("{}\n", import::MADE_UP) } else { "".into() };
        self.destination.write(&routes, &summary, (outcome(&summary), &comment), output)
    }
}
