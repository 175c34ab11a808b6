//! Socket options that no crate wraps.
#![allow(unsafe_code)]

use std::io;
use std::os::fd::{AsRawFd, BorrowedFd};

/// Reads an option that is an array of integers, and returns how many there were.
pub fn read(socket: BorrowedFd<'_>, level: i32, name: i32, words: &mut [u32]) -> io::Result<usize> {
    let mut size = size_of_val(words) as libc::socklen_t;
    // SAFETY: the kernel writes at most `size` bytes to `words`, and any bytes are valid there.
    let status = unsafe {
        libc::getsockopt(socket.as_raw_fd(), level, name, words.as_mut_ptr().cast(), &raw mut size)
    };
    nix::Error::result(status)?;
    Ok(size as usize / size_of::<u32>())
}

/// An option of this many integers, or zeroes if the socket has died.
pub(crate) fn array<const N: usize>(socket: BorrowedFd<'_>, level: i32, name: i32) -> [u32; N] {
    let mut words = [0; N];
    let _ = read(socket, level, name, &mut words);
    words
}
