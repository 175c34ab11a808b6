//! `oche table lookup`.

use std::io::{self, BufWriter, Read, Write};
use std::path::{Path, PathBuf};

use anyhow::{Result, anyhow, bail, ensure};
use clap::Args;
use oche_tables::consert::{Choices, Treatment};
use oche_tables::route_file::{Lines, RouteFile};
use oche_tables::{Builder, Compiled, Name};
use oche_wire::MAX_PACKET;
use serde::Serialize;

use super::{is_dash, one_in, open};
use crate::output::{Output, note};

#[derive(Args)]
pub struct Lookup {
    /// A route file or a compiled table. With -, it is read from standard input
    file: PathBuf,
    /// Names to look up, in place of those on standard input
    names: Vec<String>,
}

#[derive(Serialize)]
struct Report<'a> {
    wrong_answer_bound: f64,
    answers: Vec<Answer<'a>>,
}

#[derive(Serialize)]
struct Answer<'a> {
    name: String,
    hops: Vec<&'a str>,
}

impl Lookup {
    pub fn run(self, output: Output) -> Result<()> {
        ensure!(
            !is_dash(&self.file) || !self.names.is_empty(),
            "standard input cannot hold both the table and the names; give the names as arguments"
        );
        let table = load(&self.file)?;
        let mut report =
            Report { wrong_answer_bound: table.table().wrong_answer_bound(), answers: Vec::new() };
        if report.wrong_answer_bound > 0.0 {
            note!(
                "this table is compact: up to {} names gets a wrong answer",
                one_in(report.wrong_answer_bound)
            );
        }
        let (mut stdout, mut buffer) = (BufWriter::new(crate::output::stdout()), [0; MAX_PACKET]);
        self.each_name(|text, place, is_last_for_now| {
            let name = Name::from_uri(text, &mut buffer)
                .map_err(|error| anyhow!("{}: bad name: {error}", place()))?;
            if text.contains(char::is_control) {
                bail!(
                    "{}: bad name: it has a tab or another control character; escape it as %XX",
                    place()
                );
            }
            let hops = table.lookup(name);
            if output.json {
                let hops = hops.into_iter().flat_map(|hops| hops.split(',')).collect();
                report.answers.push(Answer { name: text.into(), hops });
            } else {
                writeln!(stdout, "{text}\t{}", hops.unwrap_or("-"))?;
            }
            // Whoever is typing, or driving this through a pipe, is waiting for the answer.
            if is_last_for_now { Ok(stdout.flush()?) } else { Ok(()) }
        })?;
        stdout.flush()?;
        if output.json { output.print(&report, String::new) } else { Ok(()) }
    }

    /// Gives each name with its place, and with whether another may be long in coming.
    fn each_name(
        &self,
        mut answer: impl FnMut(&str, &dyn Fn() -> String, bool) -> Result<()>,
    ) -> Result<()> {
        if !self.names.is_empty() {
            return self
                .names
                .iter()
                .try_for_each(|name| answer(name, &|| format!("{name:?}"), false));
        }
        let mut lines = Lines::new(io::stdin(), Path::new("standard input"))?;
        while lines.advance()? {
            answer(
                lines.text()?,
                &|| format!("standard input:{}", lines.number()),
                lines.may_block(),
            )?;
        }
        Ok(())
    }
}

fn load(path: &Path) -> Result<Compiled> {
    let (mut input, title) = open(path)?;
    let cannot = |error: io::Error| anyhow!("{}: cannot read the file: {error}", title.display());
    let mut bytes = Vec::new();
    input.by_ref().take(Compiled::MAGIC.len() as u64).read_to_end(&mut bytes).map_err(cannot)?;
    // No text starts as a compiled table does, even with one byte damaged.
    let wrong = bytes.iter().zip(Compiled::MAGIC).filter(|&(&byte, magic)| byte != magic).count();
    if !bytes.is_empty() && wrong <= bytes.len() / Compiled::MAGIC.len() {
        input.read_to_end(&mut bytes).map_err(cannot)?;
        return Compiled::open(&bytes).map_err(|error| anyhow!("{}: {error}", title.display()));
    }
    let file = RouteFile::from_reader(bytes.chain(input), title)?;
    if file.is_empty() {
        note!("{} has no routes", title.display());
    }
    Ok(Compiled::build(&Builder::new(), &Choices::new(&file, Treatment::Atomic))?)
}
