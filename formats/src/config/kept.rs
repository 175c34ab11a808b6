//! The run folder's copies of the file and its keys, from which a process that died is started again.
//!
//! The file itself may by then be half edited, or hold a reload that was refused.

use std::fs;
use std::io::{self, Write};
use std::os::unix::fs::OpenOptionsExt;
use std::path::Path;

use super::Config;
use crate::RunDir;
use crate::key::Key;
use crate::text::{self, FileError};

const KEYS: &str = "latest.key";

impl RunDir {
    /// Replaces the copy of the keys. With none, the configuration says `insecure` and it is not read.
    pub fn keep_keys(&self, keys: &[Key]) -> io::Result<()> {
        replace(
            &self.path().join(KEYS),
            &String::from_iter(keys.iter().map(|key| key.to_line() + "\n")),
        )
    }

    /// Removes what only an engine that takes the place of one that died may have.
    pub fn clear_legacy(&self) {
        [self.journal(), self.path().join(KEYS)].iter().for_each(|path| _ = fs::remove_file(path));
    }
}

fn replace(path: &Path, text: &str) -> io::Result<()> {
    let draft = path.with_extension("new");
    let mut file =
        fs::File::options().write(true).create(true).truncate(true).mode(0o600).open(&draft)?;
    file.write_all(text.as_bytes())?;
    fs::rename(draft, path)
}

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
        replace(&kept.path(run_dir), &self.text)
    }

    /// What an engine that died in this run folder last went by, with the keys that it had.
    pub fn resumed(path: &Path, run_dir: &RunDir) -> Result<Self, FileError> {
        let mut config = Self::kept(path, run_dir, Kept::Latest)?;
        config.routing.key_file = config.routing.key_file.map(|_| run_dir.path().join(KEYS));
        Ok(config)
    }

    /// Reads a copy as if it were the file at `path`. The run folder stays where it is.
    pub fn kept(path: &Path, run_dir: &RunDir, kept: Kept) -> Result<Self, FileError> {
        let config = Self::parse(path, &text::read(&kept.path(run_dir))?)?;
        Ok(Self { run_dir: run_dir.clone(), ..config })
    }

    /// What the engine in a run folder goes by, as far as control is concerned.
    pub fn running(path: &Path, run_dir: &RunDir) -> Result<Self, FileError> {
        let Self { faces, routes, hub, leaf, .. } = Self::kept(path, run_dir, Kept::Latest)?;
        Ok(Self { faces, routes, hub, leaf, ..Self::kept(path, run_dir, Kept::Started)? })
    }
}
