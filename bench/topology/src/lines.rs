//! The formats that have one statement a line.

/// Each line that has more than a comment, trimmed, with its number.
pub(crate) fn statements(text: &str) -> impl Iterator<Item = (usize, &str)> {
    let lines = text.lines().map(|line| line.split('#').next().unwrap_or(line).trim());
    (1..).zip(lines).filter(|(_, line)| !line.is_empty())
}

/// The first of those, or nothing.
pub(crate) fn first(text: &str) -> &str {
    statements(text).next().map_or("", |(_, line)| line)
}
