//! Mapping and checking the snapshots that control publishes.
#![allow(unsafe_code)]

use std::fs::File;
use std::sync::Arc;

use memmap2::{Mmap, MmapOptions};
use oche_formats::channel;
use oche_tables::snapshot::Names;

pub(crate) type Snapshot = oche_tables::snapshot::Snapshot<Mmap>;

/// Opens a publication: its routes, and its name table unless that of `current` stays.
pub(crate) fn open(files: &[File], current: Option<&Snapshot>) -> Result<Snapshot, String> {
    let (routes, names) = match (files, current) {
        ([routes, names], _) => {
            (routes, Arc::new(Names::open(map(names)?).map_err(|error| error.to_string())?))
        }
        ([routes], Some(current)) => (routes, current.names().clone()),
        _ => return Err("it has no name table".into()),
    };
    Snapshot::open(names, &map(routes)?).map_err(|error| error.to_string())
}

fn map(file: &File) -> Result<Mmap, String> {
    if !channel::is_sealed(file) {
        return Err("its memory is not sealed".into());
    }
    // SAFETY: the seals keep every process from changing or shrinking the file.
    unsafe { MmapOptions::new().populate().map(file) }.map_err(|error| error.to_string())
}

#[cfg(test)]
mod tests {
    use std::io::Write;

    use oche_tables::Layout;
    use oche_tables::snapshot::Publisher;

    use super::*;

    #[test]
    fn only_a_whole_sealed_publication_opens() {
        let publication = Publisher::new(Layout::Exact, 1).publish();
        let (routes, names) = (publication.routes, publication.names.unwrap());
        let sealed = |bytes: &[u8]| channel::sealed("test", bytes).unwrap();
        let first = open(&[sealed(&routes), sealed(&names)], None).unwrap();
        assert!(open(&[sealed(&routes)], Some(&first)).is_ok());
        assert!(open(&[sealed(&routes)], None).is_err());
        assert!(open(&[sealed(&routes), sealed(&names[..names.len() - 1])], None).is_err());

        let mut unsealed = channel::memory_file("test").unwrap();
        unsealed.write_all(&routes).unwrap();
        assert_eq!(open(&[unsealed], Some(&first)).err().unwrap(), "its memory is not sealed");
    }
}
