//! Multicast: one source's numbered packets reach many receivers, crossing each link once.
//!
//! These are the thesis's Algorithms 17 to 19, on every plane. Interests build the tree, and a
//! packet's counter is the sequence number that ends its name. All of a group's state, and its
//! cached packets, lie with one worker. Relays cache them too: they know that they were asked for.

use std::sync::atomic::Ordering::Relaxed;

use oche_tables::snapshot::Hop;
use oche_wire::lp::Mode;
use oche_wire::{Component, Name};

use crate::frame::Stage;
use crate::link::Outgoing;
use crate::packet::{Kind, Parsed};
use crate::pipeline::{Pipeline, spend_hop};
use crate::table::pit::{OutRecord, SUPPRESSION, Token};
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
    fn group<'f>(&self, frame: &'f Frame, parsed: &Parsed) -> Name<'f> {
        Name::from_bytes(&frame.bytes()[parsed.name.range()][..self.length]).unwrap_or_default()
    }
}

impl<'a, O: Output> Pipeline<'a, O> {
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
    pub fn group_asked_for(&self, packet: &Received, parsed: &Parsed) -> Option<(Numbered, Mode)> {
        let settings = &self.shared.settings;
        let mode = match parsed.swap {
            Some(swap) => Some(swap.mode).filter(|mode| mode.is_group())?,
            None if settings.groups.is_empty() && settings.push_groups.is_empty() => return None,
            None => {
                let name = &packet.frame.bytes()[parsed.name.range()];
                let lists = [(&settings.push_groups, Mode::PUSH), (&settings.groups, Mode::GROUP)];
                let has = |list: &[oche_wire::NameBuf]| {
                    list.iter().any(|p| name.starts_with(p.as_name().as_bytes()))
                };
                lists.into_iter().find(|(list, _)| has(list))?.1
            }
        };
        let is_plain = !parsed.request.can_be_prefix && !parsed.request.has_hint;
        Some((self.numbered(parsed.name(&packet.frame)).filter(|_| is_plain)?, mode))
    }

    #[inline(never)]
    pub fn group_interest(
        &mut self,
        packet: Received,
        parsed: &Parsed,
        from: &Face,
        ranked: Option<&'a [Hop]>,
        numbered: Numbered,
        mode: Mode,
    ) {
        let Some(packet) = self.steer(packet, numbered.hash) else { return };
        let Some(mut packet) = self.ask_cache(packet, parsed, from) else { return };
        let ranked = ranked.unwrap_or_else(|| self.look_up(parsed.name(&packet.frame)));
        // One way for the whole group, so that its Interests meet.
        let group = numbered.group(&packet.frame, parsed).as_bytes();
        let (hop, to) = match self.choose(self.chooser(parsed, from), ranked, group) {
            Ok(next) => next,
            Err(reason) => return self.park(packet, parsed, from, reason),
        };
        match self.join_group(&packet.frame, parsed, from, hop, numbered, mode) {
            Ok(true) => {
                spend_hop(&mut packet.frame, parsed);
                let label = (to.peer == Peer::Oche).then_some(&NO_LABEL);
                let out = Outgoing::interest(self.plane(), hop, label, parsed.congestion);
                self.link.send(to, out.in_mode(mode), packet.frame, parsed.packet.range());
            }
            Ok(false) => self.link.output.release(packet.frame),
            Err(reason) => self.refuse(packet.frame, parsed, from, reason),
        }
    }

    /// Notes a member and what it wants, and says whether to ask the source for it.
    fn join_group(
        &mut self,
        frame: &Frame,
        parsed: &Parsed,
        from: &Face,
        hop: &Hop,
        numbered: Numbered,
        mode: Mode,
    ) -> Result<bool, DropReason> {
        let (now, chooser, Numbered { hash, counter, .. }) =
            (self.now, self.chooser(parsed, from), numbered);
        let (lifetime, nonce) =
            (Millis::from(parsed.request.lifetime), parsed.request.nonce.unwrap_or_default());
        let expires = now + lifetime + 1;
        // Twice the lifetime, so that a receiver's router need not pass on every Interest.
        let pushed_until = if mode == Mode::PUSH { expires + lifetime } else { 0 };
        let group = self.shard.groups.open(
            numbered.group(frame, parsed),
            hash,
            from.id,
            &self.shared.groups,
        )?;
        let member = group.join(from.id, expires, pushed_until)?;
        let ticket = (from.peer != Peer::Oche)
            .then(|| (Token::new(&frame.bytes()[parsed.token.range()]), nonce));
        let (last, mut upstream) = (group.asked(counter).copied(), OutRecord::new(hop, nonce, now));
        let is_new = group.want((member, counter), ticket, (upstream, expires))?;
        match last.filter(|last| {
            last.upstream.face == hop.face && chooser.is_nearer(last.upstream.distance)
        }) {
            // A later member waits behind the first, unless that would soon leave it with nothing.
            Some(last) if is_new && last.expires >= now + lifetime / 2 => return Ok(false),
            Some(last) if !is_new && last.upstream.is_suppressed(now) => {
                return Err(DropReason::RetransmittedTooSoon);
            }
            Some(last) => {
                upstream.suppression = (2 * last.upstream.suppression).min(SUPPRESSION.end)
            }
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
    pub fn unlabelled_reply(&mut self, packet: Received, parsed: &Parsed, from: &Face) {
        let may_be_groups = self.shared.groups.load(Relaxed) > 0
            && matches!(packet.stage, Stage::First | Stage::Again);
        match may_be_groups || parsed.swap.is_some() {
            true => self.group_reply(packet, parsed, from),
            false => self.edge_reply(packet, parsed, from),
        }
    }

    #[inline(never)]
    fn group_reply(&mut self, mut packet: Received, parsed: &Parsed, from: &Face) {
        let mut was_wanted = false;
        if let Some(numbered) = self.numbered(parsed.name(&packet.frame)) {
            let Some(here) = self.steer(packet, numbered.hash) else { return };
            packet = here;
            was_wanted = self.deliver(&mut packet.frame, parsed, from, numbered);
        }
        match (from.peer, parsed.kind) {
            (Peer::Oche, _) | (_, Kind::Nack(_)) if was_wanted => {
                self.link.output.release(packet.frame)
            }
            (Peer::Oche, Kind::Data) => self.link.drop(packet.frame, DropReason::UnsolicitedData),
            (Peer::Oche, _) => self.link.drop(packet.frame, DropReason::UnsolicitedNack),
            // A source cannot tell a group's Interests from others, which may wait for this too.
            _ => {
                let stage = if was_wanted { Stage::Last } else { Stage::Probed };
                self.edge_reply(Received { stage, ..packet }, parsed, from);
            }
        }
    }

    /// Copies a reply to the members that want it, and says whether any did. It must come from
    /// where it was asked for, and is pushed only once.
    fn deliver(
        &mut self,
        frame: &mut Frame,
        parsed: &Parsed,
        from: &Face,
        numbered: Numbered,
    ) -> bool {
        let (plane, faces, now, counter) = (self.plane(), self.faces, self.now, numbered.counter);
        let Some(group) = self.shard.groups.find(numbered.group(frame, parsed), numbered.hash)
        else {
            return false;
        };
        let is_data = parsed.kind == Kind::Data;
        let was_asked = group.asked(counter).is_some_and(|asked| {
            asked.upstream.face == from.id
                && (is_data
                    || Some(asked.upstream.nonce) == parsed.request.nonce
                    || from.peer == Peer::Oche)
        });
        let is_pushed = is_data && group.upstream == Some(from.id) && now < group.pushed_until;
        if !was_asked && !is_pushed {
            return false;
        }
        let is_news = is_data && group.pass(counter, was_asked);
        let (packet, mut was_wanted) = (&mut frame.buffer()[parsed.packet.range()], false);
        group.settle(counter, is_news.then_some(now), |face, ticket| {
            let Some(to) = faces.get(face).filter(|to| to.id != from.id) else { return };
            let unasked =
                if to.peer == Peer::Oche { Token::new(&NO_LABEL) } else { Token::default() };
            if let Some((_, nonce)) = ticket.filter(|_| !is_data) {
                packet[parsed.request.nonce_at.into()..][..4].copy_from_slice(&nonce);
            }
            let token = ticket.map_or(unasked, |(token, _)| token);
            let out = Outgoing::reply(plane, to, token.as_bytes(), parsed.kind, parsed.congestion);
            self.link.send_copy(to, out.in_mode(Mode::GROUP), packet);
            was_wanted = true;
        });
        if is_data && was_wanted {
            self.admit(frame, parsed, parsed.name_hash(frame, self.shared));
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
