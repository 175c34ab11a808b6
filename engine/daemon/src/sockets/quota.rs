//! Sharing faces and descriptors out among those who call.

use std::net::{IpAddr, Ipv6Addr};

use ahash::HashMap;
use oche_forward::{MAX_FACES, Millis};

/// One user may hold this many faces for each that is still free.
const SHARE: usize = 15;
/// It gets a face a millisecond, and this many at once.
const AT_ONCE: Millis = 1000;

/// Who pays for a caller's face.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(super) enum User {
    /// By its id: one who may manage the router, or any other.
    Admin(u32),
    Ordinary(u32),
    /// Everyone who connects over TCP from this host.
    Loopback,
    Host(IpAddr),
}

impl User {
    /// An IPv6 host can have any address in its /64, except on a link, where all share one.
    pub fn at(address: IpAddr) -> Self {
        Self::Host(match address {
            IpAddr::V6(ip) if !ip.is_unicast_link_local() => {
                Ipv6Addr::from_bits(ip.to_bits() >> 64 << 64).into()
            }
            _ => address,
        })
    }

    pub fn is_remote(self) -> bool {
        matches!(self, Self::Host(_))
    }
}

/// How many faces a process with so many descriptors can have, and still do all else.
pub(super) fn capacity(descriptors: usize) -> usize {
    MAX_FACES.min(descriptors - (descriptors / 4).min(256))
}

#[derive(Default)]
struct Account {
    held: usize,
    paid_until: Millis,
}

/// What each user holds: its open faces, those that have just closed, and callers that wait for one.
#[derive(Default)]
pub(super) struct Quota {
    accounts: HashMap<User, Account>,
    /// By all other hosts together.
    pub remote: usize,
}

impl Quota {
    /// Charges a user for one more, unless it has its share, when so many of a capacity are taken.
    /// The last of them are kept: for admins, then other hosts, then faces that the operator makes.
    pub fn take(&mut self, user: User, taken: usize, capacity: usize) -> bool {
        let kept = match user {
            User::Ordinary(_) | User::Loopback => capacity / 16,
            User::Admin(_) => capacity / 32,
            User::Host(_) => capacity / 64,
        };
        let has_room = self.held(user) < SHARE * capacity.saturating_sub(taken + kept);
        if has_room {
            self.accounts.entry(user).or_default().held += 1;
            self.remote += usize::from(user.is_remote());
        }
        has_room
    }

    pub fn give_back(&mut self, user: User) {
        self.remote -= usize::from(user.is_remote());
        match self.accounts.get_mut(&user) {
            Some(Account { held: held @ 2.., .. }) => *held -= 1,
            _ => _ = self.accounts.remove(&user),
        }
    }

    /// Whether a user who has been charged for a face may have it now.
    pub fn is_due(&mut self, user: User, now: Millis) -> bool {
        let account = self.accounts.get_mut(&user).filter(|it| it.paid_until < now + AT_ONCE);
        account.map(|account| account.paid_until = account.paid_until.max(now) + 1).is_some()
    }

    /// The other host that holds most, if that is more than this user, whose new face is counted.
    pub fn heavier_host(&self, user: User) -> Option<User> {
        let hosts = self.accounts.iter().filter(|(other, _)| other.is_remote());
        let (&heaviest, account) = hosts.max_by_key(|(_, account)| account.held)?;
        (account.held > self.held(user)).then_some(heaviest)
    }

    fn held(&self, user: User) -> usize {
        self.accounts.get(&user).map_or(0, |account| account.held)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn no_user_takes_all_and_no_number_of_them_locks_an_admin_out() {
        let (mut quota, mut taken) = (Quota::default(), 0);
        let mut grab = |user| {
            let before = taken;
            while quota.take(user, taken, 4096) {
                taken += 1;
            }
            taken - before
        };
        let shares = [1, 2, 3, 4, 5].map(|id| grab(User::Ordinary(id)));
        assert_eq!(shares, [3600, 225, 15, 0, 0]);
        assert_eq!((grab(User::Admin(0)), grab(User::at([192, 0, 2, 1].into()))), (120, 68));
    }

    #[test]
    fn a_user_that_opens_faces_in_a_loop_waits_and_another_does_not() {
        let (mut quota, [busy, other]) = (Quota::default(), [1, 2].map(User::Ordinary));
        assert!(quota.take(busy, 0, 4096) && quota.take(other, 1, 4096));
        let mut opened = |now| (0..5000).filter(|_| quota.is_due(busy, now)).count();
        assert_eq!([opened(0), opened(0), opened(10)], [1000, 0, 10]);
        assert!(quota.is_due(other, 10));
    }
}
