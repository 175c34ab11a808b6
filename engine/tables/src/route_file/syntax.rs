//! What one line says.

use super::Cause;

const BYTE_ORDER_MARK: &[u8] = "\u{feff}".as_bytes();

/// A line's prefix and its hops, as text, or `None` for a comment or a blank line.
pub(super) fn split(line: &[u8]) -> Result<Option<(&str, &str)>, Cause> {
    // Joining files leaves a mark at the start of each.
    let line = line.strip_prefix(BYTE_ORDER_MARK).unwrap_or(line).trim_ascii();
    // A comment may be in any encoding, since it is never read.
    if line.starts_with(b"#") {
        return Ok(None);
    }
    let line = str::from_utf8(line).or(Err(Cause::NotText))?.trim();
    if line.is_empty() || line.starts_with('#') {
        return Ok(None);
    }
    if !line.bytes().fold(true, |plain, byte| plain & matches!(byte, b' '..=b'~' | b'\t')) {
        line.chars().try_for_each(check_visible)?;
    }
    let (prefix, hops) = line.split_once(char::is_whitespace).unwrap_or((line, ""));
    Ok(Some((prefix, without_comment(hops).trim())))
}

/// The words of a list of hops.
pub(super) fn hops(text: &str) -> Result<Vec<String>, Cause> {
    if text.is_empty() {
        return Err(Cause::NoHops);
    }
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
        char::REPLACEMENT_CHARACTER | '\0' => Err(Cause::NotText),
        _ if character.is_control() && !character.is_whitespace() => {
            Err(Cause::Invisible(character))
        }
        _ => Ok(()),
    }
}
