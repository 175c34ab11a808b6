use std::fs::{self, DirBuilder, File, Permissions, TryLockError};
use std::io;
use std::os::unix::fs::{DirBuilderExt, OpenOptionsExt, PermissionsExt};
use std::os::unix::net::UnixListener;
use std::path::{Path, PathBuf};
use std::time::{Duration, Instant};

/// A process that was killed keeps its claim until the kernel has closed its files.
const RELEASE_TIME: Duration = Duration::from_secs(2);

/// The folder that holds one running router's sockets.
#[derive(Clone, Debug)]
pub struct RunDir(PathBuf);

impl RunDir {
    /// Where it is unless the configuration says otherwise.
    pub const DEFAULT: &str = "/run/oche";

    /// The run folder at this path.
    pub fn new(path: impl Into<PathBuf>) -> Self {
        Self(path.into())
    }

    /// The folder itself.
    pub fn path(&self) -> &Path {
        &self.0
    }

    /// Where the engine answers commands.
    pub fn engine_socket(&self) -> PathBuf {
        self.0.join("engine.sock")
    }

    /// Where control answers commands. No other name here is longer.
    pub fn control_socket(&self) -> PathBuf {
        self.0.join("control.sock")
    }

    /// Where control joins the engine.
    pub fn channel_socket(&self) -> PathBuf {
        self.0.join("channel.sock")
    }

    /// The applications' socket, or a link to it.
    pub fn app_socket(&self) -> PathBuf {
        self.0.join("apps.sock")
    }

    /// Control's record of static routes and registrations.
    pub fn journal(&self) -> PathBuf {
        self.0.join("journal")
    }

    /// Creates the folder if need be, and claims it for the one process with this role. The claim
    /// ends when the file is closed, so a crash leaves nothing to clean up.
    pub fn claim(&self, role: &str) -> io::Result<File> {
        if let Some(parent) = self.0.parent() {
            fs::create_dir_all(parent)?;
        }
        DirBuilder::new().recursive(true).mode(0o700).create(&self.0)?;
        let lock = File::options()
            .append(true)
            .create(true)
            .mode(0o600)
            .open(self.0.join(format!("{role}.lock")))?;
        let deadline = Instant::now() + RELEASE_TIME;
        loop {
            match lock.try_lock() {
                Ok(()) => return Ok(lock),
                Err(TryLockError::Error(error)) => return Err(error),
                Err(TryLockError::WouldBlock) if Instant::now() < deadline => {
                    std::thread::sleep(Duration::from_millis(10));
                }
                Err(TryLockError::WouldBlock) => {
                    let cause = format!("another {role} process is running there");
                    return Err(io::Error::other(cause));
                }
            }
        }
    }

    /// Listens at one of the folder's paths, for its owner only. Call it after [`Self::claim`],
    /// because it replaces whatever socket is there.
    pub fn listen(path: &Path) -> io::Result<UnixListener> {
        let _ = fs::remove_file(path);
        let listener = UnixListener::bind(path)?;
        fs::set_permissions(path, Permissions::from_mode(0o600))?;
        Ok(listener)
    }
}
