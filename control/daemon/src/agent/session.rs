//! What the agent does with each packet and order. This does no I/O.

use std::collections::BTreeSet;

use oche_registration::{Certificate, Now, Output, Readvertiser, Rejection, Report, Signer};
use oche_registration::{Terms, Verifier};
use oche_wire::lp::{Header, LinkPacket, Local};
use oche_wire::management::{CAPTURE, Command, HUB_PREFIX, LOCAL_FIELDS, PREFIX};
use oche_wire::management::{Parameters, Response};
use oche_wire::{Data, FaceId, Interest, InterestBuilder, Name, NameBuf, Packet};

use super::{Credentials, Remote};

/// NLSR keeps a prefix until it is withdrawn, and is reminded of it this often, as by NFD.
const NLSR_REFRESH_MS: u64 = 3_600_000;

/// From control's loop.
pub(super) enum Order {
    Roles(Box<Credentials>),
    /// The faces that lead to the hub and to NLSR, and whether the leaf has a producer.
    Follow {
        hub: Option<FaceId>,
        nlsr: Option<FaceId>,
        has_producer: bool,
    },
    /// Whether any leaf has registered this prefix here.
    Client(NameBuf, bool),
}

pub(super) fn nlsr_prefix() -> NameBuf {
    Name::LOCALHOST.to_buf().child("nlsr")
}

/// What a leaf registers: its identity, without the last component `nrd` that NFD also passes over.
pub(super) fn prefix_of(signer: &Signer) -> Name<'_> {
    let identity = signer.certificate.identity();
    identity
        .split_last()
        .filter(|(_, last)| last.value() == b"nrd")
        .map_or(identity, |(stem, _)| stem)
}

pub(super) struct Session {
    /// It outlasts a change of roles, so that no command can be replayed after one.
    verifier: Verifier,
    is_hub: bool,
    leaf: Option<(NameBuf, Readvertiser)>,
    nlsr: Option<Readvertiser>,
    certificates: Vec<Certificate>,
    /// Nothing is registered or sent until its face has local fields.
    is_ready: bool,
    registered: BTreeSet<NameBuf>,
    seed: u64,
    packets: Vec<Vec<u8>>,
    commands: Vec<Remote>,
}

impl Session {
    pub fn new(earliest: u64, seed: u64) -> Self {
        let (is_hub, leaf, nlsr, certificates, is_ready, registered, packets, commands) =
            Default::default();
        let verifier = Verifier::new(Default::default(), earliest, seed);
        let mut session = Self {
            verifier,
            is_hub,
            leaf,
            nlsr,
            certificates,
            is_ready,
            registered,
            seed,
            packets,
            commands,
        };
        let flag = Some(LOCAL_FIELDS);
        session.ask(
            b"faces",
            b"update",
            Parameters { flags: flag, mask: flag, ..Default::default() },
        );
        session
    }

    pub fn obey(&mut self, order: Order) {
        match order {
            Order::Roles(credentials) => self.set_roles(*credentials),
            Order::Follow { hub, nlsr, has_producer } => {
                if let Some((prefix, leaf)) = &mut self.leaf {
                    leaf.set_face(hub);
                    leaf.set(prefix.as_name(), has_producer);
                }
                self.nlsr.iter_mut().for_each(|it| it.set_face(nlsr));
            }
            Order::Client(prefix, is_wanted) => {
                self.nlsr.iter_mut().for_each(|it| it.set(prefix.as_name(), is_wanted));
            }
        }
    }

    pub fn receive(&mut self, packet: &[u8], now: Now) {
        let Ok(link) = LinkPacket::parse(packet) else { return };
        let from =
            if let Local::IncomingFace(face) = link.transit.local { face } else { FaceId::NONE };
        match (Packet::parse(link.payload), link.header.nack) {
            (Ok(Packet::Interest(interest)), None) => {
                self.serve(from, &interest, link.payload, now)
            }
            (Ok(Packet::Interest(Interest { name, .. })), Some(_)) => {
                self.verifier.nack(name, now);
                self.readvertisers().for_each(|(it, _)| it.nack(name, now));
            }
            (Ok(Packet::Data(data)), _) if PREFIX.is_prefix_of(data.name) => self.confirm(&data),
            (Ok(Packet::Data(data)), _) => {
                self.verifier.data(from, link.payload, now);
                self.readvertisers().for_each(|(it, _)| it.data(&data, now));
            }
            (Err(_), _) => {}
        }
    }

    /// Runs timers. Returns the link packets to send, and the Interests for control's loop.
    pub fn advance(&mut self, now: Now) -> (Vec<Vec<u8>>, Vec<Remote>) {
        let directed =
            |face, packet: &[u8]| Header::default().wrap_with(Local::NextHop(face), packet);
        self.verifier.tick(now);
        for output in self.verifier.take_output() {
            match output {
                Output::Verdict(face, interest, verdict) => {
                    self.commands.push(Remote { face, interest, verdict });
                }
                Output::Ask(Some(face), interest) => self.packets.push(directed(face, &interest)),
                Output::Ask(None, interest) => self.packets.push(interest),
            }
        }
        let (mut packets, is_ready) = (std::mem::take(&mut self.packets), self.is_ready);
        for (readvertiser, receiver) in self.readvertisers().filter(|_| is_ready) {
            packets.extend(readvertiser.poll(now).map(|(face, packet)| directed(face, &packet)));
            for report in readvertiser.take_reports() {
                match report {
                    Report::Registered(prefix) => log::info!("{receiver} has registered {prefix}"),
                    Report::Withdrawn(prefix) => log::info!("{receiver} has withdrawn {prefix}"),
                    Report::Failed(prefix, cause) => {
                        log::warn!("{receiver} did not take a command for {prefix}: {cause}");
                    }
                }
            }
        }
        (packets, std::mem::take(&mut self.commands))
    }

    pub fn deadline(&mut self) -> Option<u64> {
        let (fetching, is_ready) = (self.verifier.deadline(), self.is_ready);
        self.readvertisers()
            .filter_map(|(it, _)| it.deadline())
            .filter(|_| is_ready)
            .chain(fetching)
            .min()
    }

    fn readvertisers(&mut self) -> impl Iterator<Item = (&mut Readvertiser, &'static str)> {
        let leaf = self.leaf.iter_mut().map(|(_, it)| (it, "the hub"));
        leaf.chain(self.nlsr.iter_mut().map(|it| (it, "NLSR")))
    }

    fn set_roles(&mut self, Credentials { hub, readvertises_to_nlsr, leaf }: Credentials) {
        self.is_hub = hub.is_some();
        self.verifier.set_policy(hub.unwrap_or_default());
        let terms =
            Terms { top: nlsr_prefix(), signer: None, cost: None, refresh_ms: NLSR_REFRESH_MS };
        let (nlsr, seeds) = (self.nlsr.take(), [(); 2].map(|()| self.next_seed()));
        self.nlsr = readvertises_to_nlsr
            .then(|| nlsr.unwrap_or_else(|| Readvertiser::new(terms, seeds[0])));
        self.certificates = leaf.iter().flat_map(|leaf| leaf.certificates.clone()).collect();
        self.leaf = leaf.map(|leaf| {
            let (prefix, refresh_ms) =
                (prefix_of(&leaf.signer).to_buf(), u64::from(leaf.config.refresh_s) * 1000);
            let (signer, cost) = (Some(leaf.signer), Some(leaf.config.cost.into()));
            (
                prefix,
                Readvertiser::new(
                    Terms { top: HUB_PREFIX.to_buf(), signer, cost, refresh_ms },
                    seeds[1],
                ),
            )
        });
        self.register();
    }

    /// Brings its own face's routes into line with its roles.
    fn register(&mut self) {
        let keys = self.certificates.iter().map(Certificate::key_name);
        let wanted = keys.chain(self.is_hub.then_some(HUB_PREFIX)).filter(|_| self.is_ready);
        let wanted = BTreeSet::from_iter(wanted.map(Name::to_buf));
        let former = std::mem::replace(&mut self.registered, wanted.clone());
        for prefix in former.symmetric_difference(&wanted) {
            let (name, flags) =
                (Some(prefix.as_name()), wanted.contains(prefix).then_some(CAPTURE));
            let verb: &[u8] = if flags.is_some() { b"register" } else { b"unregister" };
            self.ask(b"rib", verb, Parameters { name, flags, ..Default::default() });
        }
    }

    fn ask(&mut self, module: &[u8], verb: &[u8], parameters: Parameters<'_>) {
        let name = Command { module, verb, parameters: &parameters.encode() }.to_name();
        self.packets.push(InterestBuilder { name: name.as_name(), ..Default::default() }.encode());
    }

    /// Takes this router's answer to one of those. The first is about local fields.
    fn confirm(&mut self, data: &Data<'_>) {
        match Response::parse(data.content) {
            Ok(Response { code: 200, .. }) => self.is_ready = true,
            _ => log::error!("the router refused the command {}", data.name),
        }
        self.register();
    }

    fn serve(&mut self, face: FaceId, interest: &Interest<'_>, packet: &[u8], now: Now) {
        let name = interest.name;
        match Command::from_name(name).filter(|_| self.is_hub && HUB_PREFIX.is_prefix_of(name)) {
            Some(Command { module: b"rib", verb: b"register" | b"unregister", .. }) => {
                self.verifier.command(face, packet.into(), now);
            }
            Some(_) => {
                let (interest, verdict) = (packet.into(), Err(Rejection::Unsigned));
                self.commands.push(Remote { face, interest, verdict });
            }
            None => {
                let is_asked = |it: &&Certificate| {
                    name.is_prefix_of(it.name()) && interest.can_be_prefix
                        || it.name().is_prefix_of(name)
                };
                self.packets
                    .extend(self.certificates.iter().find(is_asked).map(|it| it.packet().into()));
            }
        }
    }

    fn next_seed(&mut self) -> u64 {
        self.seed = self.seed.wrapping_add(1);
        self.seed
    }
}
