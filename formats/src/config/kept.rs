//! The run folder's copies of the file, from which a process that died is started again.
//!
//! The file itself may by then be half edited, or hold a reload that was refused.

use std::fs;
use std::io::{self, Write};
use std::os::unix::fs::OpenOptionsExt;
use std::path::Path;

use super::Config;
use crate::RunDir;
use crate::text::{self, FileError};

/// One of the copies.
#[derive(Clone, Copy)]
pub enum Kept {
    /// What the engine was started with.
    Started,
    /// The last file that it took, at its start or a reload.
    Latest,
}

impl Kept {
    fn path(self, run_dir: &RunDir) -> std::path::PathBuf {
        run_dir.path().join(match self {
            Self::Started => "started.toml",
            Self::Latest => "latest.toml",
        })
    }
}

impl Config {
    /// Replaces a copy with this configuration's text.
    pub fn keep(&self, run_dir: &RunDir, kept: Kept) -> io::Result<()> {
        let path = kept.path(run_dir);
        let draft = path.with_extension("new");
        let mut file =
            fs::File::options().write(true).create(true).truncate(true).mode(0o600).open(&draft)?;
        file.write_all(self.text.as_bytes())?;
        fs::rename(draft, path)
    }

    /// Reads a copy as if it were the file at `path`. The run folder stays where it is.
    pub fn kept(path: &Path, run_dir: &RunDir, kept: Kept) -> Result<Self, FileError> {
        let config = Self::parse(path, &text::read(&kept.path(run_dir))?)?;
        Ok(Self { run_dir: run_dir.clone(), ..config })
    }

    /// What the engine in a run folder goes by, as far as control is concerned.
    pub fn running(path: &Path, run_dir: &RunDir) -> Result<Self, FileError> {
        let Self { faces, routes, .. } = Self::kept(path, run_dir, Kept::Latest)?;
        Ok(Self { faces, routes, ..Self::kept(path, run_dir, Kept::Started)? })
    }
}
