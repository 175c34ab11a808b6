//! Writing a file so that it appears whole or not at all, however the process ends.
//!
//! It is written with no name, and the kernel takes such a file away with the process. Giving it its
//! name takes two steps, between which every signal that can be is held back.

use std::fs::{File, Permissions};
use std::io::{self, Seek, Write};
use std::os::fd::AsRawFd;
use std::os::unix::fs::{OpenOptionsExt, PermissionsExt};
use std::path::Path;

use anyhow::Result;
use nix::fcntl::{AT_FDCWD, AtFlags, OFlag};
use nix::sys::signal::{SigSet, SigmaskHow};

use crate::output::Piped;

/// Who may read a new file, and what becomes of an old one.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Kind {
    /// Anyone that the umask allows. It replaces the old one.
    Plain,
    /// Its owner. It replaces the old one.
    Private,
    /// Its owner. An old one is an error.
    Secret,
}

/// Measures, and writes the result as a page if one is wanted. The file is opened first, so that a
/// wrong path does not waste the run.
pub fn with_page<T>(
    path: Option<&Path>,
    measure: impl FnOnce() -> Result<T>,
    page: impl FnOnce(&T) -> String,
) -> Result<T> {
    let Some(path) = path else { return measure() };
    write_whole(path, |file| {
        let result = measure()?;
        file.write_all(page(&result).as_bytes())?;
        Ok(result)
    })
}

/// Replaces a regular file only if `write` succeeds. A device or a pipe is written as it is.
pub fn write_whole<T>(path: &Path, write: impl FnOnce(&mut dyn Write) -> Result<T>) -> Result<T> {
    write_as(Kind::Plain, path, write)
}

/// The same for any kind of file.
pub fn write_as<T>(
    kind: Kind,
    path: &Path,
    write: impl FnOnce(&mut dyn Write) -> Result<T>,
) -> Result<T> {
    let cannot = |error: io::Error| {
        let message = format!("cannot write {}: {error}", path.display());
        anyhow::Error::new(error).context(message)
    };
    let existing = path.metadata().ok().filter(|_| kind != Kind::Secret);
    if existing.as_ref().is_some_and(|found| !found.is_file()) {
        return write(&mut Piped(File::create(path).map_err(cannot)?));
    }
    let target = path.canonicalize().or_else(|_| std::path::absolute(path)).map_err(cannot)?;
    let usual = if kind == Kind::Plain { 0o666 } else { 0o600 };
    let mode = existing.map_or(usual, |found| found.permissions().mode());
    let folder = target.parent().unwrap_or(Path::new("/"));
    let mut options = File::options();
    options.read(true).write(true).mode(mode).custom_flags(OFlag::O_TMPFILE.bits());
    // Some file systems have no files without names. This one loses its name at once.
    let mut draft =
        options.open(folder).or_else(|_| tempfile::tempfile_in(folder)).map_err(cannot)?;
    let outcome = write(&mut draft)?;
    // Otherwise a crash could leave the new name on an empty file.
    draft.sync_all().map_err(cannot)?;
    let mask = SigSet::all().thread_swap_mask(SigmaskHow::SIG_BLOCK)?;
    let named = name(draft, (folder, &target), mode, kind);
    mask.thread_set_mask()?;
    named.map(|()| outcome).map_err(cannot)
}

fn name(
    mut draft: File,
    (folder, target): (&Path, &Path),
    mode: u32,
    kind: Kind,
) -> io::Result<()> {
    let own = format!("/proc/self/fd/{}", draft.as_raw_fd());
    let link = |path: &Path| -> io::Result<()> {
        Ok(nix::unistd::linkat(AT_FDCWD, &own[..], AT_FDCWD, path, AtFlags::AT_SYMLINK_FOLLOW)?)
    };
    if link(target).is_ok() {
        return Ok(());
    }
    let mut builder = tempfile::Builder::new();
    let beside = match builder.make_in(folder, link) {
        Ok(linked) => linked.into_temp_path(),
        Err(_) => {
            let mut copy = builder.permissions(Permissions::from_mode(mode)).tempfile_in(folder)?;
            draft.rewind()?;
            io::copy(&mut draft, copy.as_file_mut())?;
            copy.as_file().sync_all()?;
            copy.into_temp_path()
        }
    };
    let moved = if kind == Kind::Secret {
        beside.persist_noclobber(target)
    } else {
        beside.persist(target)
    };
    moved.map_err(|refusal| refusal.error)
}
