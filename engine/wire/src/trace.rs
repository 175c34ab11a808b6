//! The packets of `oche trace`.
//!
//! A probe is an Interest for `NAME/32=oche-trace/RANDOM`. The router at which its HopLimit runs
//! out answers it.

use crate::tlv::{Reader, Sink};
use crate::{Component, Distance, Error, Name, NameBuf};

const KEYWORD: &[u8] = b"oche-trace";
const NEXT: u32 = 128;
const DISTANCE: u32 = 130;

/// The name of a probe. Each needs its own `serial`, so that no cache answers it.
pub fn probe(name: Name<'_>, serial: u64) -> NameBuf {
    name.to_buf().typed_child(Component::KEYWORD, KEYWORD).child(serial.to_be_bytes())
}

/// Whether this is the name of a probe.
pub fn is_probe(name: Name<'_>) -> bool {
    let marker = name.split_last().and_then(|(parent, _)| parent.split_last());
    marker.is_some_and(|(_, last)| (last.kind(), last.value()) == (Component::KEYWORD, KEYWORD))
}

/// Where a router would send the name.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Next {
    /// Nowhere.
    Nowhere = 0,
    /// To another oche router.
    Router = 1,
    /// To an application or another forwarder: this router is the anchor.
    Edge = 2,
    /// Along every branch of a multicast tree.
    Tree = 3,
}

/// The content of an answer.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Answer<'a> {
    /// Who answers.
    pub router: Name<'a>,
    /// Where it would send the name.
    pub next: Next,
    /// How far the anchor is that way.
    pub distance: Distance,
}

impl<'a> Answer<'a> {
    /// Reads the content. What follows the known elements is ignored.
    pub fn parse(content: &'a [u8]) -> Result<Self, Error> {
        let mut fields = Reader::new(content);
        let router = Name::from_bytes(fields.expect(Name::KIND)?.value)?;
        let code = fields.expect(NEXT)?.integer()?;
        let known = [Next::Nowhere, Next::Router, Next::Edge, Next::Tree];
        let next = known.into_iter().find(|&next| next as u64 == code);
        let distance = fields.expect(DISTANCE)?.integer()?.try_into();
        Ok(Self {
            router,
            next: next.ok_or(Error::BadElement(NEXT))?,
            distance: Distance(distance.or(Err(Error::BadElement(DISTANCE)))?),
        })
    }

    /// The content.
    pub fn encode(&self) -> Vec<u8> {
        let mut content = Vec::new();
        content.put_element(Name::KIND, self.router.as_bytes());
        content.put_integer(NEXT, self.next as u64);
        content.put_integer(DISTANCE, self.distance.0.into());
        content
    }
}
