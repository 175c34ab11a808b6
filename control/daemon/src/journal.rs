//! The record of static routes, registrations and strategies, from which a new control restores them.
//!
//! It is a file in the run folder, which the engine holds open for the next control. An engine that
//! takes the place of one that died passes it on too.

use std::fs::{self, File};
use std::io;
use std::os::unix::fs::{FileExt, OpenOptionsExt};
use std::path::Path;

use oche_formats::channel;

use crate::rib::Record;

/// A journal is written afresh when it has grown by its own first size and this much.
const SLACK: u64 = 1 << 20;

pub(crate) struct Journal {
    file: File,
    size: u64,
    first_size: u64,
}

impl Journal {
    /// It replaces the one at this path only once it is whole. If that cannot be written, it is kept
    /// in memory, and then ends with the engine.
    pub fn create(path: &Path, records: &[Record]) -> io::Result<Self> {
        let (draft, mut options) = (path.with_extension("new"), File::options());
        let file =
            options.read(true).write(true).create(true).truncate(true).mode(0o600).open(&draft);
        let written = file.and_then(|file| Self::write(file, records));
        written.and_then(|journal| fs::rename(&draft, path).map(|()| journal)).or_else(|error| {
            log::warn!(
                "routes will not outlast the engine, as the run folder takes no journal: {error}"
            );
            [&draft, path].iter().for_each(|stale| _ = fs::remove_file(stale));
            Self::write(channel::memory_file("oche-journal")?, records)
        })
    }

    fn write(file: File, records: &[Record]) -> io::Result<Self> {
        let mut journal = Self { file, size: 0, first_size: 0 };
        records.iter().try_for_each(|record| journal.append(record))?;
        journal.first_size = journal.size;
        Ok(journal)
    }

    /// Reads an earlier control's journal. A record that it was killed while writing was never
    /// acknowledged, and is cut off.
    pub fn resume(file: File) -> io::Result<(Self, Vec<Record>)> {
        let mut bytes = vec![0; file.metadata()?.len() as usize];
        file.read_exact_at(&mut bytes, 0)?;
        let (mut rest, mut records) = (&bytes[..], Vec::new());
        while let Ok((record, after)) = postcard::take_from_bytes(rest) {
            records.push(record);
            rest = after;
        }
        let size = (bytes.len() - rest.len()) as u64;
        file.set_len(size)?;
        Ok((Self { file, size, first_size: size }, records))
    }

    pub fn append(&mut self, record: &Record) -> io::Result<()> {
        let bytes = postcard::to_stdvec(record).map_err(io::Error::other)?;
        self.file.write_all_at(&bytes, self.size)?;
        self.size += bytes.len() as u64;
        Ok(())
    }

    pub fn is_overgrown(&self) -> bool {
        self.size > 2 * self.first_size + SLACK
    }

    pub fn file(&self) -> &File {
        &self.file
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_journal_that_its_folder_cannot_take_is_kept_in_memory() {
        let (folder, record) = (tempfile::tempdir().unwrap(), Record::Delete { prefix: vec![] });
        let journal = Journal::create(&folder.path().join("gone/journal"), &[record]).unwrap();
        assert_eq!(Journal::resume(journal.file).unwrap().1.len(), 1);
    }

    #[test]
    fn a_half_written_record_is_dropped_and_the_journal_goes_on() {
        let delete = |byte| Record::Delete { prefix: vec![byte; 9] };
        let folder = tempfile::tempdir().unwrap();
        let journal =
            Journal::create(&folder.path().join("journal"), &[delete(1), delete(2)]).unwrap();
        journal.file.set_len(journal.size - 1).unwrap();
        let (mut journal, records) = Journal::resume(journal.file).unwrap();
        assert_eq!(records.len(), 1);
        journal.append(&delete(3)).unwrap();
        let (_, records) = Journal::resume(journal.file).unwrap();
        assert_eq!(format!("{records:?}"), format!("{:?}", [delete(1), delete(3)]));
    }
}
