//! One worker's multicast groups: the paper's MART. Who waits for which counter, its GMT, is in the
//! PIT.

use std::num::NonZeroU64;
use std::sync::Arc;

use ahash::AHashMap;
use hashbrown::HashTable;
use oche_wire::{FaceId, Name, NameBuf};
use smallvec::SmallVec;

use super::NAME_UNIT;
use crate::adjacency::replay::Window;
use crate::{DropReason, Face, Millis, Peer};

/// This bounds the copies that one packet can cause.
const MAX_MEMBERS: usize = 64;
/// In a full group, a member that has not asked for this long gives its place up.
const SILENT: Millis = 4000;
/// All faces together may start as many groups as this many at their caps.
const FULL_FACES: u32 = 16;
/// A face that must make room loses one in this many of its groups, which pays for the search.
const CULL: usize = 16;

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
    pub name: Arc<NameBuf>,
    /// The face towards its source.
    pub upstream: Option<FaceId>,
    /// The faces towards its receivers.
    pub members: SmallVec<[FaceId; 4]>,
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
    asked: Millis,
    until: Millis,
    pushed_until: Millis,
}

pub(crate) struct Group {
    id: GroupId,
    name: Arc<NameBuf>,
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
        now: Millis,
        until: Millis,
        pushed_until: Millis,
    ) -> Result<(), DropReason> {
        let new = Member { face, asked: now, until: until.max(pushed_until), pushed_until };
        if let Some(member) = self.members.iter_mut().find(|member| member.face == face) {
            (member.asked, member.until) = (now, member.until.max(new.until));
            member.pushed_until = member.pushed_until.max(pushed_until);
        } else if self.members.len() < MAX_MEMBERS {
            self.members.push(new);
        } else {
            let stalest = self.members.iter_mut().min_by_key(|member| member.asked);
            *stalest.filter(|it| it.asked + SILENT <= now).ok_or(DropReason::GroupLimit)? = new;
        }
        Ok(())
    }

    /// What it counts as against its founder's cap.
    fn cost(&self) -> u32 {
        1 + (self.name.as_name().as_bytes().len() / NAME_UNIT) as u32
    }

    /// Those that come first are given up first: no packet has passed, no other face has joined,
    /// and nobody has asked for longest.
    fn worth(&self) -> (bool, bool, Option<Millis>) {
        let is_shared = self.members.iter().any(|member| member.face != self.founder);
        (self.passed.is_some(), is_shared, self.members.iter().map(|member| member.asked).max())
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
    /// The cost of the groups that each face started, and of all.
    founded: AHashMap<FaceId, u32>,
    total: u32,
    per_face: u32,
}

impl Groups {
    pub fn new(per_face: u32) -> Self {
        Self { groups: HashTable::new(), founded: AHashMap::new(), total: 0, per_face }
    }

    #[inline]
    pub fn len(&self) -> usize {
        self.groups.len()
    }

    pub fn find(&mut self, id: GroupId, name: Name<'_>) -> Option<&mut Group> {
        self.groups.find_mut(id.hash(), |group| group.name.as_name() == name)
    }

    /// Finds a group, or starts it at this face's cost. Room is made as in the PIT.
    pub fn open(
        &mut self,
        id: GroupId,
        name: Name<'_>,
        founder: &Face,
    ) -> Result<&mut Group, DropReason> {
        if self.find(id, name).is_none() {
            self.make_room(founder)?;
            let (members, upstream, passed) = Default::default();
            let (name, founder) = (name.to_buf().into(), founder.id);
            let group = Group { id, name, founder, members, upstream, passed };
            *self.founded.entry(founder).or_default() += group.cost();
            self.total += group.cost();
            self.groups.insert_unique(id.hash(), group, |group| group.id.hash());
        }
        Ok(self.find(id, name).expect("it was there, or has been started"))
    }

    fn make_room(&mut self, founder: &Face) -> Result<(), DropReason> {
        loop {
            let own = self.founded.get(&founder.id).copied().unwrap_or(0);
            if own < self.per_face && self.total < FULL_FACES.saturating_mul(self.per_face) {
                return Ok(());
            }
            let heavier =
                self.founded.iter().filter(|&(_, &cost)| own < self.per_face && cost > own);
            let debtor = heavier.max_by_key(|&(_, cost)| cost).map_or(founder.id, |(&id, _)| id);
            if debtor == founder.id && (founder.peer == Peer::App || own == 0) {
                return Err(DropReason::GroupLimit);
            }
            let its_own = self.groups.iter().filter(|group| group.founder == debtor);
            let mut ranked = Vec::from_iter(its_own.map(|group| (group.worth(), group.id.hash())));
            let cut = ranked.len() / CULL;
            let last = *ranked.select_nth_unstable(cut).1;
            self.retain(|it| it.founder != debtor || (it.worth(), it.id.hash()) > last);
        }
    }

    /// Removes the members that fell silent or whose link is gone, and the groups that have none.
    pub fn sweep(&mut self, now: Millis, is_up: impl Fn(FaceId) -> bool) {
        self.retain(|group| {
            group.members.retain(|member| now < member.until && is_up(member.face));
            !group.members.is_empty()
        });
    }

    fn retain(&mut self, mut keep: impl FnMut(&mut Group) -> bool) {
        for gone in self.groups.extract_if(|group| !keep(group)) {
            self.founded.entry(gone.founder).and_modify(|cost| *cost -= gone.cost());
            self.total -= gone.cost();
        }
        self.founded.retain(|_, cost| *cost > 0);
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
