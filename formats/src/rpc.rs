//! One request and one answer over a Unix socket: how commands talk to a running router.

use std::io::{self, Read, Write};
use std::os::unix::net::{UnixListener, UnixStream};
use std::path::{Path, PathBuf};
use std::thread;
use std::time::Duration;

use serde::Serialize;
use serde::de::DeserializeOwned;

/// Starts every message. These formats are internal, so both ends must be of one version.
const GREETING: &str = concat!("oche ", env!("CARGO_PKG_VERSION"), "\n");
/// Room for a table of tens of millions of routes.
const MAX_MESSAGE: usize = 1 << 31;
/// How long a process waits for a command to speak or to listen.
const PATIENCE: Duration = Duration::from_secs(30);

/// Why a request got no answer.
#[derive(Debug, thiserror::Error)]
pub enum Error {
    /// Nothing listens there.
    #[error(
        "no router answers at {0}; start one with `oche run`, or give its folder with --run-dir"
    )]
    NotRunning(PathBuf),
    /// The socket belongs to another user.
    #[error("no permission to use {0}; run this as the user that runs the router")]
    Denied(PathBuf),
    /// The process is stopped or busy.
    #[error("the process at {0} did not answer in time")]
    Silent(PathBuf),
    /// The exchange broke off.
    #[error("the exchange with {0} failed: {1}")]
    Broken(PathBuf, io::Error),
    /// The router refused the request, and says why.
    #[error("{0}")]
    Refused(String),
}

/// An encoded answer, or the reason for a refusal.
pub type Answer = Result<Vec<u8>, String>;

/// Encodes an answer.
pub fn answer(value: &impl Serialize) -> Answer {
    postcard::to_stdvec(value).map_err(|error| error.to_string())
}

/// Sends a request, and waits this long for its answer.
pub fn call<T: DeserializeOwned>(
    socket: &Path,
    request: &impl Serialize,
    timeout: Duration,
) -> Result<T, Error> {
    let exchange = || {
        let mut stream = UnixStream::connect(socket)?;
        set_timeout(&stream, timeout)?;
        write(&mut stream, request)?;
        read::<Answer>(&mut stream)
    };
    let answer = exchange().map_err(|error| match error.kind() {
        io::ErrorKind::NotFound | io::ErrorKind::ConnectionRefused => {
            Error::NotRunning(socket.into())
        }
        io::ErrorKind::PermissionDenied => Error::Denied(socket.into()),
        io::ErrorKind::WouldBlock => Error::Silent(socket.into()),
        _ => Error::Broken(socket.into(), error),
    })?;
    postcard::from_bytes(&answer.map_err(Error::Refused)?)
        .map_err(|error| Error::Broken(socket.into(), io::Error::other(error)))
}

/// Answers requests for ever, each on a thread of its own so that a stalled one holds no other up.
pub fn serve<R: DeserializeOwned>(listener: &UnixListener, handle: impl Fn(R) -> Answer + Sync) {
    thread::scope(|scope| {
        for stream in listener.incoming() {
            let Ok(mut stream) = stream else {
                // Out of descriptors, most likely; do not spin.
                thread::sleep(Duration::from_millis(100));
                continue;
            };
            let handle = &handle;
            let _ = thread::Builder::new().spawn_scoped(scope, move || {
                set_timeout(&stream, PATIENCE)?;
                let answer = read(&mut stream).map_err(|error| error.to_string()).and_then(handle);
                write(&mut stream, &answer)
            });
        }
    });
}

fn set_timeout(stream: &UnixStream, timeout: Duration) -> io::Result<()> {
    stream.set_read_timeout(Some(timeout))?;
    stream.set_write_timeout(Some(timeout))
}

fn write(stream: &mut UnixStream, value: &impl Serialize) -> io::Result<()> {
    let body = postcard::to_stdvec(value).map_err(io::Error::other)?;
    if body.len() > MAX_MESSAGE {
        return Err(io::Error::other("the message is over 2 GiB"));
    }
    stream.write_all(&[GREETING.as_bytes(), &(body.len() as u32).to_le_bytes()].concat())?;
    stream.write_all(&body)
}

fn read<T: DeserializeOwned>(stream: &mut UnixStream) -> io::Result<T> {
    let (mut greeting, mut length) = ([0; GREETING.len()], [0; 4]);
    stream.read_exact(&mut greeting)?;
    if greeting != GREETING.as_bytes() {
        return Err(io::Error::other("the router is another version of oche; restart it"));
    }
    stream.read_exact(&mut length)?;
    let mut body = Vec::new();
    stream.take(u32::from_le_bytes(length).into()).read_to_end(&mut body)?;
    postcard::from_bytes(&body).map_err(io::Error::other)
}
