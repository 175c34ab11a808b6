//! Finding the version that is served under a name.
//!
//! The producer is asked for its metadata packet. One that has none is asked for anything under the
//! name, but only after that: a cache may answer such a question with a version that is long gone.

use std::time::{Duration, Instant};

use oche_wire::{Component, InterestBuilder, Name, NameBuf};

use crate::{Connection, Error, Incoming, metadata};

/// The wait before asking again doubles from the first of these to the second.
const FIRST_WAIT: Duration = Duration::from_millis(200);
const LONGEST_WAIT: Duration = Duration::from_secs(2);
/// How often the metadata alone is asked for.
const METADATA_TRIES: u32 = 2;

/// Returns the name that the segments lie under.
pub(crate) fn discover(
    connection: &mut Connection,
    name: Name<'_>,
    timeout: Duration,
) -> Result<NameBuf, Error> {
    if metadata::is_versioned(name) {
        return Ok(name.to_buf());
    }
    let (wanted, deadline) = (metadata::prefix(name), Instant::now() + timeout);
    let (mut tries, mut wait, mut due) = (0, FIRST_WAIT.min(timeout / 8), Instant::now());
    let (mut has_metadata, mut stranger) = (true, None);
    while Instant::now() < deadline {
        if Instant::now() >= due {
            let asks = [(wanted.as_name(), has_metadata), (name, tries >= METADATA_TRIES)];
            for (name, _) in asks.into_iter().filter(|&(_, is_asked)| is_asked) {
                let (can_be_prefix, must_be_fresh) = (true, true);
                connection.express(InterestBuilder {
                    name,
                    can_be_prefix,
                    must_be_fresh,
                    ..Default::default()
                });
            }
            (tries, due, wait) = (tries + 1, Instant::now() + wait, (2 * wait).min(LONGEST_WAIT));
        }
        match connection.receive(Some(due.min(deadline)))? {
            Some(Incoming::Data(data)) if data.digest_holds() == Some(false) => {
                return Err(Error::BadData(data.name.to_buf(), "does not match its digest"));
            }
            Some(Incoming::Data(data)) => {
                let is_metadata = wanted.as_name().is_prefix_of(data.name);
                let found =
                    if is_metadata { metadata::decode(&data) } else { object_of(data.name, name) };
                match found {
                    Some(object) => return Ok(object.to_buf()),
                    None if is_metadata => (has_metadata, tries) = (false, METADATA_TRIES),
                    None => stranger = Some(data.name.to_buf()),
                }
            }
            Some(Incoming::Nack(interest, reason)) if interest.name == name => {
                return Err(Error::Nacked(name.to_buf(), reason));
            }
            Some(Incoming::Nack(..)) if has_metadata => {
                (has_metadata, tries, due) = (false, METADATA_TRIES, Instant::now());
            }
            _ => {}
        }
    }
    Err(match stranger {
        Some(other) => {
            Error::BadData(other, "is all that came, and is no segment of what was asked for")
        }
        None => Error::Timeout(name.to_buf()),
    })
}

/// What a packet is a segment of, if that is this name or a version of it.
fn object_of<'a>(packet: Name<'a>, name: Name<'_>) -> Option<Name<'a>> {
    let (object, _) = packet.split_last().filter(|(_, last)| last.kind() == Component::SEGMENT)?;
    let unversioned = object.split_last().filter(|_| metadata::is_versioned(object));
    (object == name || unversioned.is_some_and(|(rest, _)| rest == name)).then_some(object)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_a_segment_of_the_name_or_of_its_version_will_do() {
        let name = |uri: &str| uri.parse::<NameBuf>().unwrap();
        let found = |packet| {
            object_of(name(packet).as_name(), name("/a").as_name()).map(|it| it.to_string())
        };
        assert_eq!([found("/a/v=1/seg=4").unwrap(), found("/a/seg=0").unwrap()], ["/a/v=1", "/a"]);
        for other in ["/a/b/v=1/seg=0", "/a/b/seg=0", "/a/v=1/v=2/seg=0", "/a/v=1", "/a/ping/1"] {
            assert_eq!(found(other), None, "{other}");
        }
    }
}
