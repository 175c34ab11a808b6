//! NDN v0.3, NDNLPv2 and Ethernet as borrowed views.
//!
//! A view checks its bytes once, when it is made, and never allocates. Builders that return a
//! `Vec` are for applications and signalling, off the packet path.
//!
//! This crate is internal to oche. Only what `oche-tables` re-exports is a stable API.
#![forbid(unsafe_code)]

/// Calls `$take` with each element that a reader has left, and the reader. The usual ones are tried
/// first, in order, so that each gets a copy of `$take` in which its type is a constant.
macro_rules! take_each {
    ($fields:ident, [$($usual:ident),+], $take:expr) => {{
        let mut take = $take;
        $(if let Some(element) = $fields.take_short($usual) {
            take(element, &$fields)?;
        })+
        while !$fields.is_empty() {
            let element = $fields.read()?;
            take(element, &$fields)?;
        }
    }};
}

mod data;
mod error;
pub mod ethernet;
mod ids;
mod interest;
pub mod ip;
pub mod lp;
pub mod management;
mod name;
pub mod signature;
pub mod tlv;
pub mod trace;
mod uri;

pub use data::{Data, DataBuilder};
pub use error::Error;
pub use ids::{AnchorId, Distance, FaceId, Label};
pub use interest::{Interest, InterestBuilder};
pub use name::{Component, Components, Name, NameBuf};
pub use uri::UriError;

/// The largest NDN packet, in bytes.
pub const MAX_PACKET: usize = 8800;

/// The longest routable prefix, in bytes of encoded components.
pub const MAX_PREFIX: usize = 2048;

/// `/localhop/oche`, under which routers signal to their neighbours.
pub const SIGNALLING: Name<'static> = Name::trusted(b"\x08\x08localhop\x08\x04oche");

/// A network-layer packet.
#[derive(Clone, Copy, Debug)]
pub enum Packet<'a> {
    /// A request for Data.
    Interest(Interest<'a>),
    /// Named, signed content.
    Data(Data<'a>),
}

impl<'a> Packet<'a> {
    /// Parses one whole Interest or Data.
    #[inline(always)]
    pub fn parse(bytes: &'a [u8]) -> Result<Self, Error> {
        match bytes.first().copied().map(u32::from) {
            Some(Data::KIND) => Data::parse(bytes).map(Self::Data),
            _ => Interest::parse(bytes).map(Self::Interest),
        }
    }
}

/// Opens an Interest or Data: returns its first element's value, and a reader at the second.
#[inline(always)]
fn open_packet(bytes: &[u8], kind: u32) -> Result<(&[u8], tlv::Reader<'_>), Error> {
    if bytes.len() > MAX_PACKET {
        return Err(Error::TooLarge);
    }
    let mut outer = tlv::Reader::new(bytes);
    let mut fields = tlv::Reader::new(outer.expect(kind)?.value);
    if !outer.is_empty() {
        return Err(Error::BadElement(kind));
    }
    Ok((fields.expect(Name::KIND)?.value, fields))
}
