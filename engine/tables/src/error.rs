//! Why a table cannot be built or opened.

use oche_wire::MAX_PREFIX;

/// Why routes cannot be compiled.
#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub enum BuildError {
    /// A prefix has this many encoded bytes, which is over [`MAX_PREFIX`].
    #[error("a prefix of {0} bytes is over the limit of {MAX_PREFIX}")]
    PrefixTooLong(usize),
    /// The image could outgrow its 32-bit offsets.
    #[error("the routes may not fit in a table of 4 GiB; split them")]
    TooLarge,
}

/// Why bytes are not a usable image.
#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub enum OpenError {
    /// The magic number is missing.
    #[error("this is not a compiled oche table, or its start is damaged")]
    NotATable,
    /// The image has this format version, which this build does not read.
    #[error("the table has format version {0}, which this build cannot read; compile it again")]
    Version(u32),
    /// The image has this layout id, which this build does not know.
    #[error("the table has layout {0}, which this build cannot read; compile it again")]
    Layout(u8),
    /// The image is shorter or longer than it was written.
    #[error(
        "the table is truncated or damaged: it has {found} bytes, not {expected}; copy or compile it again"
    )]
    Length {
        /// What its header states, or the size of a header if that is cut short.
        expected: u64,
        /// What there is.
        found: u64,
    },
    /// The bytes have changed since they were written.
    #[error("the table is damaged: its checksum is wrong; copy or compile it again")]
    Checksum,
    /// The checksum is right, but the named part makes no sense.
    #[error("the table has a malformed {0}; compile it again")]
    Malformed(&'static str),
    /// The two halves of a snapshot were not published together.
    #[error("the routes were published for another name table")]
    Mismatch,
}
