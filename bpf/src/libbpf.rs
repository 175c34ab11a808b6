//! What libbpf has and libbpf-rs does not pass on: its messages, and a link in a chosen mode.
#![allow(unsafe_code)]

use std::cell::RefCell;
use std::io;
use std::os::fd::{AsRawFd, BorrowedFd, FromRawFd, OwnedFd};

use libbpf_rs::{PrintLevel, XdpFlags, libbpf_sys};

thread_local! {
    static SAID: RefCell<String> = const { RefCell::new(String::new()) };
}

/// Runs `work`, and returns what libbpf would have printed meanwhile.
pub(crate) fn listen<T>(work: impl FnOnce() -> T) -> (T, String) {
    let hear = |_, text: String| SAID.with_borrow_mut(|said| said.push_str(&text));
    libbpf_rs::set_print(Some((PrintLevel::Warn, hear)));
    SAID.take();
    (work(), SAID.take())
}

/// The last lines of the verifier's log, if libbpf printed one.
pub(crate) fn verifier_log(said: &str, lines: usize) -> Option<String> {
    let (_, rest) = said.split_once("-- BEGIN PROG LOAD LOG --\n")?;
    let (log, _) = rest.split_once("-- END PROG LOAD LOG --")?;
    let all: Vec<_> = log.lines().collect();
    // Most of a long line is the state of the registers.
    let short = |line: &&str| line.chars().take(140).collect::<String>();
    let last: Vec<_> = all[all.len().saturating_sub(lines)..].iter().map(short).collect();
    (!last.is_empty()).then(|| last.join("\n"))
}

/// The text that came with a netlink error.
pub(crate) fn kernel_message(said: &str) -> Option<String> {
    Some(said.split_once("Kernel error message: ")?.1.lines().next()?.into())
}

/// Attaches a program to an interface, for as long as the result is open.
pub(crate) fn link(program: BorrowedFd<'_>, ifindex: u32, mode: XdpFlags) -> io::Result<OwnedFd> {
    let options = libbpf_sys::bpf_link_create_opts {
        sz: size_of::<libbpf_sys::bpf_link_create_opts>() as _,
        flags: mode.bits(),
        ..Default::default()
    };
    let (program, ifindex) = (program.as_raw_fd(), ifindex as i32);
    // SAFETY: libbpf only reads the options, which give their own size.
    match unsafe { libbpf_sys::bpf_link_create(program, ifindex, libbpf_sys::BPF_XDP, &options) } {
        // SAFETY: the descriptor is new, and has no other owner.
        fd @ 0.. => Ok(unsafe { OwnedFd::from_raw_fd(fd) }),
        errno => Err(io::Error::from_raw_os_error(-errno)),
    }
}

/// Keeps what callers need in order to give advice.
pub(crate) fn os_error(error: libbpf_rs::Error) -> io::Error {
    let kind = match error.kind() {
        libbpf_rs::ErrorKind::PermissionDenied => io::ErrorKind::PermissionDenied,
        _ => io::ErrorKind::Other,
    };
    io::Error::new(kind, format!("{error:#}"))
}
