use std::io;
use std::path::PathBuf;

/// Why the engine cannot run. Each message says what to do.
#[derive(Debug, thiserror::Error)]
pub enum Error {
    /// A port or a core cannot be had, or a system call failed.
    #[error(transparent)]
    Port(#[from] oche_port::Error),
    /// Something listens at a Unix socket's path, which this key gives.
    #[error("another forwarder listens at {0}; stop it, or change {1}")]
    SocketTaken(PathBuf, &'static str),
    /// A memif face's socket cannot be used.
    #[error("cannot use the memif socket {0}: {1}")]
    Memif(PathBuf, oche_memif::Error),
    /// The configuration names a group that does not exist.
    #[error("there is no group `{0}`; create it, or change `group` under [apps]")]
    NoGroup(String),
    /// An interface's MTU leaves a face too little.
    #[error("face `{face}` has room for {mtu} bytes and needs {least}; raise its interface's MTU")]
    SmallMtu {
        /// The face.
        face: String,
        /// The room that it has.
        mtu: usize,
        /// The room that it needs.
        least: usize,
    },
    /// A reload names an interface, and the engine has given up the right to open one.
    #[error(
        "the engine has no privileges for AF_XDP; restart the router, with `keep_privileges = true` \
         under [engine] if it is to be given its first interface later"
    )]
    NoPrivileges,
    /// The table of faces is full.
    #[error("there are too many faces; close some, or restart the router")]
    TooManyFaces,
    /// The configuration or the key file is unusable.
    #[error(transparent)]
    File(#[from] oche_formats::text::FileError),
}

/// Says what was being done when a system call failed.
pub(crate) fn failed<E: Into<io::Error>>(action: impl Into<String>) -> impl FnOnce(E) -> Error {
    move |error| oche_port::failed(action)(error).into()
}
