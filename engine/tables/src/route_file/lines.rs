//! From a file's bytes, however they were saved, to lines of text.

use std::borrow::Cow;
use std::fmt;
use std::io::{self, BufRead, BufReader, Cursor, Read};
use std::path::{Path, PathBuf};

use encoding_rs::{UTF_16BE, UTF_16LE};
use encoding_rs_io::DecodeReaderBytesBuilder;
use flate2::read::MultiGzDecoder;
use liblzma::read::XzDecoder;
use liblzma::stream::{CONCATENATED, Stream};

use super::{Cause, Error, MAX_LINE, syntax};
use crate::Compiled;

const GZIP: &[u8] = b"\x1f\x8b";
const XZ: &[u8] = b"\xfd7zXZ\0";

/// An xz header chooses how much memory its decoder takes. `xz -9` needs a quarter of this.
const XZ_MEMORY: u64 = 260 << 20;

/// Lines of UTF-8 or UTF-16, plain or compressed with gzip or xz, that end in LF, CRLF or CR. It
/// reads in bounded memory, and is for readers of other formats that should accept what a route
/// file's does.
pub struct Lines<'a> {
    text: BufReader<Box<dyn Read + 'a>>,
    path: PathBuf,
    line: Vec<u8>,
    number: usize,
    after_cr: bool,
    is_held: bool,
}

impl<'a> Lines<'a> {
    /// Starts before the first line of `input`, which errors will call `path`.
    ///
    /// # Errors
    /// If the input fails, or is a compiled table.
    pub fn new(input: impl Read + 'a, path: &Path) -> Result<Self, Error> {
        let text = decode(input).map_err(|cause| Error { path: path.into(), line: None, cause })?;
        let text = BufReader::with_capacity(1 << 16, text);
        Ok(Self {
            text,
            path: path.into(),
            line: Vec::new(),
            number: 0,
            after_cr: false,
            is_held: false,
        })
    }

    /// Moves to the next line that is neither blank nor a `#` comment, and says if there is one.
    ///
    /// # Errors
    /// If the input fails, or a line is over [`MAX_LINE`].
    pub fn advance(&mut self) -> Result<bool, Error> {
        while self.advance_any()? {
            if !syntax::says_nothing(&self.line) {
                return Ok(true);
            }
        }
        Ok(false)
    }

    /// [`Lines::advance`], passing over no line.
    ///
    /// # Errors
    /// As [`Lines::advance`].
    pub fn advance_any(&mut self) -> Result<bool, Error> {
        if std::mem::take(&mut self.is_held) {
            return Ok(true);
        }
        self.number += 1;
        self.read_line().map_err(|cause| self.error(cause))
    }

    /// Makes the next move stay on the present line, for a reader that has only looked at it.
    pub fn hold(&mut self) {
        self.is_held = true;
    }

    /// The present line, without white space at its ends.
    ///
    /// # Errors
    /// If it is not text, or has a character that cannot be seen.
    pub fn text(&self) -> Result<&str, Error> {
        self.untrimmed().map(str::trim)
    }

    /// The present line, without its ending.
    ///
    /// # Errors
    /// As [`Lines::text`].
    pub fn untrimmed(&self) -> Result<&str, Error> {
        syntax::text(&self.line).map_err(|cause| self.error(cause))
    }

    /// The same, unchecked and with U+FFFD for what is not text, for a reader that uses only a part.
    pub fn lossy(&self) -> Cow<'_, str> {
        String::from_utf8_lossy(syntax::unmarked(&self.line))
    }

    /// The present line's number, counted from 1.
    pub fn number(&self) -> usize {
        self.number
    }

    /// What errors call the input.
    pub fn path(&self) -> &Path {
        &self.path
    }

    /// Whether moving on may have to wait for more input.
    pub fn may_block(&self) -> bool {
        let mut whole = self.text.buffer().split_inclusive(is_ending);
        !whole.any(|line| line.last().is_some_and(is_ending) && !syntax::says_nothing(line))
    }

    /// An error at the present line.
    pub fn error(&self, cause: Cause) -> Error {
        Error { path: self.path.clone(), line: Some(self.number), cause }
    }

    fn read_line(&mut self) -> Result<bool, Cause> {
        self.line.clear();
        loop {
            let buffer = match self.text.fill_buf() {
                Ok([]) => return Ok(!self.line.is_empty()),
                Ok(buffer) => buffer,
                Err(error) if error.kind() == io::ErrorKind::Interrupted => continue,
                Err(error) => return Err(Cause::Io(error)),
            };
            if std::mem::take(&mut self.after_cr) && buffer[0] == b'\n' {
                self.text.consume(1);
                continue;
            }
            let ending = buffer.iter().position(is_ending);
            let length = ending.unwrap_or(buffer.len());
            if self.line.len() + length > MAX_LINE {
                return Err(Cause::LineTooLong);
            }
            self.line.extend_from_slice(&buffer[..length]);
            self.after_cr = buffer.get(length) == Some(&b'\r');
            self.text.consume(length + usize::from(ending.is_some()));
            if ending.is_some() {
                return Ok(true);
            }
        }
    }
}

impl fmt::Debug for Lines<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Lines").field("path", &self.path).field("number", &self.number).finish()
    }
}

fn is_ending(byte: &u8) -> bool {
    matches!(byte, b'\n' | b'\r')
}

/// Tells compression and encoding from the content, since a pipe has no file name.
fn decode<'a>(input: impl Read + 'a) -> Result<Box<dyn Read + 'a>, Cause> {
    let (start, input) = peek(input)?;
    let plain: Box<dyn Read> = if start.starts_with(GZIP) {
        Box::new(MultiGzDecoder::new(input))
    } else if start.starts_with(XZ) {
        let stream = Stream::new_stream_decoder(XZ_MEMORY, CONCATENATED);
        Box::new(XzDecoder::new_stream(input, stream.map_err(|error| Cause::Io(error.into()))?))
    } else {
        Box::new(input)
    };
    let (start, plain) = peek(plain)?;
    // These files start with ASCII, which gives away UTF-16 that has no byte-order mark.
    let unmarked = match start[..] {
        _ if start == Compiled::MAGIC => return Err(Cause::Compiled),
        [b'P', b'K', 3, 4, ..] => return Err(Cause::Zip),
        [1..0x80, 0, ..] => Some(UTF_16LE),
        [0, 1..0x80, ..] => Some(UTF_16BE),
        _ => None,
    };
    Ok(Box::new(
        DecodeReaderBytesBuilder::new().encoding(unmarked).utf8_passthru(true).build(plain),
    ))
}

/// The first few bytes, and a reader that still starts with them.
fn peek(mut input: impl Read) -> Result<(Vec<u8>, impl Read), Cause> {
    let mut start = Vec::new();
    input.by_ref().take(2).read_to_end(&mut start).map_err(Cause::Io)?;
    // Waiting for more would keep someone who types a short line from an answer.
    if !start.is_ascii() || start == b"PK" {
        input.by_ref().take(6).read_to_end(&mut start).map_err(Cause::Io)?;
    }
    Ok((start.clone(), Cursor::new(start).chain(input)))
}
