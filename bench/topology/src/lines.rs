//! The formats that have one statement a line.

/// Each line that has more than a comment, trimmed, with its number.
pub(crate) fn statements(text: &str) -> impl Iterator<Item = (usize, &str)> {
    let lines = text.lines().map(|line| without_comment(line).trim());
    (1..).zip(lines).filter(|(_, line)| !line.is_empty())
}

/// A spreadsheet writes `#N/A` and the like where a formula failed, and that starts no comment.
fn without_comment(line: &str) -> &str {
    const FAILURES: [&str; 6] = ["#N/A", "#REF!", "#VALUE!", "#DIV/0!", "#NAME?", "#NUM!"];
    let mut marks = line.match_indices('#').map(|(at, _)| line.split_at(at));
    marks.find(|(_, rest)| !FAILURES.iter().any(|it| rest.starts_with(it))).map_or(line, |it| it.0)
}

/// The first of those, or nothing.
pub(crate) fn first(text: &str) -> &str {
    statements(text).next().map_or("", |(_, line)| line)
}
