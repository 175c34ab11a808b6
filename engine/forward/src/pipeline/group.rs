//! Multicast: one source's numbered packets reach many receivers, crossing each link once.
//!
//! These are the thesis's Algorithms 17 to 19, on every plane. Interests build the tree, and a
//! packet's counter is the sequence number that ends its name. A group's members, its PIT entries
//! and its cached packets all lie with one worker. Relays cache them too: they know that they were
//! asked for.

use std::sync::atomic::Ordering::Relaxed;

use oche_wire::lp::Mode;
use oche_wire::{Component, FaceId, Name, NameBuf};

use super::Pipeline;
use super::pending::{NO_LABEL, Onward};
use crate::frame::{Kind, Stage};
use crate::link::Outgoing;
use crate::packet::Incoming;
use crate::strategy::next_hops::NextHops;
use crate::table::choices::Choice;
use crate::table::fib::{Route, Strategy};
use crate::table::groups::GroupId;
use crate::table::pit::{Fate, Key};
use crate::{DropReason, Millis, Output, Peer, Shared};

/// One packet of a group.
#[derive(Clone, Copy)]
pub(super) struct Numbered {
    group: GroupId,
    /// The size of the group's name.
    length: usize,
    counter: u64,
}

impl Numbered {
    fn of(name: Name<'_>, shared: &Shared) -> Option<Self> {
        let (group, last) = name.split_last()?;
        let (counter, group) = (last.number(Component::SEQUENCE)?, group.as_bytes());
        // A number has several encodings, and a counter must stand for one name.
        let is_shortest = last.value().len() == oche_wire::tlv::integer_size(counter);
        is_shortest.then(|| Self {
            group: GroupId::new(shared.hash(group)),
            length: group.len(),
            counter,
        })
    }

    fn group_name<'f>(self, incoming: &'f Incoming<'_>) -> Name<'f> {
        Name::from_bytes(&incoming.name_bytes()[..self.length]).unwrap_or_default()
    }

    /// All members share one entry, whether or not they ask for fresh Data.
    fn pit_key<'f>(self, incoming: &'f Incoming<'_>, shared: &Shared) -> Key<'f> {
        Key { group: Some(self.group), must_be_fresh: false, ..incoming.pit_key(shared) }
    }
}

impl<'a, O: Output> Pipeline<'a, O> {
    /// The group's packet that an Interest asks for, if it does, and whether it joins for more.
    #[inline]
    pub(super) fn group_asked_for(&self, incoming: &Incoming<'_>) -> Option<(Numbered, Mode)> {
        let (settings, parsed) = (&self.shared.settings, incoming.parsed);
        let mode = match parsed.labelled {
            Some(fields) => Some(fields.mode).filter(|mode| mode.is_group())?,
            None if settings.groups.is_empty() && settings.push_groups.is_empty() => return None,
            None => {
                let covers =
                    |it: &NameBuf| incoming.name_bytes().starts_with(it.as_name().as_bytes());
                let lists = [(&settings.push_groups, Mode::PUSH), (&settings.groups, Mode::GROUP)];
                lists.into_iter().find(|(list, _)| list.iter().any(covers))?.1
            }
        };
        let is_plain = !parsed.interest.can_be_prefix && !parsed.interest.has_hint;
        Some((Numbered::of(incoming.name(), self.shared).filter(|_| is_plain)?, mode))
    }

    #[inline(never)]
    pub(super) fn group_interest(
        &mut self,
        incoming: Incoming<'_>,
        route: Option<Route<'a>>,
        numbered: Numbered,
        mode: Mode,
    ) {
        let Some(incoming) = self.steer(incoming, numbered.group.hash()) else { return };
        let Some(incoming) = self.ask_cache(incoming) else { return };
        let route = route.unwrap_or_else(|| self.look_up(incoming.name()));
        // One way for the whole group, so that its Interests meet.
        let hops =
            self.next_hops(&incoming, route.hops(), numbered.group_name(&incoming).as_bytes());
        let before = self.shard.groups.len();
        let onward = self.join(&incoming, &hops, numbered, mode);
        self.count_groups(before);
        self.send_onward(incoming, onward, mode);
    }

    /// Notes a member, and the counter that it wants.
    fn join(
        &mut self,
        incoming: &Incoming<'_>,
        hops: &NextHops<'a, O::Face>,
        numbered: Numbered,
        mode: Mode,
    ) -> Result<Onward<'a>, DropReason> {
        let ((_, to), from) = (hops.best()?, incoming.from);
        let (name, expires) = (numbered.group_name(incoming), incoming.expiry(self.now));
        // Twice the lifetime, so that a receiver's router need not pass on every Interest.
        let lifetime = Millis::from(incoming.parsed.interest.lifetime);
        let pushed_until = if mode == Mode::PUSH { expires + lifetime } else { 0 };
        let group = self.shard.groups.open(numbered.group, name, from)?;
        group.join(from.id, self.now, expires, pushed_until)?;
        let is_promised = mode == Mode::PUSH
            && from.peer != Peer::Oche
            && group.pushed_by(to.id) >= expires
            && group.newest().is_some_and(|newest| numbered.counter > newest);
        let key = numbered.pit_key(incoming, self.shared);
        let onward =
            self.pend(incoming, key, (Strategy::Group, &Choice::DEFAULT), hops, is_promised)?;
        if let (Onward::To(..), Some(group)) =
            (&onward, self.shard.groups.find(numbered.group, name))
        {
            group.note_asked(to.id, pushed_until);
        }
        Ok(onward)
    }

    /// For Data or a Nack that no label leads anywhere.
    #[inline]
    pub(super) fn may_be_for_group(&self, incoming: &Incoming<'_>) -> bool {
        let is_unseen = matches!(incoming.stage, Stage::First | Stage::Again);
        incoming.parsed.labelled.is_some() || (is_unseen && self.shared.groups.load(Relaxed) > 0)
    }

    /// Returns the reply if unicast Interests may wait for it too, which a source cannot tell from a
    /// group's.
    #[inline(never)]
    pub(super) fn group_reply<'p>(&mut self, mut incoming: Incoming<'p>) -> Option<Incoming<'p>> {
        let (kind, mut was_wanted) = (incoming.parsed.kind, false);
        if let Some(numbered) = Numbered::of(incoming.name(), self.shared) {
            incoming = self.steer(incoming, numbered.group.hash())?;
            if let Kind::Nack(reason) = kind {
                let key = numbered.pit_key(&incoming, self.shared);
                if let Some((id, out)) = self.note_nack(&incoming, key, reason) {
                    self.after_nack(&mut incoming, id, out);
                    was_wanted = true;
                }
            } else {
                was_wanted = self.deliver(&incoming, numbered);
            }
        }
        match (incoming.from.peer, kind) {
            (Peer::Oche, _) | (_, Kind::Nack(_)) if was_wanted => {
                self.link.output.release(incoming.frame);
            }
            (Peer::Oche, Kind::Data) => self.link.drop(incoming.frame, DropReason::UnsolicitedData),
            (Peer::Oche, _) => self.link.drop(incoming.frame, DropReason::UnsolicitedNack),
            _ => {
                let stage = if was_wanted { Stage::Last } else { Stage::Probed };
                return Some(Incoming { stage, ..incoming });
            }
        }
        None
    }

    /// Copies Data to the members that want it, and says whether any did. It must come from where
    /// it was asked for, and is pushed only once.
    fn deliver(&mut self, data: &Incoming<'_>, numbered: Numbered) -> bool {
        let (plane, faces, now, from) = (self.plane(), self.faces, self.now, data.from);
        let id = self.find_live(numbered.pit_key(data, self.shared));
        let entry = id.map(|id| self.shard.pit.entry(id));
        let Some(group) = self.shard.groups.find(numbered.group, numbered.group_name(data)) else {
            return false;
        };
        let was_asked =
            entry.is_some_and(|entry| entry.strategy.before_satisfy(plane, entry, from));
        if !was_asked && now >= group.pushed_by(from.id) {
            return false;
        }
        let (link, mut was_wanted) = (&mut self.link, false);
        let mut send = |face: FaceId, token: &[u8]| {
            let Some(to) = faces.get(face).filter(|to| to.id != from.id && to.is_up()) else {
                return;
            };
            let token = if to.peer == Peer::Oche { &NO_LABEL } else { token };
            let out = Outgoing::reply(plane, to, token, Kind::Data, data.parsed.congestion);
            link.send_copy(to, out.in_mode(Mode::GROUP), data.packet());
            was_wanted = true;
        };
        if group.pass(numbered.counter, was_asked) {
            let asking = entry.map_or(&[][..], |entry| entry.in_records());
            let others =
                group.pushed_members(now).filter(|&it| asking.iter().all(|r| r.face != it));
            others.for_each(|face| send(face, &[]));
        }
        if let Some(id) = id {
            self.shard.pit.retain(
                id,
                (Fate::Data, now, &self.shared.prefix_filter),
                |record, _| {
                    send(record.face, record.token.as_bytes());
                    false
                },
            );
        }
        if was_wanted {
            self.admit(data, data.name_hash(self.shared));
        }
        was_wanted
    }

    /// Brings the count of all workers' groups up to date, after this one had so many.
    fn count_groups(&self, before: usize) {
        let change = self.shard.groups.len().wrapping_sub(before) as u32;
        if change != 0 {
            self.shared.groups.fetch_add(change, Relaxed);
        }
    }

    pub fn sweep_groups(&mut self) {
        let before = self.shard.groups.len();
        self.shard.groups.sweep(self.now, |face| self.faces.is_up(face));
        self.count_groups(before);
        let (groups, pit) = (&self.shard.groups, &self.shard.pit);
        if let Some(mut states) = self.shared.workers[self.link.worker].groups.try_lock() {
            states.clear();
            states.extend(groups.states(self.now, |group| pit.outstanding(group)));
        }
    }
}
