//! The channel between the engine and control: whole messages, with descriptors of shared memory.

use std::fs::{self, File, Permissions};
use std::io::{self, IoSlice, IoSliceMut, Write};
use std::mem::MaybeUninit;
use std::os::fd::{AsFd, BorrowedFd, OwnedFd};
use std::os::unix::fs::PermissionsExt;
use std::path::Path;

use rustix::fs::{MemfdFlags, SealFlags};
use rustix::net::{self, AddressFamily, SocketAddrUnix, SocketFlags, SocketType};
use rustix::net::{RecvAncillaryBuffer, RecvAncillaryMessage, RecvFlags};
use rustix::net::{SendAncillaryBuffer, SendAncillaryMessage, SendFlags};
use serde::Serialize;
use serde::de::DeserializeOwned;

/// Room for a message that holds a packet.
const MAX_MESSAGE: usize = 16 * 1024;
const MAX_FILES: usize = 2;
/// With these seals, memory can never change or shrink under a reader.
const SEALS: SealFlags = SealFlags::WRITE.union(SealFlags::SHRINK).union(SealFlags::GROW);

/// The engine's listening end.
#[derive(Debug)]
pub struct Listener(OwnedFd);

impl Listener {
    /// Listens at a path in a claimed run folder.
    pub fn bind(path: &Path) -> io::Result<Self> {
        let _ = fs::remove_file(path);
        let socket = socket()?;
        net::bind(&socket, &SocketAddrUnix::new(path)?)?;
        fs::set_permissions(path, Permissions::from_mode(0o600))?;
        net::listen(&socket, 4)?;
        Ok(Self(socket))
    }

    /// Waits for a control process.
    pub fn accept(&self) -> io::Result<Channel> {
        Ok(Channel(net::accept_with(&self.0, SocketFlags::CLOEXEC)?))
    }
}

/// One end of the channel. One thread may send while another receives.
#[derive(Debug)]
pub struct Channel(OwnedFd);

impl Channel {
    /// Joins an engine.
    pub fn connect(path: &Path) -> io::Result<Self> {
        let socket = socket()?;
        net::connect(&socket, &SocketAddrUnix::new(path)?)?;
        Ok(Self(socket))
    }

    /// The process at the other end.
    pub fn peer_pid(&self) -> io::Result<u32> {
        let credentials = nix::sys::socket::sockopt::PeerCredentials;
        Ok(nix::sys::socket::getsockopt(&self.0, credentials)?.pid() as u32)
    }

    /// Sends a message with up to two files.
    pub fn send(&self, message: &impl Serialize, files: &[BorrowedFd<'_>]) -> io::Result<()> {
        let bytes = postcard::to_stdvec(message).map_err(io::Error::other)?;
        let mut space = [MaybeUninit::uninit(); rustix::cmsg_space!(ScmRights(MAX_FILES))];
        let mut attached = SendAncillaryBuffer::new(&mut space);
        if !files.is_empty() {
            assert!(attached.push(SendAncillaryMessage::ScmRights(files)), "too many files");
        }
        let parts = [IoSlice::new(&bytes)];
        rustix::io::retry_on_intr(|| {
            net::sendmsg(&self.0, &parts, &mut attached, SendFlags::NOSIGNAL)
        })?;
        Ok(())
    }

    /// Waits for a message and its files. It fails once the other end has closed.
    pub fn receive<T: DeserializeOwned>(&self) -> io::Result<(T, Vec<File>)> {
        let mut bytes = [0; MAX_MESSAGE];
        let mut space = [MaybeUninit::uninit(); rustix::cmsg_space!(ScmRights(MAX_FILES))];
        let mut attached = RecvAncillaryBuffer::new(&mut space);
        let received = rustix::io::retry_on_intr(|| {
            let parts = &mut [IoSliceMut::new(&mut bytes)];
            net::recvmsg(&self.0, parts, &mut attached, RecvFlags::CMSG_CLOEXEC)
        })?;
        if received.bytes == 0 {
            return Err(io::ErrorKind::UnexpectedEof.into());
        }
        let mut files = Vec::new();
        for message in attached.drain() {
            if let RecvAncillaryMessage::ScmRights(descriptors) = message {
                files.extend(descriptors.map(File::from));
            }
        }
        Ok((postcard::from_bytes(&bytes[..received.bytes]).map_err(io::Error::other)?, files))
    }

    /// Ends the channel, and wakes any thread that waits on it.
    pub fn close(&self) {
        let _ = net::shutdown(&self.0, net::Shutdown::Both);
    }
}

fn socket() -> io::Result<OwnedFd> {
    Ok(net::socket_with(AddressFamily::UNIX, SocketType::SEQPACKET, SocketFlags::CLOEXEC, None)?)
}

/// An empty file in memory.
pub fn memory_file(name: &str) -> io::Result<File> {
    Ok(rustix::fs::memfd_create(name, MemfdFlags::CLOEXEC | MemfdFlags::ALLOW_SEALING)?.into())
}

/// Shared memory that holds these bytes for good.
pub fn sealed(name: &str, bytes: &[u8]) -> io::Result<File> {
    let mut file = memory_file(name)?;
    file.write_all(bytes)?;
    rustix::fs::fcntl_add_seals(&file, SEALS)?;
    Ok(file)
}

/// Whether the kernel guarantees that a file's bytes will never change.
pub fn is_sealed(file: impl AsFd) -> bool {
    rustix::fs::fcntl_get_seals(file).is_ok_and(|seals| seals.contains(SEALS))
}

#[cfg(test)]
mod tests {
    use std::os::unix::fs::FileExt;

    use super::*;

    #[test]
    fn a_sealed_file_crosses_the_channel_and_cannot_be_changed() {
        let folder = tempfile::tempdir().unwrap();
        let path = folder.path().join("s");
        let listener = Listener::bind(&path).unwrap();
        let (near, far) = (Channel::connect(&path).unwrap(), listener.accept().unwrap());
        near.send(&"table", &[sealed("t", b"abc").unwrap().as_fd()]).unwrap();
        drop(near);

        let (message, files) = far.receive::<String>().unwrap();
        let mut bytes = [0; 3];
        files[0].read_exact_at(&mut bytes, 0).unwrap();
        assert_eq!((&message[..], &bytes), ("table", b"abc"));
        assert!(is_sealed(&files[0]) && !is_sealed(memory_file("u").unwrap()));
        assert!(files[0].write_at(b"x", 0).is_err() && files[0].set_len(1).is_err());
        assert!(far.receive::<String>().is_err());
    }
}
