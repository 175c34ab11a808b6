//! The sockets that peers connect to, and who among them may manage the router.

use std::fs::{self, Permissions};
use std::io;
use std::os::fd::AsFd;
use std::os::unix::fs::{FileTypeExt, PermissionsExt, symlink};
use std::os::unix::net::UnixStream;
use std::path::{Path, PathBuf};

use nix::sys::socket::getsockopt;
use nix::sys::socket::sockopt::PeerCredentials;
use nix::unistd::{Group, geteuid};
use oche_formats::config::{Config, Uri};
use oche_port::sockopt;
use oche_wire::FaceId;
use socket2::Socket;

use super::dial;
use super::quota::User;
use crate::error::{Error, failed};
use crate::face::config::{channels, waits_at};
use crate::shared::inbox::Listener;

/// The most supplementary groups that are read.
const MAX_GROUPS: usize = 1024;

/// The files that the listeners make.
pub(crate) fn socket_files(config: &Config) -> impl Iterator<Item = PathBuf> {
    let all = channels(config).chain(config.faces.iter().filter_map(waits_at).cloned());
    let paths = all.filter_map(|uri| if let Uri::Unix(path) = uri { Some(path) } else { None });
    paths.chain([config.run_dir.app_socket()])
}

/// Opens those where anyone may open a face, and links to the applications' from the run folder.
pub(crate) fn open_channels(config: &Config) -> Result<Vec<Listener>, Error> {
    let listeners =
        channels(config).map(|uri| open(config, uri, None)).collect::<Result<_, _>>()?;
    let link = config.run_dir.app_socket();
    if link.canonicalize().ok() != config.app_socket.canonicalize().ok() {
        let _ = fs::remove_file(&link);
        symlink(&config.app_socket, &link).map_err(failed(format!("make {}", link.display())))?;
    }
    Ok(listeners)
}

pub(crate) fn open(config: &Config, uri: Uri, serves: Option<FaceId>) -> Result<Listener, Error> {
    let key = match &uri {
        _ if serves.is_some() => "a face's `local`",
        Uri::Unix(path) if *path == config.app_socket => "`socket` under [apps]",
        _ => "`listen`",
    };
    let opened = match &uri {
        Uri::Unix(path) if UnixStream::connect(path).is_ok() => {
            return Err(Error::SocketTaken(path.clone(), key));
        }
        // Any user's applications may connect, as with NFD.
        Uri::Unix(path) => listen_at(path, if serves.is_some() { 0o660 } else { 0o666 }),
        _ => dial::listen(&uri),
    };
    Ok(Listener {
        socket: opened.map_err(failed(format!("listen at {uri} ({key})")))?,
        uri,
        serves,
    })
}

fn listen_at(path: &Path, mode: u32) -> io::Result<Socket> {
    let is_leftover = |found: fs::Metadata| {
        found.file_type().is_socket() || (found.is_symlink() && !path.exists())
    };
    if fs::symlink_metadata(path).is_ok_and(is_leftover) {
        fs::remove_file(path)?;
    }
    path.parent().map(fs::create_dir_all).transpose()?;
    let socket = dial::listen(&Uri::Unix(path.into()))?;
    fs::set_permissions(path, Permissions::from_mode(mode))?;
    Ok(socket)
}

/// Root, the router's own user, and the members of `[apps] group`.
pub(crate) struct Admins {
    user: u32,
    group: Option<u32>,
}

impl Admins {
    pub fn find(config: &Config) -> Result<Self, Error> {
        let id = |name: &String| {
            let found = Group::from_name(name).ok().flatten().map(|group| group.gid.as_raw());
            found
                .or(name.parse().ok())
                .ok_or_else(|| Error::NoGroup(name.escape_debug().to_string()))
        };
        Ok(Self { user: geteuid().as_raw(), group: config.app_group.as_ref().map(id).transpose()? })
    }

    /// Who connected this Unix socket.
    pub(super) fn identify(&self, socket: &Socket) -> User {
        let Ok(peer) = getsockopt(socket, PeerCredentials) else { return User::Loopback };
        let is_member = |group| {
            let mut groups = [0u32; MAX_GROUPS];
            let count =
                sockopt::read(socket.as_fd(), libc::SOL_SOCKET, libc::SO_PEERGROUPS, &mut groups);
            peer.gid() == group || groups[..count.unwrap_or(0)].contains(&group)
        };
        match [0, self.user].contains(&peer.uid()) || self.group.is_some_and(is_member) {
            true => User::Admin(peer.uid()),
            false => User::Ordinary(peer.uid()),
        }
    }
}
