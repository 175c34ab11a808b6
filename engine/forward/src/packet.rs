//! A packet on its way through the pipeline, and what parsing has learned of it.

use std::ops::Range;

use oche_wire::lp::{Labelled, LinkPacket, Local, Mode};
use oche_wire::{
    AnchorId, Data, Distance, Error, Interest, Label, Name, Packet, SIGNALLING, management,
};

use crate::adjacency::signal;
use crate::frame::{Kind, Stage};
use crate::strategy::next_hops::{NextHop, Scope};
use crate::table::pit::Key;
use crate::{DropReason, Face, Frame, Millis, Peer, Plane, Received, Shared};

/// The size of an encoded implicit digest component.
pub(crate) const DIGEST_COMPONENT: usize = 34;
/// A longer InterestLifetime counts as this, so that no Interest pins state for ever.
pub(crate) const MAX_LIFETIME: Millis = 60 * 60 * 1000;

/// A part of a frame.
#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct Span {
    start: u16,
    end: u16,
}

impl Span {
    /// Where `part`, which was cut from `frame` or is empty, lies in it.
    #[inline]
    pub fn of(part: &[u8], frame: &[u8]) -> Self {
        if part.is_empty() {
            return Self::default();
        }
        let start = part.as_ptr() as usize - frame.as_ptr() as usize;
        Self { start: start as u16, end: (start + part.len()) as u16 }
    }

    #[inline]
    pub fn range(self) -> Range<usize> {
        self.start.into()..self.end.into()
    }
}

/// The fields of an Interest, whether or not it is inside a Nack.
#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct InterestFields {
    pub ends_in_digest: bool,
    pub can_be_prefix: bool,
    pub must_be_fresh: bool,
    pub has_hint: bool,
    pub scope: Scope,
    /// Whether its HopLimit runs out here.
    pub is_on_last_hop: bool,
    /// Whether it is under `/localhop/nfd`.
    pub is_for_hub: bool,
    pub nonce: Option<[u8; 4]>,
    /// This and `hop_limit_at` count from the start of the network packet.
    pub nonce_at: u16,
    pub hop_limit_at: Option<u16>,
    pub lifetime: u32,
}

/// What a packet from an oche router bears.
#[derive(Clone, Copy, Debug)]
pub(crate) struct LabelFields {
    pub label: Label,
    pub mode: Mode,
    pub distance: Distance,
    pub anchor: AnchorId,
}

/// It holds offsets, not borrows, so that the frame can be rewritten.
#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct Parsed {
    pub kind: Kind,
    pub congestion: u8,
    pub local: Local,
    /// Whether it has an Ack or a TxSequence.
    pub is_reliable: bool,
    /// Whether this router is a RAMP relay for it, or it is steered to another.
    pub goes_by_anchor: bool,
    /// Whether the cache had anything under its hash when the burst began, if that was asked.
    pub is_cached: Option<bool>,
    /// The network packet.
    pub packet: Span,
    pub name: Span,
    pub token: Span,
    /// The name's hash, or 0 if that has not been worked out.
    pub hash: u64,
    pub labelled: Option<LabelFields>,
    pub interest: InterestFields,
}

impl Parsed {
    /// Checks a frame that has reached a worker, and returns its name if that is to be looked up.
    /// It fills itself in, because copying it is slow just after it is written.
    #[inline(always)]
    pub fn read<'a>(
        &mut self,
        received: &'a Received,
        face: &Face,
        shared: &Shared,
        worker: usize,
    ) -> Option<Name<'a>> {
        *self = Self::default();
        let packet = received.frame.bytes().get(face.headroom..).unwrap_or_default();
        // Three calls, so that the usual two kinds get copies in which their fields are known.
        let outcome = if let Some(link) = LinkPacket::bare(packet) {
            self.fill(&link, received, face, shared, worker)
        } else if let Some(labelled) = Labelled::parse(packet) {
            self.fill(&labelled.widen(packet), received, face, shared, worker)
        } else {
            LinkPacket::parse(packet).map_err(DropReason::from).and_then(
                #[inline(always)]
                |link| self.fill(&link, received, face, shared, worker),
            )
        };
        outcome.unwrap_or_else(|reason| {
            // A probe of the path may be larger than any network packet.
            let is_probe = face.peer == Peer::Oche && signal::is_signal(packet);
            self.kind = if is_probe { Kind::ForControl } else { Kind::Refused(reason) };
            None
        })
    }

    #[inline(always)]
    fn fill<'a>(
        &mut self,
        link: &LinkPacket<'a>,
        received: &Received,
        face: &Face,
        shared: &Shared,
        worker: usize,
    ) -> Result<Option<Name<'a>>, DropReason> {
        let frame = received.frame.bytes();
        (self.local, self.is_reliable) = (link.transit.local, link.is_reliable);
        if link.payload.is_empty() {
            return Ok(None);
        }
        (self.packet, self.token) =
            (Span::of(link.payload, frame), Span::of(link.header.token, frame));
        self.congestion = link.transit.congestion;
        let is_data = link.payload[0] == Data::KIND as u8 && link.header.nack.is_none();
        if is_data && face.peer != Peer::Oche && link.transit.fragment.is_none() {
            return self.fill_data(Data::unchecked_name(link.payload)?, frame, face, shared);
        }
        let name;
        (self.kind, name) = match link.transit.fragment {
            Some(_) => (Kind::Fragment, Name::ROOT),
            None => open(link, face, received.stage, &mut self.interest)?,
        };
        self.name = Span::of(name.as_bytes(), frame);
        if Name::LOCALHOST.is_prefix_of(name) {
            if face.peer != Peer::App {
                return Err(DropReason::OutOfScope);
            }
            if self.kind == Kind::Interest && management::PREFIX.is_prefix_of(name) {
                self.kind = Kind::ForControl;
            }
        }
        if face.peer != Peer::Oche {
            self.hash = shared.hash(name.as_bytes());
        } else if link.header.tag.is_none() && SIGNALLING.is_prefix_of(name) {
            self.kind = Kind::ForControl;
        } else {
            let plane = shared.settings.plane;
            let fields =
                self.labelled.insert(LabelFields::of(plane, link, self.kind, face, shared)?);
            self.goes_by_anchor = self.kind == Kind::Interest
                && fields.names_anchor(plane)
                && ![AnchorId::UNKNOWN, shared.anchor].contains(&fields.anchor);
        }
        // The worker that owns the name would look it up again.
        let is_here =
            || shared.workers() == 1 || self.hash == 0 || shared.owner(self.hash) == worker;
        let goes_by_name =
            self.kind == Kind::Interest && !self.goes_by_anchor && !self.interest.has_hint;
        Ok((goes_by_name && is_here()).then_some(name))
    }

    /// Data from an ndn face goes nowhere but to the PIT, which checks its name by finding it.
    #[inline]
    fn fill_data<'a>(
        &mut self,
        name: &[u8],
        frame: &[u8],
        face: &Face,
        shared: &Shared,
    ) -> Result<Option<Name<'a>>, DropReason> {
        if face.peer != Peer::App && name.starts_with(Name::LOCALHOST.as_bytes()) {
            return Err(DropReason::OutOfScope);
        }
        (self.kind, self.name, self.hash) = (Kind::Data, Span::of(name, frame), shared.hash(name));
        Ok(None)
    }

    #[inline]
    pub fn mode(&self) -> Mode {
        self.labelled.map_or(Mode::UNICAST, |fields| fields.mode)
    }

    /// The mode in which a unicast Interest leaves by a hop.
    #[inline]
    pub fn onward_mode(&self, (hop, to): NextHop<'_>) -> Mode {
        let is_steered = hop.is_steered || self.goes_by_anchor && self.mode() == Mode::STEERED;
        if is_steered && to.takes_steering() { Mode::STEERED } else { Mode::UNICAST }
    }

    /// The mode of an answer to this Interest.
    pub fn reply_mode(&self) -> Mode {
        if self.mode().is_group() { Mode::GROUP } else { Mode::UNICAST }
    }
}

/// A packet, and the face that it came from.
pub(crate) struct Incoming<'p> {
    pub frame: Frame,
    pub stage: Stage,
    pub parsed: &'p Parsed,
    pub from: &'p Face,
}

impl Incoming<'_> {
    /// For a worker, which will parse it again.
    #[inline]
    pub fn into_received(self, stage: Stage) -> Received {
        Received { frame: self.frame, face: self.from.id, stage }
    }

    /// The network packet.
    #[inline]
    pub fn packet(&self) -> &[u8] {
        &self.frame.bytes()[self.parsed.packet.range()]
    }

    #[inline]
    pub fn token(&self) -> &[u8] {
        &self.frame.bytes()[self.parsed.token.range()]
    }

    /// Its name's components, unchecked.
    #[inline]
    pub fn name_bytes(&self) -> &[u8] {
        &self.frame.bytes()[self.parsed.name.range()]
    }

    pub fn name(&self) -> Name<'_> {
        Name::from_bytes(self.name_bytes()).unwrap_or_default()
    }

    pub fn routed_name(&self) -> Name<'_> {
        Interest::parse(self.packet()).map_or(self.name(), |interest| routed_name(&interest))
    }

    /// The name without an implicit digest, as its Data has it.
    #[inline]
    pub fn data_name(&self) -> &[u8] {
        let name = self.name_bytes();
        &name[..name.len() - if self.parsed.interest.ends_in_digest { DIGEST_COMPONENT } else { 0 }]
    }

    #[inline]
    pub fn name_hash(&self, shared: &Shared) -> u64 {
        if self.parsed.hash != 0 { self.parsed.hash } else { shared.hash(self.name_bytes()) }
    }

    /// The hash that says which worker owns it. An Interest that ends in a digest must wait where
    /// its Data will arrive.
    #[inline]
    pub fn owner_hash(&self, shared: &Shared) -> u64 {
        match self.parsed.interest.ends_in_digest {
            true => shared.hash(self.data_name()),
            false => self.name_hash(shared),
        }
    }

    #[inline(always)]
    pub fn pit_key(&self, shared: &Shared) -> Key<'_> {
        let InterestFields { can_be_prefix, must_be_fresh, .. } = self.parsed.interest;
        let (name, hash) = (self.name_bytes(), self.name_hash(shared));
        Key { name, hash, can_be_prefix, must_be_fresh, group: None }
    }

    /// The clock counts whole milliseconds, and an Interest must not expire early.
    #[inline]
    pub fn expiry(&self, now: Millis) -> Millis {
        now + Millis::from(self.parsed.interest.lifetime) + 1
    }

    /// Lowers the HopLimit of an Interest that is about to leave.
    #[inline]
    pub fn spend_hop(&mut self) {
        if let Some(at) = self.parsed.interest.hop_limit_at {
            self.frame.buffer()[self.parsed.packet.range().start + usize::from(at)] -= 1;
        }
    }
}

/// The name that an Interest is first looked up by.
pub(crate) fn routed_name<'a>(interest: &Interest<'a>) -> Name<'a> {
    interest.delegations().next().unwrap_or(interest.name)
}

/// Checks the network packet in a whole link packet.
#[inline(always)]
fn open<'a>(
    link: &LinkPacket<'a>,
    from: &Face,
    stage: Stage,
    fields: &mut InterestFields,
) -> Result<(Kind, Name<'a>), DropReason> {
    let interest = match (Packet::parse(link.payload)?, link.header.nack) {
        (Packet::Data(data), None) => return Ok((Kind::Data, data.name)),
        (Packet::Data(_), Some(_)) => return Err(DropReason::Malformed),
        (Packet::Interest(interest), _) => interest,
    };
    let hop_limit = interest.hop_limit_at.map(|at| link.payload[at]);
    match link.header.nack {
        None if hop_limit == Some(0) => return Err(DropReason::HopLimit),
        Some(_) if interest.nonce.is_none() => return Err(DropReason::Malformed),
        _ => {}
    }
    // Interests are merged by name, so the name must be true to the parameters.
    let is_unchecked = from.peer != Peer::Oche && stage == Stage::First;
    if !interest.parameters.is_empty() && is_unchecked && !interest.parameters_hold() {
        return Err(DropReason::Malformed);
    }
    let kind = link.header.nack.map_or(Kind::Interest, Kind::Nack);
    *fields = InterestFields::of(&interest, hop_limit, from);
    Ok((kind, interest.name))
}

impl LabelFields {
    #[inline]
    fn of(
        plane: Plane,
        link: &LinkPacket<'_>,
        kind: Kind,
        from: &Face,
        shared: &Shared,
    ) -> Result<Self, DropReason> {
        let (Some(tag), Some(label)) = (link.header.tag, Label::from_token(link.header.token))
        else {
            return Err(DropReason::Unlabelled);
        };
        if tag.plane != plane.code() || tag.mode.0 > Mode::STEERED.0 {
            return Err(DropReason::WrongPlane);
        }
        if !from.is_up() {
            return Err(DropReason::NotNeighbor);
        }
        if kind == Kind::Interest && !tag.mode.is_group() && !shared.labels.accepts(plane, label) {
            return Err(DropReason::OutsideInterval);
        }
        let mut fields = Self { label, mode: tag.mode, distance: tag.distance, anchor: tag.anchor };
        // It goes no further than its anchor, where only local hops are this near.
        if fields.names_anchor(plane) && tag.anchor == shared.anchor {
            fields.distance = tag.distance.min(Distance(1));
        }
        Ok(fields)
    }

    /// Whether an Interest is for its anchor, whichever is nearest to its name.
    #[inline]
    fn names_anchor(&self, plane: Plane) -> bool {
        self.mode == Mode::STEERED || plane == Plane::Ramp && self.mode != Mode::TREE
    }
}

impl InterestFields {
    #[inline]
    pub fn of(interest: &Interest<'_>, hop_limit: Option<u8>, from: &Face) -> Self {
        let is_for_neighbor = Name::LOCALHOP.is_prefix_of(interest.name);
        let has_made_its_hop = is_for_neighbor && from.peer != Peer::App;
        let is_on_last_hop = hop_limit == Some(1);
        let stays_here =
            has_made_its_hop || is_on_last_hop || Name::LOCALHOST.is_prefix_of(interest.name);
        Self {
            ends_in_digest: interest.ends_in_digest,
            can_be_prefix: interest.can_be_prefix,
            must_be_fresh: interest.must_be_fresh,
            has_hint: !interest.hint.is_empty(),
            scope: if stays_here { Scope::AppsOnly } else { Scope::Anywhere },
            is_on_last_hop,
            is_for_hub: is_for_neighbor && management::HUB_PREFIX.is_prefix_of(interest.name),
            nonce: interest.nonce,
            nonce_at: interest.nonce_at as u16,
            hop_limit_at: interest.hop_limit_at.map(|at| at as u16),
            lifetime: interest.lifetime_ms.min(MAX_LIFETIME) as u32,
        }
    }
}

impl From<Error> for DropReason {
    #[inline]
    fn from(error: Error) -> Self {
        match error {
            Error::TooLarge => Self::TooLarge,
            _ => Self::Malformed,
        }
    }
}
