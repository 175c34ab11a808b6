//! One worker's multicast groups: the paper's MART. Who waits for which counter, its GMT, is in the
//! PIT.

use std::num::NonZeroU64;

use ahash::AHashMap;
use hashbrown::HashTable;
use hashbrown::hash_table::Entry;
use oche_wire::{FaceId, Name, NameBuf};

use crate::adjacency::replay::Window;
use crate::{DropReason, Millis};

/// This bounds the copies that one packet can cause.
const MAX_MEMBERS: usize = 64;

/// The secret hash of a group's name.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(crate) struct GroupId(NonZeroU64);

impl GroupId {
    pub fn new(hash: u64) -> Self {
        Self(NonZeroU64::new(hash).unwrap_or(NonZeroU64::MIN))
    }

    pub fn hash(self) -> u64 {
        self.0.get()
    }
}

/// A group, for display.
#[derive(Clone, Debug)]
pub struct GroupState {
    /// Its packets' name, without the counter.
    pub name: NameBuf,
    /// The face towards its source.
    pub upstream: Option<FaceId>,
    /// The faces towards its receivers.
    pub members: Vec<FaceId>,
    /// The highest counter that has passed.
    pub newest: Option<u64>,
    /// How many counters are waited for.
    pub outstanding: usize,
    /// Whether a member wants packets without asking for each.
    pub is_pushed: bool,
}

/// A neighbour with receivers behind it, or a receiver.
struct Member {
    face: FaceId,
    until: Millis,
    pushed_until: Millis,
}

pub(crate) struct Group {
    id: GroupId,
    name: NameBuf,
    founder: FaceId,
    members: Vec<Member>,
    /// Where its last Interest went, and until when that face pushes to this router.
    upstream: Option<(FaceId, Millis)>,
    /// The counters that have come.
    passed: Option<Window>,
}

impl Group {
    /// Adds or renews a member.
    pub fn join(
        &mut self,
        face: FaceId,
        until: Millis,
        pushed_until: Millis,
    ) -> Result<(), DropReason> {
        let until = until.max(pushed_until);
        if let Some(member) = self.members.iter_mut().find(|member| member.face == face) {
            member.until = member.until.max(until);
            member.pushed_until = member.pushed_until.max(pushed_until);
        } else if self.members.len() < MAX_MEMBERS {
            self.members.push(Member { face, until, pushed_until });
        } else {
            return Err(DropReason::GroupLimit);
        }
        Ok(())
    }

    /// Notes that an Interest has left, and until when it asks to be pushed to.
    pub fn note_asked(&mut self, face: FaceId, pushed_until: Millis) {
        self.upstream = Some((face, self.pushed_by(face).max(pushed_until)));
    }

    /// Until when a face pushes to this router.
    pub fn pushed_by(&self, face: FaceId) -> Millis {
        self.upstream.filter(|&(upstream, _)| upstream == face).map_or(0, |(_, until)| until)
    }

    pub fn newest(&self) -> Option<u64> {
        self.passed.as_ref().map(Window::newest)
    }

    /// Notes that a counter has come, and says whether it had not before. A group starts at
    /// whatever counter it first sees, and again if its source does.
    pub fn pass(&mut self, counter: u64, was_asked: bool) -> bool {
        match &mut self.passed {
            Some(passed) if was_asked || !passed.has_forgotten(counter) => passed.take(counter),
            passed => {
                *passed = Some(Window::after(counter));
                true
            }
        }
    }

    /// The members that want every packet.
    pub fn pushed_members(&self, now: Millis) -> impl Iterator<Item = FaceId> {
        self.members
            .iter()
            .filter(move |member| now < member.pushed_until)
            .map(|member| member.face)
    }
}

pub(crate) struct Groups {
    groups: HashTable<Group>,
    founded: AHashMap<FaceId, u32>,
    per_face: u32,
}

impl Groups {
    pub fn new(per_face: u32) -> Self {
        Self { groups: HashTable::new(), founded: AHashMap::new(), per_face }
    }

    #[inline]
    pub fn len(&self) -> usize {
        self.groups.len()
    }

    pub fn find(&mut self, id: GroupId, name: Name<'_>) -> Option<&mut Group> {
        self.groups.find_mut(id.hash(), |group| group.name.as_name() == name)
    }

    /// Finds a group, or starts it at this face's cost. Says whether it is new.
    pub fn open(
        &mut self,
        id: GroupId,
        name: Name<'_>,
        founder: FaceId,
    ) -> Result<(&mut Group, bool), DropReason> {
        let is_named = |group: &Group| group.name.as_name() == name;
        let place = match self.groups.entry(id.hash(), is_named, |group| group.id.hash()) {
            Entry::Occupied(known) => return Ok((known.into_mut(), false)),
            Entry::Vacant(place) => place,
        };
        let founded = self.founded.entry(founder).or_default();
        if *founded >= self.per_face {
            return Err(DropReason::GroupLimit);
        }
        *founded += 1;
        let (members, upstream, passed) = Default::default();
        let group = Group { id, name: name.to_buf(), founder, members, upstream, passed };
        Ok((place.insert(group).into_mut(), true))
    }

    /// Removes the members that fell silent or whose link is gone, and the groups that have none.
    pub fn sweep(&mut self, now: Millis, is_up: impl Fn(FaceId) -> bool) {
        self.groups.retain(|group| {
            group.members.retain(|member| now < member.until && is_up(member.face));
            if group.members.is_empty() {
                self.founded.entry(group.founder).and_modify(|founded| *founded -= 1);
            }
            !group.members.is_empty()
        });
        self.founded.retain(|_, founded| *founded > 0);
    }

    pub fn states(
        &self,
        now: Millis,
        outstanding: impl Fn(GroupId) -> usize,
    ) -> impl Iterator<Item = GroupState> {
        self.groups.iter().map(move |group| GroupState {
            name: group.name.clone(),
            upstream: group.upstream.map(|(face, _)| face),
            members: group.members.iter().map(|member| member.face).collect(),
            newest: group.newest(),
            outstanding: outstanding(group.id),
            is_pushed: group.pushed_members(now).next().is_some(),
        })
    }
}
