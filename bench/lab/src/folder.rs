//! A temporary folder that is removed however its process ends.

use std::io;
use std::os::unix::process::CommandExt;
use std::path::{Path, PathBuf};
use std::process::{Child, Command, Stdio};

/// Waits for its input to close, which the kernel does when this process dies. The second try is
/// for a router that was still writing as it died.
const WATCHER: &str =
    r#"trap '' HUP INT TERM; read -r _; rm -rf -- "$1" || { sleep 1; rm -rf -- "$1"; }"#;

/// A temporary folder that is removed however its process ends.
pub struct Folder {
    path: PathBuf,
    watcher: Child,
}

impl Folder {
    /// Makes one.
    pub fn new() -> io::Result<Self> {
        let folder = tempfile::Builder::new().prefix("oche-lab-").tempdir()?;
        let watcher = Command::new("sh")
            .args(["-c", WATCHER, "oche-lab-cleanup"])
            .arg(folder.path())
            .stdin(Stdio::piped())
            .stdout(Stdio::null())
            .stderr(Stdio::null())
            // So that killing our whole process group spares it.
            .process_group(0)
            .spawn()?;
        Ok(Self { path: folder.keep(), watcher })
    }

    /// Where it is.
    pub fn path(&self) -> &Path {
        &self.path
    }
}

impl Drop for Folder {
    fn drop(&mut self) {
        // Waiting closes its input first.
        let _ = self.watcher.wait();
    }
}
