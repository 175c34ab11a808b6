//! A table together with the words that its values stand for, as one file.
//!
//! ```text
//! envelope | length of the answers u64 | each answer in UTF-8, and a line feed | the table
//! ```

use crate::consert::Choices;
use crate::envelope::{self, Envelope};
use crate::{BuildError, Builder, Name, OpenError, Stats, Table};

const ENVELOPE: Envelope = Envelope { magic: Compiled::MAGIC, version: 1 };

/// A route file, compiled: what `oche table compress -o` writes.
///
/// ```
/// use oche_tables::consert::{Choices, Treatment};
/// use oche_tables::route_file::RouteFile;
/// use oche_tables::{Builder, Compiled, NameBuf};
///
/// let file = RouteFile::from_reader(&b"/org/example core,backup"[..], "example".as_ref())?;
/// let bytes = Compiled::build(&Builder::new(), &Choices::new(&file, Treatment::Atomic))?.to_bytes();
///
/// let name: NameBuf = "/org/example/index".parse()?;
/// assert_eq!(Compiled::open(&bytes)?.lookup(name.as_name()), Some("core,backup"));
/// # Ok::<(), Box<dyn std::error::Error>>(())
/// ```
#[derive(Clone, Debug)]
pub struct Compiled {
    table: Table,
    answers: Vec<String>,
}

impl Compiled {
    /// The first bytes of the file.
    pub const MAGIC: [u8; 8] = *b"\x89ocheTBL";

    /// Compiles routes.
    ///
    /// # Errors
    /// As [`Builder::build`].
    pub fn build(builder: &Builder, choices: &Choices<'_>) -> Result<Self, BuildError> {
        Ok(Self {
            table: builder.build_any_of(choices.routes())?,
            answers: choices.answers().to_vec(),
        })
    }

    /// Opens what [`Compiled::to_bytes`] gave, on any machine.
    ///
    /// # Errors
    /// If the bytes are damaged, cut short, or of an unknown version or layout.
    pub fn open(bytes: &[u8]) -> Result<Self, OpenError> {
        let mut fields = ENVELOPE.open(bytes)?;
        let length = usize::try_from(fields.u64()?).unwrap_or(usize::MAX);
        let text = str::from_utf8(fields.bytes(length)?).or(Err(OpenError::Malformed("hop")))?;
        let answers: Vec<_> = text.split_terminator('\n').map(String::from).collect();
        let table = Table::open(fields.0.to_vec())?;
        // Answers get printed, so they must be as harmless as those of a route file.
        if answers.iter().any(|answer| answer.contains(char::is_control))
            || table.values().any(|value| value as usize >= answers.len())
        {
            return Err(OpenError::Malformed("hop"));
        }
        Ok(Self { table, answers })
    }

    /// The file.
    pub fn to_bytes(&self) -> Vec<u8> {
        let mut bytes = ENVELOPE.start();
        bytes.extend((self.text_length() as u64).to_le_bytes());
        bytes.extend(self.answers.iter().flat_map(|answer| answer.bytes().chain(*b"\n")));
        bytes.extend(self.table.as_bytes());
        envelope::seal(&mut bytes);
        bytes
    }

    /// The hops of the longest prefix of `name` that has any, parted by commas.
    pub fn lookup(&self, name: Name<'_>) -> Option<&str> {
        Some(&self.answers[self.table.lookup(name)? as usize])
    }

    /// The table's size, with `bytes` counting the whole file.
    pub fn stats(&self) -> Stats {
        let table = self.table.stats();
        Stats { bytes: envelope::SIZE + 8 + self.text_length() + table.bytes, ..table }
    }

    /// The table, whose values index [`Compiled::answers`].
    pub fn table(&self) -> &Table {
        &self.table
    }

    /// What each value stands for.
    pub fn answers(&self) -> &[String] {
        &self.answers
    }

    fn text_length(&self) -> usize {
        self.answers.iter().map(|answer| answer.len() + 1).sum()
    }
}
