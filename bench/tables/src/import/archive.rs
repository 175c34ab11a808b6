//! A list in a zip archive, as rankings are published.

use std::io::{Cursor, Read};
use std::path::Path;

use anyhow::{Result, anyhow, ensure};
use zip::ZipArchive;

pub(super) const MAGIC: &[u8] = b"PK\x03\x04";
/// An archive's index is at its end, so all of it is read first.
const LARGEST: u64 = 1 << 30;

/// Gives `read` the archive's one file, and what to call that.
pub(super) fn with_member<T>(
    input: impl Read,
    path: &Path,
    read: impl FnOnce(&mut dyn Read, &Path) -> Result<T>,
) -> Result<T> {
    let (shown, mut bytes) = (path.display(), Vec::new());
    let cannot = |error: &dyn std::fmt::Display| anyhow!("{shown}: cannot unzip it: {error}");
    input.take(LARGEST + 1).read_to_end(&mut bytes).map_err(|error| cannot(&error))?;
    ensure!(bytes.len() as u64 <= LARGEST, "{shown}: it is over the limit of 1 GiB; unzip it");
    let mut archive = ZipArchive::new(Cursor::new(bytes)).map_err(|error| cannot(&error))?;
    // Folders, and what macOS adds.
    let is_list = |name: &&str| {
        !name.ends_with('/') && !name.split('/').any(|it| it.starts_with('.') || it == "__MACOSX")
    };
    let lists = Vec::from_iter(archive.file_names().filter(is_list).take(5).map(String::from));
    ensure!(
        !lists.iter().any(|name| name == "[Content_Types].xml" || name == "mimetype"),
        "{shown}: this is a workbook; save its sheet as CSV"
    );
    ensure!(lists.len() == 1, "{shown}: it must hold one file, and has {lists:?}; unzip it");
    let mut member = archive.by_name(&lists[0]).map_err(|error| cannot(&error))?;
    read(&mut member, &path.join(lists[0].trim_start_matches('/')))
}
