//! What the access and ASF strategies have learned of next hops, at one worker.

use ahash::AHashMap;
use oche_wire::FaceId;
use smallvec::SmallVec;

use crate::Millis;
use crate::rtt::Rtt;

/// The least by which a timeout exceeds its round trip. NFD's least timeout is the same.
const MARGIN: Millis = 200;
/// How long each strategy remembers what it has not used, as in NFD.
const WAY_LIFETIME: Millis = 8000;
const NAMESPACE_LIFETIME: Millis = 300_000;
const WAYS: usize = 1 << 14;
const NAMESPACES: usize = 1 << 16;

#[derive(Default)]
pub(crate) struct Measurements {
    pub ways: Ways,
    pub namespaces: Namespaces,
}

/// The face that last answered under a prefix.
#[derive(Clone, Copy, Default)]
pub(crate) struct Way {
    prefix: u64,
    pub face: FaceId,
    rtt: Rtt,
    expires: Millis,
}

impl Way {
    pub fn timeout(&self) -> Millis {
        self.rtt.timeout(MARGIN)
    }
}

/// By the hash of a prefix. A newer one overwrites an older, which then costs a multicast.
#[derive(Default)]
pub(crate) struct Ways(Vec<Way>);

impl Ways {
    pub fn get(&self, prefix: u64, now: Millis) -> Option<Way> {
        let way = self.0.get(prefix as usize % WAYS).copied();
        way.filter(|way| way.prefix == prefix && now < way.expires)
    }

    pub fn learn(&mut self, prefix: u64, face: FaceId, sample: Millis, now: Millis) {
        let known = self.get(prefix, now).filter(|way| way.face == face);
        let mut rtt = known.map(|way| way.rtt).unwrap_or_default();
        rtt.add(sample);
        self.0.resize(WAYS, Way::default());
        self.0[prefix as usize % WAYS] = Way { prefix, face, rtt, expires: now + WAY_LIFETIME };
    }
}

/// How a next hop has fared. The best is least.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) enum Standing {
    /// With this smoothed round trip.
    Works(Millis),
    #[default]
    Unmeasured,
    Failed,
}

#[derive(Default)]
struct Path {
    face: FaceId,
    standing: Standing,
    rtt: Rtt,
    /// How many samples in a row have timed out.
    timeouts: u32,
    /// The hash of the one Interest that is being timed, and when it left.
    sample: Option<(u64, Millis)>,
    used: Millis,
}

/// The names that one route serves.
#[derive(Default)]
pub(crate) struct Namespace {
    paths: SmallVec<[Path; 2]>,
    pub next_probe: Option<Millis>,
}

impl Namespace {
    pub fn standing(&self, face: FaceId) -> Standing {
        self.paths
            .iter()
            .find(|path| path.face == face)
            .map_or_else(Standing::default, |it| it.standing)
    }
}

#[derive(Default)]
pub(crate) struct Namespaces {
    by_key: AHashMap<u32, Namespace>,
    /// The namespace of each sample. A probe's Data may come when its PIT entry has gone.
    samples: AHashMap<(u64, FaceId), u32>,
    next_purge: Millis,
}

impl Namespaces {
    /// A namespace with its timeouts counted, unless it is new and there is no room for it.
    pub fn open(&mut self, key: u32, max_timeouts: u32, now: Millis) -> Option<&mut Namespace> {
        if self.by_key.len() >= NAMESPACES && !self.by_key.contains_key(&key) {
            return self.purge(now).then(|| self.by_key.entry(key).or_default());
        }
        let namespace = self.by_key.entry(key).or_default();
        namespace.paths.retain(|path| {
            let timeout = path.rtt.timeout(MARGIN);
            if let Some((hash, _)) = path.sample.take_if(|(_, sent)| *sent + timeout <= now) {
                self.samples.remove(&(hash, path.face));
                path.timeouts += 1;
                if path.timeouts >= max_timeouts {
                    (path.standing, path.timeouts) = (Standing::Failed, 0);
                }
            }
            now < path.used + NAMESPACE_LIFETIME
        });
        Some(namespace)
    }

    /// Notes that an Interest has left, and times it unless another is being timed.
    pub fn send(&mut self, key: u32, face: FaceId, hash: u64, now: Millis) {
        let Some(Namespace { paths, .. }) = self.by_key.get_mut(&key) else { return };
        let place = paths.iter().position(|path| path.face == face).unwrap_or_else(|| {
            paths.push(Path { face, ..Path::default() });
            paths.len() - 1
        });
        paths[place].used = now;
        if paths[place].sample.is_none() {
            paths[place].sample = Some((hash, now));
            self.samples.insert((hash, face), key);
        }
    }

    /// Takes Data for a name's hash, and says whether its Interest was being timed.
    pub fn take_sample(&mut self, hash: u64, face: FaceId, now: Millis) -> bool {
        let Some(key) = self.samples.remove(&(hash, face)) else { return false };
        let sample = self.path(key, face).and_then(|path| path.sample.take());
        sample.map(|(_, sent)| self.answer(key, face, now - sent)).is_some()
    }

    pub fn answer(&mut self, key: u32, face: FaceId, rtt: Millis) {
        if let Some(path) = self.path(key, face) {
            path.rtt.add(rtt);
            (path.standing, path.timeouts) = (Standing::Works(path.rtt.smooth().unwrap_or(rtt)), 0);
        }
    }

    /// Takes a Nack.
    pub fn give_up(&mut self, key: u32, face: FaceId) {
        self.path(key, face).into_iter().for_each(|path| path.standing = Standing::Failed);
    }

    fn path(&mut self, key: u32, face: FaceId) -> Option<&mut Path> {
        self.by_key.get_mut(&key)?.paths.iter_mut().find(|path| path.face == face)
    }

    /// Forgets what is no longer used, if that has not just been tried. Says whether that made room.
    #[cold]
    fn purge(&mut self, now: Millis) -> bool {
        if now >= self.next_purge {
            self.next_purge = now + NAMESPACE_LIFETIME / 10;
            self.by_key
                .retain(|_, it| it.paths.iter().any(|it| now < it.used + NAMESPACE_LIFETIME));
            self.samples.retain(|_, key| self.by_key.contains_key(key));
        }
        self.by_key.len() < NAMESPACES
    }
}
