//! A hub's side: deciding whether a neighbour's command may be carried out.
//!
//! A signer's certificate must chain to a trust anchor, and each issuer's identity must be a prefix
//! of its subject's. What a neighbour sends is believed by nobody else until that has been checked.

use std::collections::BTreeMap;

use ahash::HashMap;
use oche_wire::management::{Command, Parameters};
use oche_wire::{Data, FaceId, Interest, InterestBuilder, Name, NameBuf};

use crate::certificate::key_and_identity;
use crate::{Certificate, Now};

/// How far a command's time may be from the hub's, as in ndn-cxx.
const GRACE: u64 = 120_000;
/// The most certificates under a trust anchor's.
const MAX_DEPTH: usize = 8;
/// How long each Interest for a certificate is waited for. The first goes only to the command's
/// face, and the others also wherever the routes lead.
const WAITS: [u64; 3] = [500, 1000, 1500];
/// What one face may have waiting for certificates: so many signers, each with so many bytes.
const FETCHES_PER_FACE: usize = 4;
const WAITING_BYTES: usize = 32 << 10;
/// How many certificates that have been checked are kept, and for how long.
const KEPT: usize = 10_000;
const KEPT_FOR: u64 = 3_600_000;

/// Whom a hub trusts, and with what.
#[derive(Clone, Debug, Default)]
pub struct Policy {
    /// The certificates that need no issuer.
    pub anchors: Vec<Certificate>,
    /// Any signer may register under these, as well as under its own identity.
    pub open_prefixes: Vec<NameBuf>,
    /// Whether every command is accepted unchecked.
    pub is_insecure: bool,
}

/// Why a command was not accepted.
#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
#[allow(missing_docs)]
pub enum Rejection {
    #[error("the command must be signed with a named key, and state its time")]
    Unsigned,
    #[error("the command's time is over two minutes from the hub's")]
    Untimely,
    #[error("the command is no later than the last one of its key")]
    Replayed,
    #[error("the prefix is not under the signer's identity")]
    Foreign,
    #[error("a signature is wrong")]
    Forged,
    #[error("a certificate of the signer's chain could not be fetched")]
    Unfetched,
    #[error(
        "a certificate of the signer's chain is malformed, or has a kind of key that is not supported"
    )]
    Malformed,
    #[error("a certificate of the signer's chain is outside its validity period")]
    Expired,
    #[error("the signer's chain does not lead to a trust anchor, through ever shorter identities")]
    Untrusted,
    #[error("too many of this face's commands are waiting for certificates")]
    Busy,
}

/// What a verifier wants done.
#[derive(Debug, PartialEq, Eq)]
pub enum Output {
    /// A face's command has been decided.
    Verdict(FaceId, Vec<u8>, Result<(), Rejection>),
    /// An Interest is to leave by this face, or else by its route.
    Ask(Option<FaceId>, Vec<u8>),
}

/// One face's commands from one signer, which wait for its chain.
struct Fetch {
    signer: NameBuf,
    commands: Vec<Vec<u8>>,
    /// The signer's certificate first.
    chain: Vec<Certificate>,
    /// How often the next has been asked for, and until when.
    tries: usize,
    due: u64,
}

impl Fetch {
    fn wanted(&self) -> Name<'_> {
        self.chain.last().and_then(Certificate::issuer).unwrap_or(self.signer.as_name())
    }
}

/// A hub's checks.
pub struct Verifier {
    policy: Policy,
    /// By key name, each with the Unix time until which its chain holds.
    checked: HashMap<NameBuf, (Certificate, u64)>,
    /// By key name, the time of its last command. No other's may be before `earliest`.
    latest: HashMap<NameBuf, u64>,
    earliest: u64,
    next_purge: u64,
    fetches: BTreeMap<FaceId, Vec<Fetch>>,
    random: fastrand::Rng,
    output: Vec<Output>,
}

impl Verifier {
    /// One that refuses commands from before a Unix time, which an earlier one may have accepted.
    pub fn new(policy: Policy, earliest: u64, seed: u64) -> Self {
        let (checked, latest, next_purge, fetches, output) = Default::default();
        let random = fastrand::Rng::with_seed(seed);
        Self { policy, checked, latest, earliest, next_purge, fetches, random, output }
    }

    /// From now on, every chain is checked afresh by this policy.
    pub fn set_policy(&mut self, policy: Policy) {
        self.policy = policy;
        self.checked.clear();
    }

    /// What it has wanted done since this was last called.
    pub fn take_output(&mut self) -> Vec<Output> {
        std::mem::take(&mut self.output)
    }

    /// Takes a `rib/register` or `rib/unregister` Interest.
    pub fn command(&mut self, face: FaceId, packet: Vec<u8>, now: Now) {
        let verdict = match self.judge(&packet, now) {
            Ok(None) => Ok(()),
            Ok(Some(signer)) => return self.wait(face, signer, packet, now),
            Err(rejection) => Err(rejection),
        };
        self.output.push(Output::Verdict(face, packet, verdict));
    }

    /// Takes Data that has come from a face.
    pub fn data(&mut self, from: FaceId, packet: &[u8], now: Now) {
        let Ok(Data { name, .. }) = Data::parse(packet) else { return };
        let answers =
            |face, it: &Fetch| it.wanted().is_prefix_of(name) && (face == from || it.tries > 1);
        for (face, mut fetch) in self.take_fetches(answers) {
            match self.extend(&mut fetch, packet, now) {
                Ok(false) => self.ask(face, Fetch { tries: 0, ..fetch }, now),
                outcome => self.finish(face, fetch, outcome.map(drop), now),
            }
        }
    }

    /// Takes a Nack of an Interest for a certificate, after which the routes are tried at once.
    pub fn nack(&mut self, name: Name<'_>, now: Now) {
        for (face, fetch) in self.take_fetches(|_, it| it.wanted() == name && it.tries == 1) {
            self.ask(face, fetch, now);
        }
    }

    /// When [`Self::tick`] next has work, by the steady clock.
    pub fn deadline(&self) -> Option<u64> {
        self.fetches.values().flatten().map(|fetch| fetch.due).min()
    }

    /// Runs the timers that are due.
    pub fn tick(&mut self, now: Now) {
        for (face, fetch) in self.take_fetches(|_, fetch| fetch.due <= now.steady) {
            self.ask(face, fetch, now);
        }
        if now.steady >= self.next_purge {
            self.next_purge = now.steady + GRACE;
            // Should the clock be set back, what is forgotten here must stay refused.
            let forgotten = self.latest.extract_if(|_, time| *time + 2 * GRACE < now.unix);
            self.earliest = forgotten.map(|(_, time)| time).fold(self.earliest, u64::max);
            self.checked.retain(|_, (_, until)| now.unix <= *until);
        }
    }

    /// Accepts a command, or else names the signer whose certificate that needs.
    fn judge(&mut self, packet: &[u8], now: Now) -> Result<Option<NameBuf>, Rejection> {
        if self.policy.is_insecure {
            return Ok(None);
        }
        let interest = Interest::parse(packet).or(Err(Rejection::Unsigned))?;
        let signature = interest.signature().or(Err(Rejection::Unsigned))?;
        let (signer, time) =
            signature.info.key.zip(signature.info.time_ms).ok_or(Rejection::Unsigned)?;
        let (key, identity) = key_and_identity(signer).ok_or(Rejection::Unsigned)?;
        let asked =
            Command::from_name(interest.name).and_then(|it| Parameters::parse(it.parameters).ok());
        let mut allowed = self.policy.open_prefixes.iter().map(NameBuf::as_name).chain([identity]);
        if !asked.and_then(|it| it.name).is_some_and(|it| allowed.any(|top| top.is_prefix_of(it))) {
            return Err(Rejection::Foreign);
        }
        if time.abs_diff(now.unix) > GRACE {
            return Err(Rejection::Untimely);
        }
        if time <= self.latest.get(&key.to_buf()).copied().unwrap_or(self.earliest) {
            return Err(Rejection::Replayed);
        }
        let Some((certificate, _)) = self.trusted(key, now)? else {
            return Ok(Some(signer.to_buf()));
        };
        if !certificate.key.made(&signature) {
            return Err(Rejection::Forged);
        }
        self.latest.insert(key.to_buf(), time);
        Ok(None)
    }

    /// A key's certificate, if it is an anchor or has been checked, and the time until which it holds.
    fn trusted(&self, key: Name<'_>, now: Now) -> Result<Option<(&Certificate, u64)>, Rejection> {
        let mut anchors = self.policy.anchors.iter().filter(|it| it.key_name() == key).peekable();
        if anchors.peek().is_some() {
            let anchor = anchors.find(|it| it.is_valid_at(now.unix)).ok_or(Rejection::Expired)?;
            return Ok(Some((anchor, *anchor.validity.end())));
        }
        let checked = self.checked.get(&key.to_buf()).filter(|(_, until)| now.unix <= *until);
        Ok(checked.map(|(certificate, until)| (certificate, *until)))
    }

    fn wait(&mut self, face: FaceId, signer: NameBuf, packet: Vec<u8>, now: Now) {
        let fetches = self.fetches.entry(face).or_default();
        let has_room = fetches.len() < FETCHES_PER_FACE;
        match fetches.iter_mut().find(|fetch| fetch.signer == signer) {
            Some(it) if it.commands.iter().map(Vec::len).sum::<usize>() < WAITING_BYTES => {
                it.commands.push(packet);
            }
            None if has_room => {
                let (commands, chain) = (vec![packet], Vec::new());
                self.ask(face, Fetch { signer, commands, chain, tries: 0, due: 0 }, now);
            }
            _ => self.output.push(Output::Verdict(face, packet, Err(Rejection::Busy))),
        }
    }

    fn ask(&mut self, face: FaceId, mut fetch: Fetch, now: Now) {
        let Some(&wait) = WAITS.get(fetch.tries) else {
            return self.finish(face, fetch, Err(Rejection::Unfetched), now);
        };
        for way in [None, Some(face)].into_iter().skip(usize::from(fetch.tries == 0)) {
            let interest = InterestBuilder {
                name: fetch.wanted(),
                can_be_prefix: true,
                must_be_fresh: true,
                nonce: self.random.u32(..).to_be_bytes(),
                lifetime_ms: Some(wait),
                ..Default::default()
            };
            self.output.push(Output::Ask(way, interest.encode()));
        }
        (fetch.tries, fetch.due) = (fetch.tries + 1, now.steady + wait);
        self.fetches.entry(face).or_default().push(fetch);
    }

    /// Adds a certificate to a chain, and says whether that has reached one that is trusted. It is
    /// then checked from there down, so a stranger's chain costs one signature.
    fn extend(&mut self, fetch: &mut Fetch, packet: &[u8], now: Now) -> Result<bool, Rejection> {
        let certificate = Certificate::parse(packet).or(Err(Rejection::Malformed))?;
        if key_and_identity(fetch.wanted()).is_none_or(|(key, _)| key != certificate.key_name()) {
            return Err(Rejection::Malformed);
        }
        if !certificate.is_valid_at(now.unix) {
            return Err(Rejection::Expired);
        }
        let may_issue = |&(key, identity): &(Name<'_>, Name<'_>)| {
            identity.is_prefix_of(certificate.identity()) && key != certificate.key_name()
        };
        let issuer = certificate.issuer().and_then(key_and_identity).filter(may_issue);
        let trusted = self.trusted(issuer.ok_or(Rejection::Untrusted)?.0, now)?;
        let trusted = trusted.map(|(issuer, until)| (issuer.clone(), until));
        fetch.chain.push(certificate);
        let Some((mut issuer, mut until)) = trusted else {
            return if fetch.chain.len() < MAX_DEPTH {
                Ok(false)
            } else {
                Err(Rejection::Untrusted)
            };
        };
        if self.checked.len() >= KEPT {
            self.checked.retain(|_, _| self.random.bool());
        }
        while let Some(subject) = fetch.chain.pop() {
            if !subject.is_signed_by(&issuer) {
                return Err(Rejection::Forged);
            }
            until = until.min(*subject.validity.end()).min(now.unix + KEPT_FOR);
            self.checked.insert(subject.key_name().to_buf(), (subject.clone(), until));
            issuer = subject;
        }
        Ok(true)
    }

    fn finish(&mut self, face: FaceId, fetch: Fetch, outcome: Result<(), Rejection>, now: Now) {
        for packet in fetch.commands {
            let judged = outcome.and_then(|()| self.judge(&packet, now));
            let verdict =
                judged.and_then(|wanted| wanted.map_or(Ok(()), |_| Err(Rejection::Expired)));
            self.output.push(Output::Verdict(face, packet, verdict));
        }
    }

    fn take_fetches(&mut self, test: impl Fn(FaceId, &Fetch) -> bool) -> Vec<(FaceId, Fetch)> {
        let mut taken = Vec::new();
        self.fetches.retain(|&face, fetches| {
            taken.extend(fetches.extract_if(.., |it| test(face, it)).map(|it| (face, it)));
            !fetches.is_empty()
        });
        taken
    }
}
