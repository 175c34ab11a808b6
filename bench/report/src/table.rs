//! Rows of text.

use std::borrow::Cow;
use std::fmt::Display;

/// A table, for a page or a spreadsheet.
#[derive(Clone, Debug)]
pub struct Table {
    pub(crate) heads: Vec<String>,
    pub(crate) rows: Vec<Vec<String>>,
}

fn cells(cells: impl IntoIterator<Item = impl Display>) -> Vec<String> {
    cells.into_iter().map(|cell| cell.to_string()).collect()
}

impl Table {
    /// A table with these columns.
    pub fn new(heads: impl IntoIterator<Item = impl Display>) -> Self {
        Self { heads: cells(heads), rows: Vec::new() }
    }

    /// Adds a row.
    pub fn row(&mut self, row: impl IntoIterator<Item = impl Display>) -> &mut Self {
        self.rows.push(cells(row));
        self
    }

    /// RFC 4180 CSV. Text that a spreadsheet would run as a formula gets an apostrophe before it.
    pub fn to_csv(&self) -> String {
        let line = |row: &Vec<String>| {
            row.iter().map(|cell| field(cell)).collect::<Vec<_>>().join(",") + "\r\n"
        };
        [&self.heads].into_iter().chain(&self.rows).map(line).collect()
    }
}

fn field(cell: &str) -> Cow<'_, str> {
    let is_number = cell.parse().is_ok_and(f64::is_finite);
    let guard =
        if cell.trim_start().starts_with(['=', '+', '-', '@']) && !is_number { "'" } else { "" };
    // Some spreadsheets split at a semicolon or a tab.
    if guard.is_empty() && !cell.contains([',', ';', '\t', '"', '\r', '\n']) {
        return cell.into();
    }
    format!("\"{guard}{}\"", cell.replace('"', "\"\"")).into()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn text_stays_text_and_numbers_stay_numbers_in_a_spreadsheet() {
        let csv = Table::new(["=1+1", " @a", "-2.5", "a,\"b\"", "x\ny", ""]).to_csv();
        assert_eq!(csv, "\"'=1+1\",\"' @a\",-2.5,\"a,\"\"b\"\"\",\"x\ny\",\r\n");
    }
}
