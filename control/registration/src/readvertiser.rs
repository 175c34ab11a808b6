//! Keeping prefixes registered with another program: a leaf's at its hub, or a hub's with NLSR.
//!
//! One command is out at a time, because a hub refuses one that a later one has overtaken.

use std::collections::{BTreeMap, BTreeSet};

use oche_wire::management::dataset::Route;
use oche_wire::management::{CHILD_INHERIT, Command, Parameters, Response};
use oche_wire::{Data, FaceId, Interest, InterestBuilder, Name, NameBuf};

use crate::{Now, Signer};

/// How long a command is waited for. A hub may have a chain of certificates to fetch.
const LIFETIME: u64 = 8000;
/// After a failure the wait doubles from the first of these to the second.
const FIRST_RETRY: u64 = 1000;
const LONGEST_RETRY: u64 = 64_000;
/// A withdrawal is given up after so many failures, and the route left to expire.
const WITHDRAWALS: u32 = 4;
/// A route expires when it has missed this many renewals.
const RENEWALS: u64 = 4;

/// Where and how prefixes are registered.
#[derive(Debug)]
pub struct Terms {
    /// The prefix of the commands, such as `/localhop/nfd`.
    pub top: NameBuf,
    /// Without one, a command bears only a digest.
    pub signer: Option<Signer>,
    /// The routes' cost. Without one, a command has only a name and an origin: NLSR ends at any more.
    pub cost: Option<u64>,
    /// The time between renewals.
    pub refresh_ms: u64,
}

/// News of a prefix, for the operator. A renewal is none, nor is a failure after another.
#[derive(Debug, PartialEq, Eq)]
pub enum Report {
    /// It has been registered.
    Registered(NameBuf),
    /// It has been withdrawn.
    Withdrawn(NameBuf),
    /// A command failed for this reason, and will be tried again.
    Failed(NameBuf, String),
}

#[derive(Default)]
struct Advert {
    is_wanted: bool,
    is_registered: bool,
    failures: u32,
    due: u64,
}

struct Asked {
    prefix: NameBuf,
    is_wanted: bool,
    name: NameBuf,
    deadline: u64,
}

/// The prefixes, and their timers.
pub struct Readvertiser {
    terms: Terms,
    face: Option<FaceId>,
    adverts: BTreeMap<NameBuf, Advert>,
    timers: BTreeSet<(u64, NameBuf)>,
    asked: Option<Asked>,
    last_time: u64,
    random: fastrand::Rng,
    reports: Vec<Report>,
}

impl Readvertiser {
    /// With no prefix, and no face to the receiver.
    pub fn new(terms: Terms, seed: u64) -> Self {
        let (face, adverts, timers, asked, last_time, reports) = Default::default();
        let random = fastrand::Rng::with_seed(seed);
        Self { terms, face, adverts, timers, asked, last_time, random, reports }
    }

    /// Says which face leads to the receiver, if any does. A new one is told every prefix at once.
    pub fn set_face(&mut self, face: Option<FaceId>) {
        if std::mem::replace(&mut self.face, face) != face {
            self.adverts.retain(|_, advert| {
                *advert = Advert { is_wanted: advert.is_wanted, ..Advert::default() };
                advert.is_wanted
            });
            self.timers = self.adverts.keys().map(|prefix| (0, prefix.clone())).collect();
            self.asked = None;
        }
    }

    /// Says whether a prefix should be registered.
    pub fn set(&mut self, prefix: Name<'_>, is_wanted: bool) {
        let prefix = prefix.to_buf();
        if self.adverts.get(&prefix).is_some_and(|it| it.is_wanted) != is_wanted {
            let advert = self.adverts.entry(prefix.clone()).or_default();
            (advert.is_wanted, advert.failures) = (is_wanted, 0);
            self.schedule(prefix, (is_wanted || self.face.is_some()).then_some(0));
        }
    }

    /// When [`Self::poll`] next has work, by the steady clock.
    pub fn deadline(&self) -> Option<u64> {
        let next = self.face.and(self.timers.first()).map(|(due, _)| *due);
        self.asked.as_ref().map(|asked| asked.deadline).or(next)
    }

    /// The command to send, if one is due, and its face.
    pub fn poll(&mut self, now: Now) -> Option<(FaceId, Vec<u8>)> {
        if self.asked.as_ref().is_some_and(|asked| asked.deadline <= now.steady) {
            self.settle(Err("no answer came".into()), now);
        }
        let face = self.face.filter(|_| self.asked.is_none())?;
        let (_, prefix) = self.timers.first().filter(|(due, _)| *due <= now.steady)?.clone();
        let is_wanted = self.adverts[&prefix].is_wanted;
        let packet = self.command(prefix.as_name(), is_wanted, now);
        let name = Interest::parse(&packet).map(|it| it.name.to_buf()).unwrap_or_default();
        self.asked = Some(Asked { prefix, is_wanted, name, deadline: now.steady + LIFETIME });
        Some((face, packet))
    }

    /// Takes Data, which may answer its command.
    pub fn data(&mut self, data: &Data<'_>, now: Now) {
        if self.is_awaited(data.name) {
            let outcome = match Response::parse(data.content) {
                Ok(Response { code: 200, .. }) => Ok(()),
                Ok(Response { code, text, .. }) => Err(format!("{code} {}", text.escape_ascii())),
                Err(error) => Err(format!("the answer cannot be read: {error}")),
            };
            self.settle(outcome, now);
        }
    }

    /// Takes a Nack, likewise.
    pub fn nack(&mut self, name: Name<'_>, now: Now) {
        if self.is_awaited(name) {
            self.settle(Err("a Nack came back".into()), now);
        }
    }

    /// What has happened since this was last called.
    pub fn take_reports(&mut self) -> Vec<Report> {
        std::mem::take(&mut self.reports)
    }

    fn is_awaited(&self, name: Name<'_>) -> bool {
        self.asked.as_ref().is_some_and(|asked| asked.name.as_name() == name)
    }

    fn command(&mut self, prefix: Name<'_>, is_wanted: bool, now: Now) -> Vec<u8> {
        let Terms { top, signer, cost, refresh_ms } = &self.terms;
        let cost = cost.filter(|_| is_wanted);
        let parameters = Parameters {
            name: Some(prefix),
            origin: Some(Route::CLIENT),
            cost,
            flags: cost.map(|_| CHILD_INHERIT),
            expiration_ms: cost.map(|_| RENEWALS * refresh_ms),
            ..Parameters::default()
        };
        let verb: &[u8] = if is_wanted { b"register" } else { b"unregister" };
        let name =
            Command { module: b"rib", verb, parameters: &parameters.encode() }.under(top.as_name());
        let interest = InterestBuilder {
            name: name.as_name(),
            nonce: self.random.u32(..).to_be_bytes(),
            lifetime_ms: Some(LIFETIME),
            ..Default::default()
        };
        self.last_time = now.unix.max(self.last_time + 1);
        let nonce = self.random.u64(..).to_be_bytes();
        match signer {
            Some(signer) => signer.sign(&interest, self.last_time, nonce),
            None => interest.encode_signed(self.last_time, nonce),
        }
    }

    /// Ends the command that is out. If its prefix has changed meanwhile, that is due already.
    fn settle(&mut self, outcome: Result<(), String>, now: Now) {
        let Some(Asked { prefix, is_wanted, .. }) = self.asked.take() else { return };
        let Some(advert) = self.adverts.get_mut(&prefix).filter(|it| it.is_wanted == is_wanted)
        else {
            return;
        };
        let was_registered = std::mem::replace(&mut advert.is_registered, outcome.is_ok());
        advert.failures = if outcome.is_ok() { 0 } else { advert.failures + 1 };
        let (report, wait) = match outcome {
            Ok(()) if is_wanted => (
                (!was_registered).then(|| Report::Registered(prefix.clone())),
                Some(self.terms.refresh_ms),
            ),
            Ok(()) => (Some(Report::Withdrawn(prefix.clone())), None),
            Err(cause) => {
                let wait = LONGEST_RETRY.min(FIRST_RETRY << (advert.failures - 1).min(16));
                let goes_on = is_wanted || advert.failures < WITHDRAWALS;
                (
                    (advert.failures == 1).then(|| Report::Failed(prefix.clone(), cause)),
                    goes_on.then_some(wait),
                )
            }
        };
        self.reports.extend(report);
        self.schedule(prefix, wait.map(|wait| now.steady + wait));
    }

    /// With no time, the prefix is forgotten.
    fn schedule(&mut self, prefix: NameBuf, due: Option<u64>) {
        let Some(mut advert) = self.adverts.remove(&prefix) else { return };
        self.timers.remove(&(advert.due, prefix.clone()));
        if let Some(due) = due {
            advert.due = due;
            self.timers.insert((due, prefix.clone()));
            self.adverts.insert(prefix, advert);
        }
    }
}
