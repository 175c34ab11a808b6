//! Live streams, as `NAME/seq=COUNTER`. Under a group prefix, routers multicast them.
//!
//! Counters start at 0, and a packet with no content ends the stream. `NAME/32=next` tells a
//! receiver that joins late which counter comes next. Every packet says which run of the source it
//! is from, so that a receiver never mixes two.

mod receiver;
mod source;

use oche_wire::{Component, Name, NameBuf};

pub use self::receiver::receive;
pub use self::source::Source;

fn packet_name(stream: Name<'_>, counter: u64) -> NameBuf {
    stream.to_buf().numbered_child(Component::SEQUENCE, counter)
}

fn counter_of(stream: Name<'_>, packet: Name<'_>) -> Option<u64> {
    packet.split_last().filter(|(parent, _)| *parent == stream)?.1.number(Component::SEQUENCE)
}

fn pointer_name(stream: Name<'_>) -> NameBuf {
    stream.to_buf().typed_child(Component::KEYWORD, b"next")
}
