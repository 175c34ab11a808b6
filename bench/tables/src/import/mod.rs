//! From the lists that people have to routes.

mod archive;
mod csv;
mod ip;
mod list;
mod nfdc;
mod published;
mod web;

use std::fmt::Display;
use std::io::Read;
use std::path::Path;

use anyhow::{Result, anyhow, ensure};
use fastrand::Rng;
use oche_tables::generate::Popularity;
use oche_tables::route_file::{self, Cause, Collector, Lines, RouteFile};
use oche_tables::{MAX_PREFIX, Name, NameBuf};
use serde::Serialize;
use xxhash_rust::xxh3::xxh3_64_with_seed;

pub use self::csv::Column;
use crate::names::Names;

/// The first line of a route file whose hops are made up, by which it is known again.
pub const MADE_UP: &str = "# oche: these next hops are made up";

/// The most names of a trace.
const LONGEST_TRACE: usize = 20_000_000;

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
    /// What `nfdc fib list`, `nfdc route list` or `nfdc status report` prints.
    Nfdc,
    /// An address and then hosts on each line.
    Hostsfile,
    /// Adblock rules.
    Adblock,
    /// The Public Suffix List.
    Suffixes,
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

/// Reads text in any form that a route file may take, or in a zip archive. Errors call it `path`.
pub fn read(input: impl Read, path: &Path, options: &Options) -> Result<(RouteFile, Summary)> {
    with_lines(input, path, |lines| read_routes(lines, options))
}

/// Reads a name, URL or host from each line, and keeps their order and their repeats.
pub fn read_trace(input: impl Read, path: &Path) -> Result<Names> {
    with_lines(input, path, |mut lines| {
        let (mut names, shown) = (Names::default(), path.display());
        while lines.advance()? {
            let (word, rest) = route_file::split(lines.text()?);
            let at = lines.number();
            ensure!(rest.is_empty(), "{shown}:{at}: a trace has one name a line, and no more");
            ensure!(names.count() < LONGEST_TRACE, "{shown}: a trace has at most 20 million names");
            let name = if is_ndn(word) { long_name(word) } else { any_name(word) };
            names.push(name.map_err(|error| anyhow!("{shown}:{at}: {error}"))?.as_name());
        }
        ensure!(names.count() > 0, "{shown} has no names");
        Ok(names)
    })
}

fn with_lines<T>(
    mut input: impl Read,
    path: &Path,
    read: impl FnOnce(Lines<'_>) -> Result<T>,
) -> Result<T> {
    let mut start = Vec::new();
    let peeked = input.by_ref().take(archive::MAGIC.len() as u64).read_to_end(&mut start);
    peeked.map_err(|error| anyhow!("{}: cannot read the file: {error}", path.display()))?;
    let input = start.chain(input);
    match start == archive::MAGIC {
        true => archive::with_member(input, path, |member, path| read(Lines::new(member, path)?)),
        false => read(Lines::new(input, path)?),
    }
}

fn read_routes(mut lines: Lines<'_>, options: &Options) -> Result<(RouteFile, Summary)> {
    let has_line = lines.advance_any()?;
    let synthetic_hops = lines.lossy().trim() == MADE_UP;
    if has_line {
        lines.hold();
    }
    let format = options.format.map_or_else(|| detect(&mut lines, options), Ok)?;
    let summary = Summary {
        format,
        prefixes: 0,
        duplicates: 0,
        skipped: 0,
        synthetic_hops,
        notes: Vec::new(),
    };
    let mut import = Import { lines, options, routes: Collector::default(), summary };
    match format {
        Format::Csv => csv::read(&mut import)?,
        Format::Nfdc => nfdc::read(&mut import)?,
        Format::Hostsfile => published::read_hosts_file(&mut import)?,
        Format::Adblock => published::read_adblock(&mut import)?,
        Format::Suffixes => published::read_suffixes(&mut import)?,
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
    let line = lines.lossy();
    let line = line.trim();
    let (word, rest) = route_file::split(line);
    // A comma is common in a URL's path, and cannot be in its host.
    let outside_path =
        word.split_once("://").map_or(word, |url| url.1.split('/').next().unwrap_or_default());
    Ok(match () {
        () if nfdc::is_start(line) => Format::Nfdc,
        () if published::is_suffixes(line) => Format::Suffixes,
        () if published::is_adblock(line) => Format::Adblock,
        () if published::is_hosts_file(line) => Format::Hostsfile,
        () if is_ndn(word) && !rest.is_empty() && !word.ends_with([',', ';']) => Format::Routes,
        () if word.starts_with(';') || ip::is_prefix(word) => Format::Ip,
        () if outside_path.contains([',', ';', '"']) || csv::is_header(line) => Format::Csv,
        () => Format::Urls,
    })
}

fn is_ndn(text: &str) -> bool {
    text.starts_with('/') || without_scheme(text).is_some()
}

/// CCNx writes names as NDN does.
fn without_scheme(uri: &str) -> Option<&str> {
    let (scheme, rest) = uri.split_once(':')?;
    ["ndn", "ccnx", "lci"].iter().any(|it| it.eq_ignore_ascii_case(scheme)).then_some(rest)
}

fn long_name(uri: &str) -> Result<NameBuf> {
    Ok(without_scheme(uri).map_or(uri.into(), |rest| format!("ndn:{rest}")).parse()?)
}

fn ndn_name(uri: &str) -> Result<NameBuf> {
    let renamed = without_scheme(uri).map(|rest| format!("ndn:{rest}"));
    Ok(Name::from_uri(renamed.as_deref().unwrap_or(uri), &mut [0; MAX_PREFIX])
        .map_err(Cause::Prefix)?
        .to_buf())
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
        self.take_from(self.lines.number(), route)
    }

    fn take_from(&mut self, line: usize, route: Result<(NameBuf, Option<String>)>) -> Result<()> {
        let added = route.and_then(|(prefix, hops)| {
            self.summary.synthetic_hops |= hops.is_none();
            let hops =
                hops.unwrap_or_else(|| made_up_hop(prefix.as_name(), self.options).to_string());
            Ok(self.routes.add(prefix.as_name(), &hops, line)?)
        });
        match added {
            Ok(is_new) => self.summary.duplicates += usize::from(!is_new),
            Err(error) if self.options.skip_bad => self.skip_at(line, cause(&error)),
            Err(error) => return Err(anyhow!(self.at(line, cause(&error)))),
        }
        Ok(())
    }

    /// A part of the present line, if that part reads as it looks.
    fn checked<'t>(&self, part: &'t str) -> Result<&'t str> {
        // The line's own fault tells bytes that are not text from a U+FFFD.
        let fault = |cause| self.lines.text().err().unwrap_or_else(|| self.lines.error(cause));
        Ok(route_file::check_text(part).map(|()| part).map_err(fault)?)
    }

    fn skip(&mut self, why: impl Display) {
        self.skip_at(self.lines.number(), why);
    }

    fn skip_at(&mut self, line: usize, why: impl Display) {
        self.summary.skipped += 1;
        if self.summary.skipped <= NAMED_SKIPS {
            self.summary.notes.push(self.at(line, format_args!("skipped: {why}")));
        }
    }

    fn note(&mut self, text: impl Display) {
        self.summary.notes.push(self.at(self.lines.number(), text));
    }

    fn at(&self, line: usize, text: impl Display) -> String {
        format!("{}:{line}: {text}", self.lines.path().display())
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
