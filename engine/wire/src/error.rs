/// Why bytes from the network are not a packet.
#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub enum Error {
    /// An element is longer than what holds it.
    #[error("an element is cut short")]
    Truncated,
    /// A type or length is not in its shortest form, or the type is zero.
    #[error("a type or length is badly encoded")]
    BadNumber,
    /// An element of this type has a length or value that the format forbids.
    #[error("the element of type {0} has a wrong length or value")]
    BadElement(u32),
    /// An element of this type is unknown or misplaced, and may not be skipped.
    #[error("an element of type {0} is not allowed here")]
    Unexpected(u32),
    /// A required element of this type is absent.
    #[error("the element of type {0} is missing")]
    Missing(u32),
    /// The packet is over [`MAX_PACKET`](crate::MAX_PACKET).
    #[error("the packet is over 8,800 bytes")]
    TooLarge,
}
