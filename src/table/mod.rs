//! `oche table`.

pub mod bench;
mod compress;
mod experiment;
mod generate;
mod import;
mod lookup;
mod show;

use std::fs::File;
use std::io::{self, Read};
use std::path::{Path, PathBuf};

use anyhow::{Result, anyhow};
use clap::{Args, Subcommand, ValueEnum};
use oche_tables::consert::Treatment;
use oche_tables::generate::Popularity;
use oche_tables::route_file::RouteFile;
use serde::Serialize;

use crate::files::write_whole;
use crate::output::{Output, note};

#[derive(Args)]
pub struct Table {
    #[command(subcommand)]
    command: Command,
}

#[derive(Subcommand)]
enum Command {
    /// Compress a route file, print its sizes, and perhaps save the compiled table
    Compress(compress::Compress),
    /// Print a route file as CONSERT compresses it, or draw it before and after
    Show(show::Show),
    /// Print the next hops of each name on standard input
    Lookup(lookup::Lookup),
    /// Make a route file from hosts, URLs, CSV, block lists, IP prefixes or `nfdc`'s lists
    Import(import::Import),
    /// Make up a route file, as the CONSERT paper does
    Generate(generate::Generate),
    /// Compare every method on a table, and write CSV, JSON and a page with plots
    Experiment(experiment::Experiment),
}

impl Table {
    pub fn run(self, output: Output) -> Result<()> {
        let outcome = match self.command {
            Command::Compress(compress) => compress.run(output),
            Command::Show(show) => show.run(output),
            Command::Lookup(lookup) => lookup.run(output),
            Command::Import(import) => import.run(output),
            Command::Generate(generate) => generate.run(output),
            Command::Experiment(experiment) => experiment.run(output),
        };
        // A reader such as `head` has had enough.
        let is_closed = |error: &io::Error| error.kind() == io::ErrorKind::BrokenPipe;
        outcome.or_else(|error| {
            if error.downcast_ref().is_some_and(is_closed) { Ok(()) } else { Err(error) }
        })
    }
}

#[derive(Clone, Copy, ValueEnum)]
enum Hops {
    /// Keep each list of hops whole
    Atomic,
    /// Keep only the best hop: the first, or the nearest if all are written HOP:DISTANCE
    Best,
    /// Keep whichever one hop compresses most
    Any,
}

impl From<Hops> for Treatment {
    fn from(hops: Hops) -> Self {
        match hops {
            Hops::Atomic => Self::Atomic,
            Hops::Best => Self::Best,
            Hops::Any => Self::AnyOf,
        }
    }
}

#[derive(Clone, Copy, ValueEnum)]
enum Distribution {
    /// Four hops take most prefixes, and related prefixes often share one
    Skewed,
    /// Every hop is as likely
    Uniform,
}

impl From<Distribution> for Popularity {
    fn from(distribution: Distribution) -> Self {
        match distribution {
            Distribution::Skewed => Self::Skewed,
            Distribution::Uniform => Self::Uniform,
        }
    }
}

fn is_dash(path: &Path) -> bool {
    path.as_os_str() == "-"
}

/// A file, or standard input for `-`, and what to call it.
fn open(path: &Path) -> Result<(Box<dyn Read>, &Path)> {
    if is_dash(path) {
        return Ok((Box::new(io::stdin()), Path::new("standard input")));
    }
    let file = File::open(path)
        .map_err(|error| anyhow!("{}: cannot read the file: {error}", path.display()))?;
    Ok((Box::new(file), path))
}

/// Refuses an output that would replace the file that it was made from.
fn keep_input(input: &Path, out: Option<&Path>) -> Result<()> {
    let real = out.and_then(|out| out.canonicalize().ok()).filter(|out| out.is_file());
    let is_input = real.is_some() && real == input.canonicalize().ok();
    anyhow::ensure!(
        !is_input,
        "{} is both the input and the output; choose another output",
        input.display()
    );
    Ok(())
}

/// Where a new route file goes.
#[derive(Args)]
struct Destination {
    /// Write the route file here, and not to standard output
    #[arg(short, long, value_name = "FILE")]
    output: Option<PathBuf>,
}

impl Destination {
    /// With JSON and no file to write, the routes go in the document, as the text of `routes`. Only a
    /// file gets the comment.
    fn write(
        &self,
        routes: &RouteFile,
        summary: &impl Serialize,
        (text, comment): (String, &str),
        output: Output,
    ) -> Result<()> {
        match self.output.as_deref().filter(|path| !is_dash(path)) {
            Some(path) => {
                write_whole(path, |file| {
                    file.write_all(comment.as_bytes())?;
                    Ok(routes.write_to(file)?)
                })?;
                output.print(summary, || format!("{}: {text}", path.display()))
            }
            None if output.json => {
                let (mut document, mut file) = (serde_json::to_value(summary)?, Vec::new());
                routes.write_to(&mut file)?;
                document["routes"] = String::from_utf8(file)?.into();
                output.print(&document, String::new)
            }
            None => {
                routes.write_to(crate::output::stdout())?;
                note!("{text}");
                Ok(())
            }
        }
    }
}

/// A small chance, as "1 in N".
fn one_in(chance: f64) -> String {
    format!("1 in {}", crate::output::count((1.0 / chance) as u64))
}
