//! Mapping and checking the snapshots that control publishes.
#![allow(unsafe_code)]

use std::fs::File;
use std::sync::Arc;

use memmap2::{Advice, Mmap, MmapMut, MmapOptions};
use oche_formats::channel;
use oche_forward::Choices;
use oche_tables::snapshot::Names;
use oche_wire::Name;
use oche_wire::management::strategy::Strategy;
use oche_wire::tlv::Reader;

/// Any range of this size holds a whole huge page.
const WORTH_COPYING: usize = 4 << 20;

pub(crate) type Snapshot = oche_tables::snapshot::Snapshot<Mmap>;

/// Opens a publication: its routes, and its name table unless that of `current` stays.
pub(crate) fn open(files: &[File], current: Option<&Snapshot>) -> Result<Snapshot, String> {
    let next = match (files, current) {
        ([routes, names], _) => {
            let (routes, names) = (map(routes)?, on_huge_pages(map(names)?));
            Names::open(names).and_then(|names| Snapshot::open(Arc::new(names), &routes))
        }
        ([routes], Some(current)) => current.update(&map(routes)?),
        _ => return Err("it has no name table".into()),
    };
    next.map_err(|error| error.to_string())
}

/// Reads the strategy choice table.
pub(crate) fn open_choices(files: &[File]) -> Result<Choices, String> {
    let bytes = map(files.first().ok_or("it has no file")?)?;
    let mut names = Reader::new(&bytes);
    let mut next = || Name::from_bytes(names.expect(Name::KIND).ok()?.value).ok();
    let pairs = std::iter::from_fn(|| next().zip(next()));
    let choose = |(prefix, name)| Strategy::parse(name).map(|(strategy, _)| (prefix, strategy));
    pairs.map(choose).collect::<Result<_, _>>().map_err(|error| error.to_string())
}

/// A lookup reads a few lines from anywhere in the table, and on small pages each costs a walk of
/// the page tables too. Shared memory gets no transparent huge pages, so a large table is copied.
fn on_huge_pages(shared: Mmap) -> Mmap {
    let copy = || {
        let mut own = MmapMut::map_anon(shared.len()).ok()?;
        own.advise(Advice::HugePage).ok()?;
        own.copy_from_slice(&shared);
        own.make_read_only().ok()
    };
    (shared.len() >= WORTH_COPYING).then(copy).flatten().unwrap_or(shared)
}

fn map(file: &File) -> Result<Mmap, String> {
    if !channel::is_sealed(file) {
        return Err("its memory is not sealed".into());
    }
    // Before Linux 6.7, sealed memory could not have a shared mapping, even one that only reads.
    // SAFETY: the seals keep every process from changing or shrinking the file.
    unsafe { MmapOptions::new().populate().map_copy_read_only(file) }
        .map_err(|error| error.to_string())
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
