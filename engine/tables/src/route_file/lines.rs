//! From a file's bytes, however they were saved, to lines of text.

use std::io::{self, BufRead, BufReader, Cursor, Read};

use encoding_rs::{UTF_16BE, UTF_16LE};
use encoding_rs_io::DecodeReaderBytesBuilder;
use flate2::read::MultiGzDecoder;
use liblzma::read::XzDecoder;
use liblzma::stream::{CONCATENATED, Stream};

use super::{Cause, MAX_LINE};

const GZIP: &[u8] = b"\x1f\x8b";
const XZ: &[u8] = b"\xfd7zXZ\0";

/// An xz header chooses how much memory its decoder takes. `xz -9` needs a quarter of this.
const XZ_MEMORY: u64 = 260 << 20;

/// Lines that end in LF, CRLF or CR, in bounded memory.
pub(super) struct Lines<'a> {
    text: BufReader<Box<dyn Read + 'a>>,
    line: Vec<u8>,
    after_cr: bool,
}

impl<'a> Lines<'a> {
    /// Tells compression and encoding from the content, since a pipe has no file name.
    pub fn new(input: impl Read + 'a) -> io::Result<Self> {
        let (start, input) = peek(input)?;
        let plain: Box<dyn Read> = if start.starts_with(GZIP) {
            Box::new(MultiGzDecoder::new(input))
        } else if start.starts_with(XZ) {
            let stream = Stream::new_stream_decoder(XZ_MEMORY, CONCATENATED)?;
            Box::new(XzDecoder::new_stream(input, stream))
        } else {
            Box::new(input)
        };
        let (start, plain) = peek(plain)?;
        // A route file starts with ASCII, which gives away UTF-16 that has no byte-order mark.
        let unmarked = match start[..] {
            [1..0x80, 0, ..] => Some(UTF_16LE),
            [0, 1..0x80, ..] => Some(UTF_16BE),
            _ => None,
        };
        let text =
            DecodeReaderBytesBuilder::new().encoding(unmarked).utf8_passthru(true).build(plain);
        Ok(Self { text: BufReader::new(Box::new(text)), line: Vec::new(), after_cr: false })
    }

    /// The next line, without its ending.
    pub fn next_line(&mut self) -> Result<Option<&[u8]>, Cause> {
        self.line.clear();
        loop {
            let buffer = match self.text.fill_buf() {
                Ok([]) => return Ok((!self.line.is_empty()).then_some(&self.line)),
                Ok(buffer) => buffer,
                Err(error) if error.kind() == io::ErrorKind::Interrupted => continue,
                Err(error) => return Err(Cause::Io(error)),
            };
            if std::mem::take(&mut self.after_cr) && buffer[0] == b'\n' {
                self.text.consume(1);
                continue;
            }
            let ending = buffer.iter().position(|byte| matches!(byte, b'\n' | b'\r'));
            let length = ending.unwrap_or(buffer.len());
            if self.line.len() + length > MAX_LINE {
                return Err(Cause::LineTooLong);
            }
            self.line.extend_from_slice(&buffer[..length]);
            self.after_cr = buffer.get(length) == Some(&b'\r');
            self.text.consume(length + usize::from(ending.is_some()));
            if ending.is_some() {
                return Ok(Some(&self.line));
            }
        }
    }
}

/// The first few bytes, and a reader that still starts with them.
fn peek(mut input: impl Read) -> io::Result<(Vec<u8>, impl Read)> {
    let mut start = Vec::new();
    input.by_ref().take(XZ.len() as u64).read_to_end(&mut start)?;
    Ok((start.clone(), Cursor::new(start).chain(input)))
}
