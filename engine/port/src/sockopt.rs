//! Socket options that no crate wraps.
#![allow(unsafe_code)]

use std::io;
use std::os::fd::{AsRawFd, BorrowedFd};

/// The integers that options are made of. Any bytes are a valid one.
pub trait Word: Copy + Default {}
impl Word for u32 {}
impl Word for u64 {}

/// Reads an option that is an array of integers, and returns how many there were.
pub fn read<T: Word>(
    socket: BorrowedFd<'_>,
    level: i32,
    name: i32,
    words: &mut [T],
) -> io::Result<usize> {
    let mut size = size_of_val(words) as libc::socklen_t;
    // SAFETY: the kernel writes at most `size` bytes to `words`, and any bytes are valid there.
    let status = unsafe {
        libc::getsockopt(socket.as_raw_fd(), level, name, words.as_mut_ptr().cast(), &raw mut size)
    };
    nix::Error::result(status)?;
    Ok(size as usize / size_of::<T>())
}

/// An option of this many integers, or zeroes if the socket has died.
pub fn array<T: Word, const N: usize>(socket: BorrowedFd<'_>, level: i32, name: i32) -> [T; N] {
    let mut words = [T::default(); N];
    let _ = read(socket, level, name, &mut words);
    words
}
