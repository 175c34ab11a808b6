//! The short way through a relay, for a plain unicast packet between two like oche faces.
//!
//! It makes every check that [`Summary::of`](crate::summary::Summary::of) does, keeps a fraction of
//! what that learns, and then changes only the label and the tag. It never drops or refuses: a
//! packet that is anything more goes the general way, untouched, and the rules are all there.

use oche_tables::snapshot::Hop;
use oche_wire::lp::{Labelled, Mode, Tag};
use oche_wire::{AnchorId, Distance, Label, Name, Packet};

use crate::frame::Visit;
use crate::link::count;
use crate::next_hop::Chooser;
use crate::pass::Pass;
use crate::summary::{Kind, MAX_LIFETIME, Scope};
use crate::{Face, Frame, Output, Peer, Plane, Predecessor, Received, Shared, tree};

/// How an express packet finds its way on.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Way {
    ByName,
    ByAnchor,
    /// It is Data.
    Back,
}

/// What the first pass keeps of such a packet.
#[derive(Clone, Copy)]
pub(crate) struct Express {
    pub way: Way,
    pub anchor: AnchorId,
    label: Label,
    distance: Distance,
    lifetime: u32,
    /// The sizes of the link packet and the network packet, which end together.
    size: u16,
    payload: u16,
    /// Where its HopLimit is in the network packet, or 0.
    hop_limit_at: u16,
}

impl Express {
    /// Checks a packet, and returns its name too.
    #[inline(always)]
    pub fn of<'a>(
        plane: Plane,
        packet: &'a Received,
        from: &Face,
        shared: &Shared,
    ) -> Option<(Self, Name<'a>)> {
        if from.peer != Peer::Oche || packet.visit != Visit::First || !from.is_up() {
            return None;
        }
        let Labelled { label, tag, payload, size } =
            Labelled::parse(packet.frame.bytes().get(from.headroom..)?)?;
        if tag.plane != plane.on_wire() || tag.mode != Mode::UNICAST {
            return None;
        }
        let (way, name, lifetime, hop_limit_at) = match Packet::parse(payload).ok()? {
            Packet::Data(data) => (Way::Back, data.name, 0, None),
            Packet::Interest(interest) => {
                let way = match plane {
                    Plane::Ramp if tag.anchor == shared.anchor => return None,
                    Plane::Ramp if tag.anchor != AnchorId::UNKNOWN => Way::ByAnchor,
                    _ => Way::ByName,
                };
                let is_plain = (way == Way::ByAnchor || interest.hint.is_empty())
                    && interest.hop_limit_at.is_none_or(|at| payload[at] > 1)
                    && !Name::LOCALHOP.is_prefix_of(interest.name)
                    && shared.labels.accepts(plane, label);
                let lifetime = interest.lifetime_ms.min(MAX_LIFETIME) as u32;
                is_plain.then_some((way, interest.name, lifetime, interest.hop_limit_at))?
            }
        };
        let express = Self {
            way,
            anchor: tag.anchor,
            label,
            distance: tag.distance,
            lifetime,
            size: size as u16,
            payload: payload.len() as u16,
            hop_limit_at: hop_limit_at.unwrap_or(0) as u16,
        };
        (!Name::LOCALHOST.is_prefix_of(name)).then_some((express, name))
    }

    /// Whether it can leave by this face with its header as it is.
    #[inline(always)]
    fn suits(&self, from: &Face, to: &Face) -> bool {
        to.peer == Peer::Oche
            && to.headroom == from.headroom
            && usize::from(self.size) <= to.mtu
            && !to.marker.is_congested()
    }
}

/// Where an express packet goes, and what it then bears.
pub(crate) type Exit<'a> = (&'a Face, Label, Tag);

impl<'a, O: Output> Pass<'a, O> {
    /// The papers' Algorithms 12, 14 and 20, when they end at another oche router.
    #[inline(always)]
    pub fn express_interest(
        &self,
        plane: Plane,
        express: &Express,
        from: &Face,
        ranked: &'a [Hop],
    ) -> Option<Exit<'a>> {
        if tree::is_tree(ranked) || (ranked.len() > 1 && self.shared.settings.spread) {
            return None;
        }
        let (stated, scope) = (Some(express.distance), Scope::Anywhere);
        let (hop, to) =
            Chooser { faces: self.faces, from: from.id, stated, scope }.best(ranked).ok()?;
        let (came, lifetime) = (Some((from, express.label)), express.lifetime.into());
        let label = express.suits(from, to).then(
            #[inline(always)]
            || self.shared.labels.bind(plane, came, (hop, to), self.now, lifetime),
        )??;
        Some((to, label, Tag::interest(plane.on_wire(), hop.distance, hop.anchor)))
    }

    /// Algorithms 10, 15 and 21, likewise.
    #[inline(always)]
    pub fn express_data(&self, plane: Plane, express: &Express, from: &Face) -> Option<Exit<'a>> {
        let Predecessor::Router(face, label) = self.way_back(plane, express.label, from).ok()?
        else {
            return None;
        };
        let to = self.faces.get(face).filter(|to| express.suits(from, to))?;
        Some((to, label, Tag::reply(plane.on_wire())))
    }

    /// Rewrites the packet where it lies, and sends it.
    #[inline(always)]
    pub fn leave(
        &mut self,
        kind: Kind,
        mut frame: Frame,
        express: &Express,
        from: &Face,
        exit: Exit<'_>,
    ) {
        let ((to, label, tag), payload) = (exit, usize::from(express.payload));
        let end = from.headroom + usize::from(express.size);
        Labelled::rewrite(&mut frame.buffer()[from.headroom..], label, tag);
        if express.hop_limit_at != 0 {
            frame.buffer()[end - payload + usize::from(express.hop_limit_at)] -= 1;
        }
        frame.set_length(end);
        count(from.received(self.link.worker), kind, payload);
        count(to.sent(self.link.worker), kind, payload);
        self.link.output.send(to, frame);
    }
}
