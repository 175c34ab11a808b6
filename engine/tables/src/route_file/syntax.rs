//! What one line says.

use super::Cause;

const BYTE_ORDER_MARK: &[u8] = "\u{feff}".as_bytes();

/// Joining files leaves a mark at the start of each.
pub(super) fn unmarked(line: &[u8]) -> &[u8] {
    line.strip_prefix(BYTE_ORDER_MARK).unwrap_or(line)
}

/// Whether a line is blank or a comment. A comment may be in any encoding, since it is never read.
pub(super) fn says_nothing(line: &[u8]) -> bool {
    match unmarked(line).trim_ascii_start() {
        [] => true,
        line @ [b'#', ..] => !starts_with_failed_cell(line),
        [b'!'..=b'~', ..] => false,
        line => {
            str::from_utf8(line).is_ok_and(|line| matches!(line.trim().as_bytes(), [] | [b'#', ..]))
        }
    }
}

/// A spreadsheet writes `#N/A` and the like where a formula failed. The rest of that row is data.
fn starts_with_failed_cell(line: &[u8]) -> bool {
    const FAILURES: [&str; 6] = ["#N/A", "#REF!", "#VALUE!", "#DIV/0!", "#NAME?", "#NUM!"];
    let mut rests = FAILURES.iter().filter_map(|cell| line.strip_prefix(cell.as_bytes()));
    rests.any(|rest| matches!(rest, [b',' | b';' | b'\t' | b'|', ..]))
}

/// A line as text that reads as it looks.
pub(super) fn text(line: &[u8]) -> Result<&str, Cause> {
    let line = str::from_utf8(unmarked(line)).or(Err(Cause::NotText))?;
    check_text(line).map(|()| line)
}

/// A line's first word, and the rest up to any comment.
pub fn split(line: &str) -> (&str, &str) {
    let (prefix, hops) = line.split_once(char::is_whitespace).unwrap_or((line, ""));
    (prefix, without_comment(hops).trim())
}

/// Checks that text reads as it looks.
///
/// # Errors
/// If it has a character that cannot be seen, or one that stands for a lost one.
pub fn check_text(text: &str) -> Result<(), Cause> {
    let is_plain =
        text.bytes().fold(true, |plain, byte| plain & matches!(byte, b' '..=b'~' | b'\t'));
    if is_plain { Ok(()) } else { text.chars().try_for_each(check_visible) }
}

/// The words of a list of hops.
pub(super) fn hops(text: &str) -> Result<Vec<String>, Cause> {
    if says_nothing(text.as_bytes()) {
        return Err(Cause::NoHops);
    }
    check_text(text)?;
    let word = |word: &str| match word.trim() {
        "" => Err(Cause::EmptyHop),
        word if word.contains(char::is_whitespace) => Err(Cause::SpaceInHop),
        word => Ok(word.to_owned()),
    };
    text.split(',').map(word).collect()
}

/// Cuts at the first `#` that starts a word.
fn without_comment(text: &str) -> &str {
    let mut before = text.match_indices('#').map(|(at, _)| &text[..at]);
    before.find(|text| text.is_empty() || text.ends_with(char::is_whitespace)).unwrap_or(text)
}

/// Refuses what would silently give another name than the one that a person sees.
fn check_visible(character: char) -> Result<(), Cause> {
    match character {
        '\u{200b}' | '\u{2060}' | '\u{feff}' => Err(Cause::Invisible(character)),
        // The UTF-16 decoder puts this in place of what it cannot read.
        char::REPLACEMENT_CHARACTER => Err(Cause::Replaced),
        '\0' => Err(Cause::NotText),
        _ if character.is_control() && !character.is_whitespace() => {
            Err(Cause::Invisible(character))
        }
        _ => Ok(()),
    }
}
