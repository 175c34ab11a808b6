//! Key files: the secrets with which routers sign their signalling.

use std::fmt;
use std::path::Path;

use crate::text::{self, FileError};

/// The size of a key, in bytes.
pub const SIZE: usize = 32;

/// A key for HMAC-SHA256. It prints only through [`Self::to_line`].
#[derive(Clone, PartialEq, Eq)]
pub struct Key(pub [u8; SIZE]);

impl Key {
    /// A new random key.
    pub fn generate() -> std::io::Result<Self> {
        let mut bytes = [0; SIZE];
        getrandom::fill(&mut bytes)?;
        Ok(Self(bytes))
    }

    /// The key as a line of a key file, without the line's end.
    pub fn to_line(&self) -> String {
        self.0.iter().map(|byte| format!("{byte:02x}")).collect()
    }

    fn parse(line: &str) -> Option<Self> {
        let byte = |at| text::hex_byte(line.get(at..at + 2)?);
        let bytes = (0..line.len()).step_by(2).map(byte).collect::<Option<Vec<_>>>()?;
        bytes.try_into().ok().map(Self)
    }
}

impl fmt::Debug for Key {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("Key(..)")
    }
}

/// Reads one key or two. The first signs, and both are accepted. No message quotes the file.
pub fn read(path: &Path) -> Result<Vec<Key>, FileError> {
    let mut keys = Vec::new();
    for (number, line) in (1..).zip(text::read(path)?.lines()) {
        let fault = |cause| FileError::new(path, Some(number), cause);
        match line.split('#').next().unwrap_or_default().trim() {
            "" => {}
            _ if keys.len() == 2 => return Err(fault("a file has at most two keys")),
            line => keys
                .push(Key::parse(line).ok_or_else(|| {
                    fault("a key is 64 hexadecimal digits; `oche key` makes one")
                })?),
        }
    }
    if keys.is_empty() {
        return Err(FileError::new(path, None, "it has no key; `oche key` makes one"));
    }
    Ok(keys)
}

#[cfg(test)]
mod tests {
    use super::*;

    fn read_text(text: &str) -> Result<Vec<Key>, FileError> {
        let file = tempfile::NamedTempFile::new().unwrap();
        std::fs::write(&file, text).unwrap();
        read(file.path())
    }

    #[test]
    fn comments_case_and_windows_line_ends_do_not_matter() {
        let keys = [Key([0xab; SIZE]), Key::generate().unwrap()];
        let (first, second) = (keys[0].to_line().to_uppercase(), keys[1].to_line());
        let text = format!("\u{feff}# ours\r\n {first} # signs\r\n\r\n{second}");
        assert_eq!(read_text(&text).unwrap(), keys);
    }

    #[test]
    fn a_fault_gives_its_line_and_never_the_key() {
        let key = Key([0xab; SIZE]).to_line();
        for (text, line) in [
            (format!("\n{}", &key[1..]), Some(2)),
            (format!("{key}é"), Some(1)),
            (format!("{key}\n{key}\n{key}"), Some(3)),
            ("# none".into(), None),
        ] {
            let error = read_text(&text).unwrap_err();
            assert!(error.line == line && !error.cause.contains("abab"), "{error}");
        }
    }
}
