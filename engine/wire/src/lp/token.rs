//! A PitToken that outlives its packet.

/// The longest PitToken.
pub const MAX_TOKEN: usize = 32;

/// A PitToken or label, copied out of its frame.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[repr(C)]
pub struct Token {
    bytes: [u8; MAX_TOKEN],
    length: usize,
}

impl Token {
    /// Copies the token of a packet that was parsed, and so is not too long.
    #[inline]
    pub fn new(token: &[u8]) -> Self {
        let mut bytes = [0; MAX_TOKEN];
        if !token.is_empty() {
            bytes[..token.len()].copy_from_slice(token);
        }
        Self { bytes, length: token.len() }
    }

    /// Empty if the packet had none.
    #[inline]
    pub fn as_bytes(&self) -> &[u8] {
        &self.bytes[..self.length]
    }
}
