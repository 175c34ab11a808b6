//! Printing results, for people or as JSON.

use std::fmt::Display;
use std::fs::{File, Permissions};
use std::io::{self, IsTerminal, Write};
use std::os::unix::fs::PermissionsExt;
use std::path::Path;
use std::time::Duration;

use anyhow::{Result, anyhow};
use serde::Serialize;

/// How a command prints.
#[derive(Clone, Copy)]
pub struct Output {
    pub json: bool,
}

impl Output {
    /// Prints a command's result: the value as JSON, or else the text.
    pub fn print(self, value: &impl Serialize, text: impl FnOnce() -> String) -> Result<()> {
        let text = if self.json { serde_json::to_string_pretty(value)? } else { text() };
        match writeln!(io::stdout(), "{}", text.trim_end()) {
            // A reader such as `head` has had enough.
            Err(error) if error.kind() == io::ErrorKind::BrokenPipe => Ok(()),
            outcome => Ok(outcome?),
        }
    }
}

/// Rows as aligned columns.
pub fn table<const N: usize>(
    heads: [&str; N],
    rows: impl IntoIterator<Item = [String; N]>,
) -> String {
    columns([heads.map(String::from)].into_iter().chain(rows).collect())
}

/// Labelled values, one a line.
pub fn facts<'a>(facts: impl IntoIterator<Item = (&'a str, String)>) -> String {
    columns(facts.into_iter().map(|(label, value)| [label.into(), value]).collect())
}

fn columns<const N: usize>(rows: Vec<[String; N]>) -> String {
    let widths: [_; N] =
        std::array::from_fn(|at| rows.iter().map(|row| row[at].len()).max().unwrap_or(0));
    let line = |row: &[String; N]| {
        let cells = row.iter().zip(widths).map(|(cell, width)| format!("{cell:width$}  "));
        cells.collect::<String>().trim_end().to_owned() + "\n"
    };
    rows.iter().map(line).collect()
}

/// A value, or a dash for none.
pub fn or_dash(value: Option<impl Display>) -> String {
    value.map_or("-".into(), |value| value.to_string())
}

/// A count with thousands separated.
pub fn count(number: impl TryInto<u64>) -> String {
    indicatif::HumanCount(number.try_into().unwrap_or(u64::MAX)).to_string()
}

/// A count and its noun, which is given in the singular.
pub fn counted(number: impl TryInto<u64>, noun: &str) -> String {
    let number = count(number);
    match (&number[..], noun.strip_suffix('y')) {
        ("1", _) => format!("1 {noun}"),
        (_, Some(stem)) => format!("{number} {stem}ies"),
        _ if noun.ends_with('x') => format!("{number} {noun}es"),
        _ => format!("{number} {noun}s"),
    }
}

/// Runs long work that says what it is doing: behind a spinner on a terminal, else a line a step.
pub fn with_progress<T>(work: impl FnOnce(&dyn Fn(&str)) -> T) -> T {
    if !io::stderr().is_terminal() {
        return work(&|step| eprintln!("{step}"));
    }
    let spinner = indicatif::ProgressBar::new_spinner();
    spinner.enable_steady_tick(Duration::from_millis(200));
    let outcome = work(&|step| spinner.set_message(step.to_owned()));
    spinner.finish_and_clear();
    outcome
}

/// Parses an argument that is a time in seconds, such as `0.5`.
pub fn seconds(text: &str) -> Result<Duration, String> {
    let seconds = text.parse().ok().filter(|seconds| (0.001..=1e7).contains(seconds));
    seconds.map(Duration::from_secs_f64).ok_or("give a number of seconds, at least 0.001".into())
}

/// Measures, and writes the result as a page if one is wanted. The file is opened first, so that a
/// wrong path does not waste the run.
pub fn with_page<T>(
    path: Option<&Path>,
    measure: impl FnOnce() -> Result<T>,
    page: impl FnOnce(&T) -> String,
) -> Result<T> {
    let Some(path) = path else { return measure() };
    write_whole(path, |file| {
        let result = measure()?;
        file.write_all(page(&result).as_bytes())?;
        Ok(result)
    })
}

/// Rows, for a page.
pub fn page_table<const N: usize>(
    heads: [&str; N],
    rows: impl IntoIterator<Item = [String; N]>,
) -> oche_report::Table {
    let mut table = oche_report::Table::new(heads.map(str::to_lowercase));
    rows.into_iter().for_each(|row| _ = table.row(row));
    table
}

/// Replaces a regular file only if `write` succeeds. A device or a pipe is written as it is.
pub fn write_whole<T>(path: &Path, write: impl FnOnce(&mut dyn Write) -> Result<T>) -> Result<T> {
    let cannot = |error: io::Error| anyhow!("cannot write {}: {error}", path.display());
    let existing = path.metadata().ok();
    if existing.as_ref().is_some_and(|found| !found.is_file()) {
        return write(&mut File::create(path).map_err(cannot)?);
    }
    let target = path.canonicalize().or_else(|_| std::path::absolute(path)).map_err(cannot)?;
    let mode = existing.map_or(Permissions::from_mode(0o666), |found| found.permissions());
    let folder = target.parent().unwrap_or(Path::new("/"));
    let mut file =
        tempfile::Builder::new().permissions(mode).tempfile_in(folder).map_err(cannot)?;
    let outcome = write(&mut file)?;
    // Otherwise a crash could leave the new name on an empty file.
    file.as_file().sync_all().map_err(cannot)?;
    file.persist(target).map_err(|error| cannot(error.error))?;
    Ok(outcome)
}
