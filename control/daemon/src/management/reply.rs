//! A request, and the packets that can answer it.

use oche_formats::message::CommandId;
use oche_wire::lp::{Header, LinkPacket, Local, NackReason};
use oche_wire::management::{HUB_PREFIX, Parameters, Response};
use oche_wire::{Component, DataBuilder, Interest, MAX_PACKET, Name, NameBuf};

use crate::rib::Record;

/// As in NFD. Libraries ask with MustBeFresh, and some refuse Data that is never fresh.
const FRESHNESS_MS: u64 = 1000;

/// What control is to do about a request.
pub(crate) enum Step {
    /// End it, with this link packet or with none.
    Reply(Option<Vec<u8>>),
    /// Make a change, and send this link packet once the engine forwards by it.
    Change(Record, Vec<u8>),
    /// End it, because no packet can hold the answer.
    TooLarge,
    /// Nothing, until its errand has finished.
    Wait,
}

/// A status code, and what went wrong.
#[derive(Debug)]
pub(super) struct Refusal {
    code: u64,
    text: String,
}

impl Refusal {
    pub fn new(code: u64, text: impl Into<String>) -> Self {
        Self { code, text: text.into() }
    }

    pub fn missing(field: &str) -> Self {
        Self::new(400, format!("the command needs a {field}"))
    }
}

/// The content of a reply that says what took effect.
pub(super) fn success(body: Parameters<'_>) -> Vec<u8> {
    Response { code: 200, text: b"OK", body: Some(body) }.encode()
}

/// An Interest for the management protocol.
#[derive(Clone)]
pub(super) struct Request {
    pub id: CommandId,
    pub name: NameBuf,
    pub can_be_prefix: bool,
    pub lifetime_ms: u64,
    token: Vec<u8>,
    interest: Vec<u8>,
}

impl Request {
    pub fn parse(id: CommandId, packet: &[u8]) -> Option<Self> {
        let link = LinkPacket::parse(packet).ok()?;
        let Interest { name, can_be_prefix, lifetime_ms, .. } =
            Interest::parse(link.payload).ok()?;
        let (token, interest) = (link.header.token.into(), link.payload.into());
        Some(Self { id, name: name.to_buf(), can_be_prefix, lifetime_ms, token, interest })
    }

    pub fn is_remote(&self) -> bool {
        HUB_PREFIX.is_prefix_of(self.name.as_name())
    }

    pub fn answer(&self, content: &[u8]) -> Step {
        self.data(self.name.as_name(), content, None)
    }

    pub fn accept(&self, record: Record, body: Parameters<'_>) -> Step {
        match self.answer(&success(body)) {
            Step::Reply(Some(packet)) => Step::Change(record, packet),
            failure => failure,
        }
    }

    /// The body is there because python-ndn cannot read a response without one.
    pub fn refuse(&self, Refusal { code, text }: &Refusal) -> Step {
        self.answer(
            &Response { code: *code, text: text.as_bytes(), body: Some(Parameters::default()) }
                .encode(),
        )
    }

    pub fn segment(&self, version: &NameBuf, number: u64, content: &[u8], is_last: bool) -> Step {
        let name = version.clone().numbered_child(Component::SEGMENT, number);
        self.data(name.as_name(), content, is_last.then_some(number))
    }

    pub fn nack(&self) -> Step {
        let header = Header { nack: Some(NackReason::NoRoute), ..self.header() };
        Step::Reply(Some(header.wrap(&self.interest)))
    }

    pub fn data(&self, name: Name<'_>, content: &[u8], last_segment: Option<u64>) -> Step {
        let freshness_ms = Some(FRESHNESS_MS);
        let data = DataBuilder { name, content, freshness_ms, last_segment }.encode();
        if data.len() > MAX_PACKET {
            return Step::TooLarge;
        }
        // A neighbour's answer passes the Content Store, which would give it to a replay too.
        let local = if self.is_remote() { Local::NoCache } else { Local::None };
        Step::Reply(Some(self.header().wrap_with(local, &data)))
    }

    fn header(&self) -> Header<'_> {
        Header { token: &self.token, ..Header::default() }
    }
}
