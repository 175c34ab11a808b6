//! From the lists that people have to routes.

mod csv;
mod ip;
mod list;
mod nfdc;
mod web;

use std::fmt::Display;
use std::io::Read;
use std::path::Path;

use anyhow::{Result, anyhow};
use fastrand::Rng;
use oche_tables::generate::Popularity;
use oche_tables::route_file::{self, Cause, Collector, Lines, RouteFile};
use oche_tables::{MAX_PREFIX, Name, NameBuf};
use serde::Serialize;
use xxhash_rust::xxh3::xxh3_64_with_seed;

pub use self::csv::Column;

/// So many skipped lines are named.
const NAMED_SKIPS: usize = 5;

/// What a file holds.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize)]
#[serde(rename_all = "lowercase")]
pub enum Format {
    /// A route file.
    Routes,
    /// A host, URL or NDN name on each line, perhaps with hops.
    Urls,
    /// The same, keeping only each URL's host.
    Hosts,
    /// An IP prefix on each line, perhaps with hops.
    Ip,
    /// Columns, one of which has any of those.
    Csv,
    /// What `nfdc fib list` or `nfdc status report` prints.
    Nfdc,
}

/// How to read a file.
#[derive(Clone, Debug)]
pub struct Options {
    /// Without one, the first line decides.
    pub format: Option<Format>,
    /// The CSV column of the names.
    pub name_column: Option<Column>,
    /// The CSV column of the hops.
    pub hop_column: Option<Column>,
    /// The bits of an IP address that make one component: 1, 2, 4 or 8.
    pub ip_bits: u8,
    /// How to make hops up, if the file has none.
    pub popularity: Popularity,
    /// Decides the made-up hops.
    pub seed: u64,
    /// Whether to count a bad line and go on.
    pub skip_bad: bool,
}

/// What an import did.
#[derive(Clone, Debug, Serialize)]
pub struct Summary {
    /// How the file was read.
    pub format: Format,
    /// The routes that came of it.
    pub prefixes: usize,
    /// Lines that repeated an earlier route.
    pub duplicates: usize,
    /// Lines that gave no route, being bad or having no hops.
    pub skipped: usize,
    /// Whether the hops were made up.
    pub synthetic_hops: bool,
    /// What was guessed or passed over.
    pub notes: Vec<String>,
}

/// Reads text in any form that a route file may take. Errors call it `path`.
pub fn read(input: impl Read, path: &Path, options: &Options) -> Result<(RouteFile, Summary)> {
    let mut lines = Lines::new(input, path)?;
    let format = options.format.map_or_else(|| detect(&mut lines, options), Ok)?;
    let summary = Summary {
        format,
        prefixes: 0,
        duplicates: 0,
        skipped: 0,
        synthetic_hops: false,
        notes: Vec::new(),
    };
    let mut import = Import { lines, options, routes: Collector::default(), summary };
    match format {
        Format::Csv => csv::read(&mut import)?,
        Format::Nfdc => nfdc::read(&mut import)?,
        _ => list::read(&mut import, format)?,
    }
    let routes = ip::widen(import.routes.finish(), options.ip_bits);
    let summary = Summary { prefixes: routes.len(), ..import.summary };
    Ok((routes, summary))
}

fn detect(lines: &mut Lines<'_>, options: &Options) -> Result<Format> {
    let is_named_csv = lines.path().file_name().is_some_and(|name| {
        name.to_string_lossy().split('.').skip(1).any(|part| part.eq_ignore_ascii_case("csv"))
    });
    if is_named_csv || options.name_column.is_some() || options.hop_column.is_some() {
        return Ok(Format::Csv);
    }
    if !lines.advance()? {
        return Ok(Format::Routes);
    }
    lines.hold();
    let line = lines.text()?;
    let (word, rest) = route_file::split(line);
    // A comma is common in a URL's path, and cannot be in its host.
    let outside_path =
        word.split_once("://").map_or(word, |url| url.1.split('/').next().unwrap_or_default());
    Ok(match () {
        () if nfdc::is_start(line) => Format::Nfdc,
        () if is_ndn(word) && !rest.is_empty() && !word.ends_with([',', ';']) => Format::Routes,
        () if word.starts_with(';') || ip::is_prefix(word) => Format::Ip,
        () if outside_path.contains([',', ';', '"']) || csv::is_header(line) => Format::Csv,
        () => Format::Urls,
    })
}

fn is_ndn(text: &str) -> bool {
    text.starts_with('/') || text.get(..4).is_some_and(|scheme| scheme.eq_ignore_ascii_case("ndn:"))
}

fn ndn_name(uri: &str) -> Result<NameBuf> {
    Ok(Name::from_uri(uri, &mut [0; MAX_PREFIX]).map_err(Cause::Prefix)?.to_buf())
}

/// The name of an NDN URI, an IP prefix, a URL or a host.
fn any_name(text: &str) -> Result<NameBuf> {
    match () {
        () if is_ndn(text) => ndn_name(text),
        () if ip::is_prefix(text) => ip::name(text),
        () => web::url(text),
    }
}

/// An import under way.
struct Import<'a> {
    lines: Lines<'a>,
    options: &'a Options,
    routes: Collector,
    summary: Summary,
}

impl Import<'_> {
    /// Takes the present line's route, or what is wrong with it. Missing hops are made up.
    fn take(&mut self, route: Result<(NameBuf, Option<String>)>) -> Result<()> {
        let added = route.and_then(|(prefix, hops)| {
            self.summary.synthetic_hops |= hops.is_none();
            let hops =
                hops.unwrap_or_else(|| made_up_hop(prefix.as_name(), self.options).to_string());
            Ok(self.routes.add(prefix.as_name(), &hops, self.lines.number())?)
        });
        match added {
            Ok(is_new) => self.summary.duplicates += usize::from(!is_new),
            Err(error) if self.options.skip_bad => self.skip(cause(&error)),
            Err(error) => return Err(anyhow!(self.here(cause(&error)))),
        }
        Ok(())
    }

    fn skip(&mut self, why: impl Display) {
        self.summary.skipped += 1;
        if self.summary.skipped <= NAMED_SKIPS {
            self.note(format_args!("skipped: {why}"));
        }
    }

    fn note(&mut self, text: impl Display) {
        self.summary.notes.push(self.here(text));
    }

    fn here(&self, text: impl Display) -> String {
        format!("{}:{}: {text}", self.lines.path().display(), self.lines.number())
    }
}

/// An error without the place that [`Lines`] gives its own.
fn cause(error: &anyhow::Error) -> String {
    let located = error.downcast_ref::<route_file::Error>();
    located.map_or_else(|| error.to_string(), |located| located.cause().to_string())
}

/// One of 32 hops, which depends only on the name, so that two lists agree on what they share.
///
/// If skewed, four hops take 72% of the draws, and six prefixes in ten take the hop that their first
/// two components drew.
fn made_up_hop(prefix: Name<'_>, options: &Options) -> u8 {
    let rng = |name: Name<'_>| Rng::with_seed(xxh3_64_with_seed(name.as_bytes(), options.seed));
    let mut own = rng(prefix);
    if options.popularity == Popularity::Uniform {
        return own.u8(1..=32);
    }
    let draw = |rng: &mut Rng| if rng.u8(..100) < 72 { rng.u8(1..=4) } else { rng.u8(5..=32) };
    let hop = draw(&mut own);
    let site = prefix.prefixes().nth(2).filter(|_| own.u8(..10) < 6);
    site.map_or(hop, |site| draw(&mut rng(site)))
}
