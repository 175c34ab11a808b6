//! The control socket.

use std::fs;
use std::io::{IoSlice, IoSliceMut};
use std::mem::MaybeUninit;
use std::os::fd::{AsFd, BorrowedFd, OwnedFd};
use std::os::unix::ffi::OsStrExt;
use std::os::unix::fs::FileTypeExt;
use std::path::{Path, PathBuf};
use std::time::{Duration, Instant};

use rustix::event::{PollFd, PollFlags, Timespec, poll};
use rustix::io::{Errno, retry_on_intr};
use rustix::net::{
    self, AddressFamily, RecvAncillaryBuffer, RecvAncillaryMessage, RecvFlags, SendAncillaryBuffer,
    SendAncillaryMessage, SendFlags, SocketAddrUnix, SocketFlags, SocketType,
};

use crate::Error;
use crate::message::{Message, SIZE};

/// A whole handshake must take no longer, so that a silent client cannot keep others out.
const HANDSHAKE_TIME: Duration = Duration::from_secs(5);
const FLAGS: SocketFlags = SocketFlags::CLOEXEC.union(SocketFlags::NONBLOCK);

pub(crate) fn address(path: &Path) -> Result<SocketAddrUnix, Error> {
    let address = match path.as_os_str().as_bytes() {
        [b'@', name @ ..] => SocketAddrUnix::new_abstract_name(name),
        _ => SocketAddrUnix::new(path),
    };
    address.map_err(|_| Error::Settings("a socket's path has at most 107 bytes"))
}

fn socket() -> Result<OwnedFd, Errno> {
    net::socket_with(AddressFamily::UNIX, SocketType::SEQPACKET, FLAGS, None)
}

/// Waits until one of the descriptors is readable, or the time is up. Returns which are.
pub(crate) fn wait(fds: &[BorrowedFd<'_>], time: Duration) -> Vec<bool> {
    let mut fds: Vec<_> = fds.iter().map(|fd| PollFd::new(fd, PollFlags::IN)).collect();
    let _ = retry_on_intr(|| poll(&mut fds, Timespec::try_from(time).ok().as_ref()));
    fds.iter().map(|fd| !fd.revents().is_empty()).collect()
}

/// A server's socket. Its file goes with it.
pub(crate) struct ControlListener {
    socket: OwnedFd,
    file: Option<PathBuf>,
}

impl ControlListener {
    /// Replaces a socket that a dead server left, and nothing else.
    pub fn bind(path: &Path) -> Result<Self, Error> {
        let (address, listener) = (address(path)?, socket()?);
        let file = address.abstract_name().is_none().then(|| path.to_owned());
        let is_socket = fs::symlink_metadata(path).is_ok_and(|file| file.file_type().is_socket());
        if file.is_some()
            && is_socket
            && net::connect(socket()?, &address) == Err(Errno::CONNREFUSED)
        {
            fs::remove_file(path)?;
        }
        match net::bind(&listener, &address) {
            Err(Errno::ADDRINUSE) => return Err(Error::Taken),
            outcome => outcome?,
        }
        net::listen(&listener, 8)?;
        Ok(Self { socket: listener, file })
    }

    pub fn accept(&self) -> Result<Channel, Error> {
        Ok(Channel::new(net::accept_with(&self.socket, FLAGS)?))
    }

    pub fn fd(&self) -> BorrowedFd<'_> {
        self.socket.as_fd()
    }
}

impl Drop for ControlListener {
    fn drop(&mut self) {
        self.file.iter().for_each(|file| _ = fs::remove_file(file));
    }
}

/// One connection.
pub(crate) struct Channel {
    socket: OwnedFd,
    deadline: Instant,
}

impl Channel {
    fn new(socket: OwnedFd) -> Self {
        Self { socket, deadline: Instant::now() + HANDSHAKE_TIME }
    }

    pub fn connect(path: &Path) -> Result<Self, Error> {
        let socket = socket()?;
        net::connect(&socket, &address(path)?)?;
        Ok(Self::new(socket))
    }

    pub fn fd(&self) -> BorrowedFd<'_> {
        self.socket.as_fd()
    }

    pub fn send(&self, message: &Message, file: Option<BorrowedFd<'_>>) -> Result<(), Error> {
        let mut space = [MaybeUninit::uninit(); rustix::cmsg_space!(ScmRights(1))];
        let mut control = SendAncillaryBuffer::new(&mut space);
        if file.is_some() {
            control.push(SendAncillaryMessage::ScmRights(file.as_slice()));
        }
        let bytes = message.encode();
        net::sendmsg(&self.socket, &[IoSlice::new(&bytes)], &mut control, SendFlags::NOSIGNAL)?;
        Ok(())
    }

    /// The next message and its descriptor. It waits only while the handshake's time lasts.
    pub fn receive(&self) -> Result<(Message, Option<OwnedFd>), Error> {
        if wait(&[self.fd()], self.deadline.saturating_duration_since(Instant::now())) != [true] {
            return Err(Error::Violation("did not finish its handshake in time"));
        }
        let mut space = [MaybeUninit::uninit(); rustix::cmsg_space!(ScmRights(1))];
        let (mut control, mut bytes) = (RecvAncillaryBuffer::new(&mut space), [0; SIZE]);
        let flags = RecvFlags::CMSG_CLOEXEC | RecvFlags::TRUNC;
        let received =
            net::recvmsg(&self.socket, &mut [IoSliceMut::new(&mut bytes)], &mut control, flags);
        let file = control.drain().find_map(|item| match item {
            RecvAncillaryMessage::ScmRights(mut files) => files.next(),
            _ => None,
        });
        match received.map(|received| received.bytes) {
            Ok(0) | Err(Errno::CONNRESET) => Err(Error::Gone),
            Ok(SIZE) => match Message::parse(&bytes)? {
                Message::Disconnect(reason) => Err(Error::Disconnected(reason)),
                message => Ok((message, file)),
            },
            Ok(_) => Err(Error::Violation("sent a message of the wrong size")),
            Err(error) => Err(error.into()),
        }
    }

    /// Tells the peer why the connection ends, unless it ended it.
    pub fn close(&self, cause: &Error) {
        if !matches!(cause, Error::Gone | Error::Disconnected(_)) {
            let _ = self.send(&Message::Disconnect(cause.to_string()), None);
        }
    }
}
