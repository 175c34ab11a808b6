//! One multicast group: its entry in the paper's MART, and in its GMT.
//!
//! The paper keeps one counter, which holds a stream to a packet for each round trip. Here each
//! member may have a window of counters outstanding, so the state is still bounded at any rate.

use ahash::AHashMap;
use oche_wire::{FaceId, NameBuf};

use crate::table::pit::{OutRecord, Token};
use crate::{DropReason, FaceTable, Millis};

/// How many counters one member may have outstanding.
const WINDOW: u16 = 1024;
/// A set of members is one bit for each.
const MAX_MEMBERS: usize = u64::BITS as usize;

/// A neighbour with receivers behind it, or a receiver.
#[derive(Clone, Copy)]
struct Member {
    face: FaceId,
    until: Millis,
    pushed_until: Millis,
    outstanding: u16,
}

/// A counter that has been asked for and has not come.
#[derive(Clone, Copy)]
pub(crate) struct Asked {
    members: u64,
    pub upstream: OutRecord,
    pub expires: Millis,
}

/// What a receiver's reply must bear: its PitToken and its Nonce.
pub(crate) type Ticket = (Token, [u8; 4]);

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

pub(crate) struct Group {
    pub name: NameBuf,
    pub founder: FaceId,
    pub upstream: Option<FaceId>,
    /// Until when `upstream` pushes to this router.
    pub pushed_until: Millis,
    pub newest: Option<u64>,
    /// Bit `n` says that the counter `n` below the newest has passed.
    passed: u128,
    members: Vec<Option<Member>>,
    window: AHashMap<u64, Asked>,
    /// The GMT's part, by member and counter.
    tickets: AHashMap<(usize, u64), Ticket>,
}

impl Group {
    pub fn new(name: NameBuf, founder: FaceId) -> Self {
        let (members, window, tickets) = Default::default();
        let (upstream, pushed_until, newest, passed) = Default::default();
        Self { name, founder, upstream, pushed_until, newest, passed, members, window, tickets }
    }

    /// Adds or renews a member, and returns its number.
    pub fn join(
        &mut self,
        face: FaceId,
        until: Millis,
        pushed_until: Millis,
    ) -> Result<usize, DropReason> {
        let known = self.members.iter().position(|each| each.is_some_and(|each| each.face == face));
        let number = known.or_else(|| self.members.iter().position(Option::is_none));
        let number = number.unwrap_or(self.members.len());
        if number == MAX_MEMBERS {
            return Err(DropReason::GroupLimit);
        }
        self.members.resize(self.members.len().max(number + 1), None);
        let member = self.members[number].get_or_insert(Member {
            face,
            until,
            pushed_until,
            outstanding: 0,
        });
        member.until = member.until.max(until).max(pushed_until);
        member.pushed_until = member.pushed_until.max(pushed_until);
        Ok(number)
    }

    pub fn asked(&mut self, counter: u64) -> Option<&mut Asked> {
        self.window.get_mut(&counter)
    }

    /// Notes that a member wants a counter, and says whether that is news. A counter that nobody
    /// wanted starts as `upstream` and `expires` say.
    pub fn want(
        &mut self,
        (number, counter): (usize, u64),
        ticket: Option<Ticket>,
        (upstream, expires): (OutRecord, Millis),
    ) -> Result<bool, DropReason> {
        let is_new = self.window.get(&counter).is_none_or(|asked| asked.members >> number & 1 == 0);
        if let Some(member) = self.members[number].as_mut().filter(|_| is_new) {
            if member.outstanding == WINDOW {
                return Err(DropReason::GroupLimit);
            }
            member.outstanding += 1;
        }
        self.window.entry(counter).or_insert(Asked { members: 0, upstream, expires }).members |=
            1 << number;
        self.tickets.extend(ticket.map(|ticket| ((number, counter), ticket)));
        Ok(is_new)
    }

    /// Notes that a counter has come, and says whether it had not before. A group starts at
    /// whatever counter it first sees, and again if its source does.
    pub fn pass(&mut self, counter: u64, was_asked: bool) -> bool {
        match self.newest {
            Some(newest) if counter > newest => {
                let ahead = u32::try_from(counter - newest).unwrap_or(u32::MAX);
                self.passed = self.passed.checked_shl(ahead).unwrap_or(0) | 1;
            }
            Some(newest) if newest - counter < u128::BITS.into() => {
                let before = self.passed;
                self.passed |= 1 << (newest - counter);
                return self.passed != before;
            }
            Some(_) if was_asked => return false,
            _ => self.passed = u128::MAX,
        }
        self.newest = Some(counter);
        true
    }

    /// Ends the wait for a counter. Shows each member that wanted it, and with `push_at` each
    /// that wants everything at that time.
    pub fn settle(
        &mut self,
        counter: u64,
        push_at: Option<Millis>,
        mut send: impl FnMut(FaceId, Option<Ticket>),
    ) {
        let wanted = self.window.remove(&counter).map_or(0, |asked| asked.members);
        for (number, member) in self.members.iter_mut().enumerate() {
            let Some(member) = member else { continue };
            if wanted >> number & 1 == 1 {
                member.outstanding -= 1;
                send(member.face, self.tickets.remove(&(number, counter)));
            } else if push_at.is_some_and(|now| now < member.pushed_until) {
                send(member.face, None);
            }
        }
    }

    /// Removes the members that fell silent or whose link is gone, and the counters that expired.
    /// Says whether any member is left.
    pub fn sweep(&mut self, now: Millis, faces: &FaceTable) -> bool {
        let mut present = 0;
        for (number, place) in self.members.iter_mut().enumerate() {
            *place = place.filter(|each| {
                now < each.until && faces.get(each.face).is_some_and(|face| face.is_up())
            });
            if let Some(member) = place {
                (present, member.outstanding) = (present | 1 << number, 0);
            }
        }
        self.window.retain(|_, asked| {
            asked.members &= if now < asked.expires { present } else { 0 };
            for (number, member) in self.members.iter_mut().enumerate() {
                member
                    .iter_mut()
                    .for_each(|each| each.outstanding += (asked.members >> number & 1) as u16);
            }
            asked.members != 0
        });
        self.tickets.retain(|&(number, counter), _| {
            self.window.get(&counter).is_some_and(|asked| asked.members >> number & 1 == 1)
        });
        present != 0
    }

    pub fn state(&self, now: Millis) -> GroupState {
        let members = self.members.iter().flatten();
        GroupState {
            name: self.name.clone(),
            upstream: self.upstream,
            is_pushed: members.clone().any(|member| now < member.pushed_until),
            members: members.map(|member| member.face).collect(),
            newest: self.newest,
            outstanding: self.window.len(),
        }
    }
}
