//! The fast path through a relay, for a plain unicast packet between two like oche faces.
//!
//! It never drops or refuses: a packet that is anything more goes the general way, untouched, and
//! the rules are all there. It has no PIT entry, and so no strategy. A property test holds the two ways to the same output.
//!
//! Each step is a loop of its own over the burst. A step is then short enough that the processor
//! works on several packets at once, and what holds for a face is asked once for a run of packets.

use oche_tables::snapshot::Hop;
use oche_wire::lp::{Labelled, Mode, Tag};
use oche_wire::{AnchorId, Distance, FaceId, Label, Name, Packet};

use crate::frame::Stage;
use crate::packet::MAX_LIFETIME;
use crate::strategy::next_hops::{HopFilter, Scope};
use crate::table::fib::Route;
use crate::{Face, FaceTable, Frame, Millis, Peer, Plane, Predecessor, Received, Shared};

/// How a packet finds its way on.
#[derive(Clone, Copy, Default, PartialEq, Eq)]
pub(crate) enum Course {
    /// It is not plain, and has been parsed.
    #[default]
    General,
    /// It seemed to be plain, and has not.
    Diverted,
    ByName,
    ByAnchor,
    /// It is Data.
    Back,
}

/// What is kept of such a packet. The label, distance and anchor are those that it came with until
/// it has an exit, and then those that it leaves with.
#[derive(Clone, Copy, Default)]
pub(crate) struct Note {
    pub course: Course,
    /// Its place among the names that the burst looks up, if it has one. Any packet has this.
    pub lookup: u8,
    pub anchor: AnchorId,
    label: Label,
    distance: Distance,
    lifetime: u32,
    /// The sizes of the link packet and the network packet, which end together.
    size: u16,
    pub payload: u16,
    /// Where its HopLimit is in the network packet, or 0.
    hop_limit_at: u16,
    fields_at: u8,
    pub exit: FaceId,
}

impl Note {
    #[inline]
    pub fn is_interest(&self) -> bool {
        matches!(self.course, Course::ByName | Course::ByAnchor)
    }

    #[inline]
    fn hop(&self) -> Hop {
        Hop::new(self.exit, self.distance, self.anchor)
    }
}

/// The relay, as one run of packets from one face finds it.
pub(crate) struct FastPath<'a, F> {
    pub plane: Plane,
    pub shared: &'a Shared,
    pub faces: &'a FaceTable<F>,
    pub from: &'a Face,
    pub now: Millis,
    pub has_origins: bool,
}

impl<F: AsRef<Face>> FastPath<'_, F> {
    #[inline]
    pub fn is_open(&self) -> bool {
        self.shared.settings.only_relays(self.plane)
            && self.from.peer == Peer::Oche
            && self.from.is_up()
    }

    /// Checks a packet and fills in its note, if it is plain. Returns its name.
    #[inline(always)]
    pub fn check<'p>(&self, packet: &'p Received, note: &mut Note) -> Option<Name<'p>> {
        let Labelled { label, tag, payload, fields_at, size } =
            Labelled::parse(packet.frame.bytes().get(self.from.headroom..)?)?;
        if tag.plane != self.plane.code()
            || tag.mode != Mode::UNICAST
            || packet.stage != Stage::First
        {
            return None;
        }
        if tag.distance == Distance::ZERO {
            // A reply to this router's own consumers would only be parsed again.
            if self.has_origins
                && self.shared.labels.way_back(self.plane, label, self.from)
                    == Some(Predecessor::Origin)
            {
                return None;
            }
            self.shared.labels.prefetch_back(self.plane, label, self.from);
        }
        (note.label, note.distance, note.anchor) = (label, tag.distance, tag.anchor);
        (note.size, note.payload, note.hop_limit_at) = (size as u16, payload.len() as u16, 0);
        note.fields_at = fields_at as u8;
        let name;
        (note.course, name) = match Packet::parse(payload).ok()? {
            Packet::Data(data) => (Course::Back, data.name),
            Packet::Interest(interest) => {
                let course = match self.plane {
                    Plane::Ramp if note.anchor == self.shared.anchor => return None,
                    Plane::Ramp if note.anchor != AnchorId::UNKNOWN => Course::ByAnchor,
                    _ => Course::ByName,
                };
                note.lifetime = interest.lifetime_ms.min(MAX_LIFETIME) as u32;
                note.hop_limit_at = interest.hop_limit_at.unwrap_or(0) as u16;
                let is_plain = (course == Course::ByAnchor || interest.hint.is_empty())
                    && interest.nonce.is_some()
                    && interest.hop_limit_at.is_none_or(|at| payload[at] > 1)
                    && !Name::LOCALHOP.is_prefix_of(interest.name)
                    && self.shared.labels.accepts(self.plane, note.label);
                is_plain.then_some((course, interest.name))?
            }
        };
        (!Name::LOCALHOST.is_prefix_of(name)).then_some(name)
    }

    /// The papers' Algorithms 12, 14 and 20, when they end at another oche router.
    #[inline(always)]
    pub fn lead_on(&self, note: &mut Note, route: Route<'_>) -> Option<()> {
        if route.is_tree() || (route.hops().len() > 1 && self.shared.settings.spread) {
            return None;
        }
        let (stated, scope) = (Some(note.distance), Scope::Anywhere);
        let filter = HopFilter { faces: self.faces, from: self.from.id, stated, scope };
        let (hop, to) = filter.best(route.hops()).ok().filter(|(_, to)| self.suits(note, to))?;
        (note.distance, note.anchor, note.exit) = (hop.distance, hop.anchor, to.id);
        Some(())
    }

    /// Starts fetching the label of an Interest that has an exit.
    #[inline]
    pub fn prefetch_label(&self, note: &Note) {
        self.shared.labels.prefetch_onward(self.plane, (self.from.id, note.label), &note.hop());
    }

    /// Gives an Interest that has an exit its new label.
    #[inline(always)]
    pub fn relabel(&self, note: &mut Note) -> Option<()> {
        let hop = note.hop();
        let (came, next) = (Some((self.from, note.label)), (&hop, self.faces.get(note.exit)?));
        note.label =
            self.shared.labels.bind(self.plane, came, next, self.now, note.lifetime.into())?;
        Some(())
    }

    /// Algorithms 10, 15 and 21, likewise.
    #[inline(always)]
    pub fn lead_back(&self, note: &mut Note) -> Option<()> {
        let Predecessor::Router(face, label) =
            self.shared.labels.way_back(self.plane, note.label, self.from)?
        else {
            return None;
        };
        self.faces.get(face).filter(|to| self.suits(note, to))?;
        let Tag { distance, anchor, .. } = Tag::reply(self.plane);
        (note.label, note.distance, note.anchor, note.exit) = (label, distance, anchor, face);
        Some(())
    }

    /// Whether it can leave by this face with its header as it is.
    #[inline]
    fn suits(&self, note: &Note, to: &Face) -> bool {
        to.peer == Peer::Oche
            && to.headroom == self.from.headroom
            && usize::from(note.size) <= to.mtu()
            && to.is_plain()
    }

    /// Rewrites a packet that has an exit, where it lies.
    #[inline]
    pub fn rewrite(&self, frame: &mut Frame, note: &Note) {
        let (start, tag) =
            (self.from.headroom, Tag::interest(self.plane, note.distance, note.anchor));
        let end = start + usize::from(note.size);
        Labelled::rewrite(
            &mut frame.buffer()[start + usize::from(note.fields_at)..],
            note.label,
            tag,
        );
        if note.hop_limit_at != 0 {
            frame.buffer()[end - usize::from(note.payload - note.hop_limit_at)] -= 1;
        }
        frame.set_length(end);
    }
}
