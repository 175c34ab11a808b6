//! Other people's NDN software, unchanged, against oche.

mod libraries;
mod nfd;
mod nlsr;
mod testbed;

use std::path::Path;
use std::process::{Command, Stdio};

/// A program that uses this forwarder, with a new home in this folder. Two that share a home race
/// to create their key store.
fn client(program: impl AsRef<std::ffi::OsStr>, socket: &Path, folder: &Path) -> Command {
    let home = tempfile::tempdir_in(folder).unwrap().keep();
    let mut command = Command::new(program);
    command.env("NDN_CLIENT_TRANSPORT", format!("unix://{}", socket.display()));
    command.env("HOME", home).stdin(Stdio::null());
    command
}

#[track_caller]
fn assert_says(text: &str, phrases: &[&str]) {
    for phrase in phrases {
        assert!(text.contains(phrase), "`{phrase}` is not in:\n{text}");
    }
}
