//! The counts that a run keeps.

use std::collections::BTreeMap;

use oche_routing::Time;
use oche_wire::FaceId;
use oche_wire::lp::LinkPacket;

use crate::wires::is_link;
use crate::{Plane, Tables};

#[derive(Default)]
pub(crate) struct Tally {
    pub messages: u64,
    pub bytes: u64,
    pub transmissions: u64,
    /// When a routing payload was last on a link, or a link's ends were last behind the facts.
    pub busy_until: Time,
    /// The last failure or repair.
    pub incident: Option<Time>,
    pub start_up: Time,
    pub recovery: Option<Time>,
    /// Interests that reached a router.
    pub arrivals: u64,
    pub label_lookups: u64,
    pub pending_lookups: u64,
    pub tables: Tables,
    pub drops: BTreeMap<&'static str, u64>,
}

pub(crate) fn is_interest(bytes: &[u8]) -> bool {
    LinkPacket::parse(bytes).is_ok_and(|link| {
        link.header.nack.is_none()
            && link.payload.first() == Some(&(oche_wire::Interest::KIND as u8))
    })
}

impl Tally {
    pub fn drop(&mut self, reason: &'static str, packets: u64) {
        if packets > 0 {
            *self.drops.entry(reason).or_default() += packets;
        }
    }

    pub fn routes_changed(&mut self, now: Time) {
        match self.incident {
            Some(since) => self.recovery = self.recovery.max(Some(now - since)),
            None => self.start_up = now,
        }
    }

    /// Counts a packet that came in by one face and caused packets on others. The forwarder does not
    /// count its lookups of labels and pending names, but they follow from the faces.
    pub fn packet(
        &mut self,
        plane: Plane,
        is_interest: bool,
        from: FaceId,
        to: &[(FaceId, Box<[u8]>)],
    ) {
        let is_relayed = is_link(from) && to.iter().all(|&(face, _)| is_link(face));
        let goes_on = to.iter().any(|&(face, _)| is_link(face) && face != from);
        let has_labels = !matches!(plane, Plane::Ndn | Plane::Sifah);
        self.arrivals += u64::from(is_interest);
        self.label_lookups +=
            u64::from(has_labels && if is_interest { goes_on } else { is_link(from) });
        self.pending_lookups += u64::from(!has_labels || !is_relayed);
    }
}
