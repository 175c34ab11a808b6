//! Opening the socket that applications connect to.

use std::fs::{self, Permissions};
use std::io;
use std::os::unix::fs::{FileTypeExt, PermissionsExt, symlink};
use std::os::unix::net::{UnixListener, UnixStream};

use oche_formats::config::Config;

use crate::error::{Error, failed};

/// Listens for any user's applications, as NFD does, and links to the socket from the run folder.
pub(crate) fn listen(config: &Config) -> Result<UnixListener, Error> {
    let path = &config.app_socket;
    if UnixStream::connect(path).is_ok() {
        return Err(Error::SocketTaken(path.clone()));
    }
    let open = || -> io::Result<_> {
        if fs::symlink_metadata(path).is_ok_and(|found| found.file_type().is_socket()) {
            fs::remove_file(path)?;
        }
        path.parent().map(fs::create_dir_all).transpose()?;
        let link = config.run_dir.app_socket();
        let _ = fs::remove_file(&link);
        let listener = UnixListener::bind(path)?;
        fs::set_permissions(path, Permissions::from_mode(0o666))?;
        if !link.exists() {
            symlink(path, link)?;
        }
        Ok(listener)
    };
    open().map_err(failed(format!("listen at {} (`socket` under [apps])", path.display())))
}
