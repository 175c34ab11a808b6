//! Realtime Data Retrieval: the packet by which a producer says which version it serves, as in ndn-tools.

use oche_wire::tlv::{self, Reader};
use oche_wire::{Component, Data, DataBuilder, Name, NameBuf};

/// A cache must not answer for a producer that has changed its mind. Zero would never be fresh, and
/// NFD would not give that to the Interest that asked.
pub(crate) const FRESHNESS_MS: u64 = 1;

/// What a consumer asks for.
pub(crate) fn prefix(name: Name<'_>) -> NameBuf {
    name.to_buf().typed_child(Component::KEYWORD, b"metadata")
}

/// The packet, which is named as the one segment of a version of its own.
pub(crate) fn encode(prefix: Name<'_>, version: u64, object: Name<'_>) -> Vec<u8> {
    let name = prefix.to_buf().numbered_child(Component::VERSION, version);
    let name = name.numbered_child(Component::SEGMENT, 0);
    let (content, freshness_ms) = (&tlv::encode(Name::KIND, object.as_bytes()), Some(FRESHNESS_MS));
    DataBuilder { name: name.as_name(), content, freshness_ms, last_segment: Some(0) }.encode()
}

/// The name that one states.
pub(crate) fn decode<'a>(data: &Data<'a>) -> Option<Name<'a>> {
    let name = Name::from_bytes(Reader::new(data.content).expect(Name::KIND).ok()?.value).ok()?;
    (!name.is_root()).then_some(name)
}

/// Whether a name ends in a version.
pub(crate) fn is_versioned(name: Name<'_>) -> bool {
    name.split_last().is_some_and(|(_, last)| last.kind() == Component::VERSION)
}
