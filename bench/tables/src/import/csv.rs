//! Columns parted by commas, semicolons, tabs or bars, perhaps under a title and a header.

use std::str::FromStr;

use anyhow::{Context, Result, bail, ensure};
use csv_core::{ReadRecordResult, Reader, ReaderBuilder};
use oche_tables::NameBuf;
use oche_tables::route_file::{Lines, MAX_LINE};

use super::{Import, Options, any_name};

const DELIMITERS: [u8; 4] = *b"|\t;,";

/// Headings that are understood without being asked for, the likeliest first.
const NAME_HEADINGS: [&str; 10] =
    ["prefix", "url", "uri", "origin", "domain", "domainname", "fqdn", "host", "hostname", "name"];
const HOP_HEADINGS: [&str; 6] = ["hops", "hop", "nexthops", "nexthop", "faces", "face"];

/// A byte that is not text becomes three.
const ROOM: usize = 3 * MAX_LINE + 1;

/// The header or the first route must be among so many rows.
const LEADING_ROWS: usize = 10;

/// Which column to read.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Column {
    /// By its place, counted from 0.
    Index(usize),
    /// By its heading.
    Heading(String),
}

/// A number counts from 1.
impl FromStr for Column {
    type Err = &'static str;

    fn from_str(text: &str) -> Result<Self, Self::Err> {
        match text.parse::<usize>() {
            Ok(number) => {
                number.checked_sub(1).map(Self::Index).ok_or("columns are numbered from 1")
            }
            Err(_) => Ok(Self::Heading(text.into())),
        }
    }
}

/// What the first rows have settled.
struct Layout {
    splitter: Splitter,
    name: usize,
    hops: Option<usize>,
    header: Option<Vec<String>>,
}

pub(super) fn is_header(line: &str) -> bool {
    // Later commas may be parting hops.
    line.split(['\t', '|'])
        .chain(line.split([',', ';']).next())
        .any(|cell| NAME_HEADINGS.iter().any(|heading| is_heading(cell, heading)))
}

pub(super) fn read(import: &mut Import<'_>) -> Result<()> {
    let Some(mut layout) = find_layout(import)? else { return Ok(()) };
    while import.lines.advance()? {
        let start = import.lines.number();
        let row = match layout.splitter.row(&mut import.lines) {
            Ok(Some(row))
                if row.iter().all(String::is_empty) || Some(&row) == layout.header.as_ref() =>
            {
                continue;
            }
            Ok(Some(row)) => Ok(row),
            // Skipping this would lose all the rows that the quote swallowed.
            Ok(None) => bail!("{}:{start}: a quote is never closed", import.lines.path().display()),
            Err(error) => Err(error),
        };
        import.take(row.and_then(|row| layout.route(&row, import)))?;
    }
    Ok(())
}

/// Reads as far as the header, or to just before the first route. An empty file has no layout.
fn find_layout(import: &mut Import<'_>) -> Result<Option<Layout>> {
    let (mut widest, mut passed) = (Vec::new(), Vec::<(usize, String)>::new());
    while passed.len() < LEADING_ROWS && import.lines.advance()? {
        let line = import.lines.lossy().into_owned();
        let split = |delimiter| {
            let mut splitter = Splitter::new(delimiter);
            (splitter.cells(&line).unwrap_or_default(), splitter)
        };
        // A delimiter that finds the columns is right. Of several, the one that finds more cells is.
        let mut tries = DELIMITERS.map(split);
        tries.sort_by_key(|(row, _)| row.len());
        for (row, splitter) in tries.into_iter().rev() {
            if let Some(mut layout) = Layout::of(&row, splitter, import.options) {
                revisit(import, &mut layout, &row, passed)?;
                if layout.header.is_none() {
                    import.lines.hold();
                }
                import.note(layout.describe(&row));
                return Ok(Some(layout));
            }
            widest = std::cmp::max_by_key(row, widest, Vec::len);
        }
        passed.push((import.lines.number(), line));
    }
    ensure!(
        passed.is_empty(),
        "{}: cannot find the columns among {widest:?}; give --name-column, and --hop-column if there \
         are hops, each as a heading or a number from 1",
        import.lines.path().display()
    );
    Ok(None)
}

/// Takes the earlier rows that have numbers where the first route has, and counts the rest as titles.
fn revisit(
    import: &mut Import<'_>,
    layout: &mut Layout,
    first: &[String],
    passed: Vec<(usize, String)>,
) -> Result<()> {
    let numbers = |row: &[String]| Vec::from_iter(row.iter().map(|cell| is_number(cell)));
    let is_ranked = layout.header.is_none() && numbers(first).contains(&true);
    for (number, line) in passed {
        match layout.splitter.cells(&line).filter(|row| is_ranked && numbers(row) == numbers(first))
        {
            Some(row) => import.take_from(number, layout.route(&row, import))?,
            None => {
                let path = import.lines.path().display();
                let note = format!("{path}:{number}: passed over, as a title or a header");
                import.summary.notes.push(note);
                import.summary.skipped += 1;
            }
        }
    }
    Ok(())
}

impl Layout {
    /// The layout, if this row is the header or the first route.
    fn of(row: &[String], splitter: Splitter, options: &Options) -> Option<Self> {
        let headed = |heading: &str| row.iter().position(|cell| is_heading(cell, heading));
        // A column's place, and whether a heading gave it.
        let find = |column: &Option<Column>, usual: &[&str]| match column {
            &Some(Column::Index(at)) => (at < row.len()).then_some((at, false)),
            Some(Column::Heading(heading)) => Some((headed(heading)?, true)),
            None => Some((usual.iter().copied().find_map(headed)?, true)),
        };
        let (name, hops) =
            (find(&options.name_column, &NAME_HEADINGS), find(&options.hop_column, &HOP_HEADINGS));
        if name.is_none() && options.name_column.is_some()
            || hops.is_none() && options.hop_column.is_some()
        {
            return None;
        }
        let is_name = |cell: &String| {
            cell.contains(['.', '/']) && cell.parse::<f64>().is_err() && any_name(cell).is_ok()
        };
        let name = name.or_else(|| Some((row.iter().position(is_name)?, false)))?;
        // No header has a number in it, so beside one even `com` is a name.
        let is_ranked = row.iter().any(|cell| is_number(cell)) && any_name(&row[name.0]).is_ok();
        let is_route = (is_name(&row[name.0]) || is_ranked) && !name.1;
        let is_header =
            !is_route && (name.1 || is_header(&row[name.0]) || hops.is_some_and(|hops| hops.1));
        // A route's cell may happen to read "face".
        let hops = hops.filter(|hops| is_header || !hops.1).map(|hops| hops.0);
        // With no header and no option, one last word after the name is its hop.
        let is_last_word = name.0 + 2 == width(row)
            && !is_number(&row[name.0 + 1])
            && row[name.0 + 1].starts_with(char::is_alphabetic)
            && !row[name.0 + 1].contains(['.', ' ', '/']);
        let guesses = is_route && is_last_word && options.name_column.is_none();
        let hops = hops.or((guesses && options.hop_column.is_none()).then_some(name.0 + 1));
        let is_whole = hops.is_some() || options.hop_column.is_none();
        let header = is_header.then(|| row.to_vec());
        ((is_route || is_header) && is_whole).then_some(Self {
            splitter,
            name: name.0,
            hops,
            header,
        })
    }

    /// Which columns of a row like this one are used, and which are not.
    fn describe(&self, row: &[String]) -> String {
        let column = |at: usize| match &self.header {
            Some(header) => format!("{} ({:?})", at + 1, header[at]),
            None => (at + 1).to_string(),
        };
        let mut text = format!("reading names from column {}", column(self.name));
        text.extend(self.hops.map(|at| format!(", and hops from column {}", column(at))));
        let is_unused = |&at: &usize| at != self.name && Some(at) != self.hops;
        let unused = Vec::from_iter((0..width(row)).filter(is_unused).map(column));
        if !unused.is_empty() {
            text += &format!("; not used: column {}", unused.join(", "));
            text.extend(self.hops.is_none().then_some("; --hop-column takes hops from one"));
        }
        text
    }

    fn route(&self, row: &[String], import: &Import<'_>) -> Result<(NameBuf, Option<String>)> {
        ensure!(
            self.header.as_ref().is_none_or(|header| width(row) <= header.len()),
            "the row has more cells than the header; put quotes around a cell that has a comma in it"
        );
        let cell = |at: usize| {
            let cell = row.get(at).filter(|cell| !cell.is_empty());
            import
                .checked(cell.with_context(|| format!("the row has nothing in column {}", at + 1))?)
        };
        Ok((any_name(cell(self.name)?)?, self.hops.map(cell).transpose()?.map(String::from)))
    }
}

/// A row's cells, without the empty ones at its end.
fn width(row: &[String]) -> usize {
    row.iter().rposition(|cell| !cell.is_empty()).map_or(0, |last| last + 1)
}

fn is_number(cell: &str) -> bool {
    cell.starts_with(|it: char| it.is_ascii_digit()) && cell.parse::<f64>().is_ok()
}

/// `Next hop` is `next_hop`.
fn is_heading(cell: &str, heading: &str) -> bool {
    let plain = |text: &str| text.replace([' ', '_', '-'], "").to_lowercase();
    plain(cell) == plain(heading)
}

/// Splits rows at one delimiter.
struct Splitter {
    reader: Reader,
    text: Vec<u8>,
    ends: Vec<usize>,
}

impl Splitter {
    fn new(delimiter: u8) -> Self {
        let reader = ReaderBuilder::new().delimiter(delimiter).build();
        Self { reader, text: vec![0; ROOM], ends: vec![0; MAX_LINE + 1] }
    }

    /// The row that starts at the present line, unless a quote in it is never closed.
    fn row(&mut self, lines: &mut Lines<'_>) -> Result<Option<Vec<String>>> {
        let mut text = lines.lossy().into_owned();
        loop {
            if let Some(row) = self.cells(&text) {
                return Ok(Some(row));
            }
            if text.len() > MAX_LINE || !lines.advance_any()? {
                return Ok(None);
            }
            text.extend(["\n", &lines.lossy()]);
        }
    }

    /// None, if the text ends inside quotes.
    fn cells(&mut self, text: &str) -> Option<Vec<String>> {
        self.reader.reset();
        let input = [text, "\n"].concat();
        let (result, _, _, count) =
            self.reader.read_record(input.as_bytes(), &mut self.text, &mut self.ends);
        let spans = [0].iter().chain(&self.ends).zip(&self.ends[..count]);
        let cell = |(&start, &end)| {
            let cell = String::from_utf8_lossy(&self.text[start..end]);
            // Quotes that follow a space are left in the cell.
            let unquoted = cell.trim().strip_prefix('"').and_then(|rest| rest.strip_suffix('"'));
            unquoted.unwrap_or(&cell).trim().to_owned()
        };
        (result == ReadRecordResult::Record).then(|| spans.map(cell).collect())
    }
}
