//! Multicast: one source's numbered packets reach many receivers, crossing each link once.
//!
//! These are the thesis's Algorithms 17 to 19, on every plane. Interests build the tree, and a
//! packet's counter is the sequence number that ends its name. All of a group's state, and its
//! cached packets, lie with one worker. Relays cache them too: they know that they were asked for.

mod state;
mod table;

use std::sync::atomic::Ordering::Relaxed;

use oche_tables::snapshot::Hop;
use oche_wire::lp::Mode;
use oche_wire::{Component, Name};

pub use self::state::GroupState;
pub(crate) use self::table::Groups;
use crate::frame::Visit;
use crate::link::Outgoing;
use crate::pass::{Pass, spend_hop};
use crate::pending::{QUIET, Token, Upstream};
use crate::summary::{Kind, Summary};
use crate::{DropReason, Face, Frame, Millis, Output, Peer, Received};

/// Between routers the name says all, so every packet of a group bears this label.
const NO_LABEL: [u8; 6] = [0; 6];

/// One packet of a group.
#[derive(Clone, Copy)]
pub(crate) struct Numbered {
    /// The size and the hash of the group's name.
    length: usize,
    hash: u64,
    counter: u64,
}

impl Numbered {
    fn group<'f>(&self, frame: &'f Frame, summary: &Summary) -> Name<'f> {
        Name::from_bytes(&frame.bytes()[summary.name.range()][..self.length]).unwrap_or_default()
    }
}

impl<'a, O: Output> Pass<'a, O> {
    fn numbered(&self, name: Name<'_>) -> Option<Numbered> {
        let (group, last) = name.split_last()?;
        let counter = last.number(Component::SEQUENCE)?;
        // A number has several encodings, and a counter must stand for one name.
        let is_shortest = last.value().len() == oche_wire::tlv::integer_size(counter);
        let (length, hash) = (group.as_bytes().len(), self.shared.hash(group.as_bytes()));
        is_shortest.then_some(Numbered { length, hash, counter })
    }

    /// The group's packet that an Interest asks for, if it does, and whether it joins for more.
    #[inline(always)]
    pub fn group_asked_for(
        &self,
        packet: &Received,
        summary: &Summary,
    ) -> Option<(Numbered, Mode)> {
        let settings = &self.shared.settings;
        let mode = match summary.swap {
            Some(swap) => Some(swap.mode).filter(|mode| mode.is_group())?,
            None if settings.groups.is_empty() && settings.push_groups.is_empty() => return None,
            None => {
                let name = &packet.frame.bytes()[summary.name.range()];
                let lists = [(&settings.push_groups, Mode::PUSH), (&settings.groups, Mode::GROUP)];
                let has = |list: &[oche_wire::NameBuf]| {
                    list.iter().any(|p| name.starts_with(p.as_name().as_bytes()))
                };
                lists.into_iter().find(|(list, _)| has(list))?.1
            }
        };
        let is_plain = !summary.request.can_be_prefix && !summary.request.has_hint;
        Some((self.numbered(summary.name(&packet.frame)).filter(|_| is_plain)?, mode))
    }

    #[inline(never)]
    pub fn group_interest(
        &mut self,
        packet: Received,
        summary: &Summary,
        from: &Face,
        ranked: Option<&'a [Hop]>,
        numbered: Numbered,
        mode: Mode,
    ) {
        let Some(packet) = self.steer(packet, numbered.hash) else { return };
        let Some(mut packet) = self.ask_cache(packet, summary, from) else { return };
        let ranked = ranked.unwrap_or_else(|| self.look_up(summary.name(&packet.frame)));
        // One way for the whole group, so that its Interests meet.
        let group = numbered.group(&packet.frame, summary).as_bytes();
        let (hop, to) = match self.choose(self.chooser(summary, from), ranked, group) {
            Ok(next) => next,
            Err(reason) => return self.park(packet, summary, from, reason),
        };
        match self.join_group(&packet.frame, summary, from, hop, numbered, mode) {
            Ok(true) => {
                spend_hop(&mut packet.frame, summary);
                let label = (to.peer == Peer::Oche).then_some(&NO_LABEL);
                let out = Outgoing::interest(self.plane(), hop, label, summary.congestion);
                self.link.send(to, out.in_mode(mode), packet.frame, summary.packet.range());
            }
            Ok(false) => self.link.output.release(packet.frame),
            Err(reason) => self.refuse(packet.frame, summary, from, reason),
        }
    }

    /// Notes a member and what it wants, and says whether to ask the source for it.
    fn join_group(
        &mut self,
        frame: &Frame,
        summary: &Summary,
        from: &Face,
        hop: &Hop,
        numbered: Numbered,
        mode: Mode,
    ) -> Result<bool, DropReason> {
        let (now, chooser, Numbered { hash, counter, .. }) =
            (self.now, self.chooser(summary, from), numbered);
        let (lifetime, nonce) =
            (Millis::from(summary.request.lifetime), summary.request.nonce.unwrap_or_default());
        let expires = now + lifetime + 1;
        // Twice the lifetime, so that a receiver's router need not pass on every Interest.
        let pushed_until = if mode == Mode::PUSH { expires + lifetime } else { 0 };
        let group = self.shard.groups.open(
            numbered.group(frame, summary),
            hash,
            from.id,
            &self.shared.groups,
        )?;
        let member = group.join(from.id, expires, pushed_until)?;
        let ticket = (from.peer != Peer::Oche)
            .then(|| (Token::new(&frame.bytes()[summary.token.range()]), nonce));
        let (last, mut upstream) = (group.asked(counter).copied(), Upstream::new(hop, nonce, now));
        let is_new = group.want((member, counter), ticket, (upstream, expires))?;
        match last.filter(|last| {
            last.upstream.face == hop.face && chooser.is_nearer(last.upstream.distance)
        }) {
            // A later member waits behind the first, unless that would soon leave it with nothing.
            Some(last) if is_new && last.expires >= now + lifetime / 2 => return Ok(false),
            Some(last) if !is_new && last.upstream.is_quiet(now) => {
                return Err(DropReason::RetransmittedTooSoon);
            }
            Some(last) => upstream.quiet = (2 * last.upstream.quiet).min(QUIET.end),
            None => {
                let will_be_pushed = group.upstream == Some(hop.face)
                    && group.pushed_until >= expires
                    && group.newest.is_some_and(|newest| counter > newest);
                if will_be_pushed && mode == Mode::PUSH && ticket.is_some() {
                    return Ok(false);
                }
            }
        }
        if let Some(asked) = group.asked(counter) {
            (asked.upstream, asked.expires) = (upstream, asked.expires.max(expires));
        }
        let still_pushed = if group.upstream == Some(hop.face) { group.pushed_until } else { 0 };
        (group.upstream, group.pushed_until) = (Some(hop.face), still_pushed.max(pushed_until));
        Ok(true)
    }

    /// Data or a Nack that no label leads anywhere: a group's, or else the pending table's.
    #[inline(always)]
    pub fn unlabelled_reply(&mut self, packet: Received, summary: &Summary, from: &Face) {
        let may_be_groups = self.shared.groups.load(Relaxed) > 0
            && matches!(packet.visit, Visit::First | Visit::Again);
        match may_be_groups || summary.swap.is_some() {
            true => self.group_reply(packet, summary, from),
            false => self.edge_reply(packet, summary, from),
        }
    }

    #[inline(never)]
    fn group_reply(&mut self, mut packet: Received, summary: &Summary, from: &Face) {
        let mut was_wanted = false;
        if let Some(numbered) = self.numbered(summary.name(&packet.frame)) {
            let Some(here) = self.steer(packet, numbered.hash) else { return };
            packet = here;
            was_wanted = self.deliver(&mut packet.frame, summary, from, numbered);
        }
        match (from.peer, summary.kind) {
            (Peer::Oche, _) | (_, Kind::Nack(_)) if was_wanted => {
                self.link.output.release(packet.frame)
            }
            (Peer::Oche, Kind::Data) => self.link.drop(packet.frame, DropReason::UnsolicitedData),
            (Peer::Oche, _) => self.link.drop(packet.frame, DropReason::UnsolicitedNack),
            // A source cannot tell a group's Interests from others, which may wait for this too.
            _ => {
                let visit = if was_wanted { Visit::Last } else { Visit::Probed };
                self.edge_reply(Received { visit, ..packet }, summary, from);
            }
        }
    }

    /// Copies a reply to the members that want it, and says whether any did. It must come from
    /// where it was asked for, and is pushed only once.
    fn deliver(
        &mut self,
        frame: &mut Frame,
        summary: &Summary,
        from: &Face,
        numbered: Numbered,
    ) -> bool {
        let (plane, faces, now, counter) = (self.plane(), self.faces, self.now, numbered.counter);
        let Some(group) = self.shard.groups.find(numbered.group(frame, summary), numbered.hash)
        else {
            return false;
        };
        let is_data = summary.kind == Kind::Data;
        let was_asked = group.asked(counter).is_some_and(|asked| {
            asked.upstream.face == from.id
                && (is_data
                    || Some(asked.upstream.nonce) == summary.request.nonce
                    || from.peer == Peer::Oche)
        });
        let is_pushed = is_data && group.upstream == Some(from.id) && now < group.pushed_until;
        if !was_asked && !is_pushed {
            return false;
        }
        let is_news = is_data && group.pass(counter, was_asked);
        let (packet, mut was_wanted) = (&mut frame.buffer()[summary.packet.range()], false);
        group.settle(counter, is_news.then_some(now), |face, ticket| {
            let Some(to) = faces.get(face).filter(|to| to.id != from.id) else { return };
            let unasked =
                if to.peer == Peer::Oche { Token::new(&NO_LABEL) } else { Token::default() };
            if let Some((_, nonce)) = ticket.filter(|_| !is_data) {
                packet[summary.request.nonce_at.into()..][..4].copy_from_slice(&nonce);
            }
            let token = ticket.map_or(unasked, |(token, _)| token);
            let out =
                Outgoing::reply(plane, to, token.as_bytes(), summary.kind, summary.congestion);
            self.link.send_copy(to, out.in_mode(Mode::GROUP), packet);
            was_wanted = true;
        });
        if is_data && was_wanted {
            self.admit(frame, summary, summary.name_hash(frame, self.shared));
        }
        was_wanted
    }

    pub fn sweep_groups(&mut self) {
        self.shard.groups.sweep(self.now, self.faces, &self.shared.groups);
        if let Ok(mut states) = self.shared.workers[self.link.worker].groups.try_lock() {
            states.clear();
            states.extend(self.shard.groups.states(self.now));
        }
    }
}
