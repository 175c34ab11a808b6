//! The generator's ports, and how it speaks on them.

use std::path::PathBuf;

use anyhow::{Result, ensure};
use clap::builder::{PossibleValuesParser, TypedValueParser};
use clap::{Args, ValueEnum};
use oche_formats::{config, key};
use oche_generator::port::{Any, Memif, Xdp};
use oche_generator::{Dialect, Keys, Link, Workload};
use oche_memif::{Role, Settings};
use oche_wire::ethernet::Mac;
use oche_wire::lp::Plane;
use oche_wire::{AnchorId, NameBuf};

/// Room for the largest NDN packet, which then needs no chain of buffers.
const LARGE_BUFFER: u32 = 9216;

#[derive(Clone, Debug)]
enum Place {
    Interface(String),
    Memif(Settings),
}

#[derive(Clone, Copy, PartialEq, ValueEnum)]
enum Peer {
    /// Standard NDN, for any forwarder
    Ndn,
    /// Hellos and labels, as an oche router's neighbour
    Oche,
}

fn planes() -> impl TypedValueParser<Value = Plane> {
    let named = |name: String| Plane::ALL.into_iter().find(|plane| plane.name() == name);
    PossibleValuesParser::new(Plane::ALL.map(Plane::name))
        .try_map(move |name| named(name).ok_or("unknown"))
}

/// How the generator and the forwarder speak.
#[derive(Args)]
pub struct Speech {
    /// What the generator is to the forwarder
    #[arg(long, default_value = "ndn")]
    peer: Peer,
    /// The router's plane, with `--peer oche`
    #[arg(long, default_value = "dart", value_parser = planes())]
    pub plane: Plane,
}

impl Speech {
    pub fn peer(&self) -> config::Peer {
        if self.peer == Peer::Oche { config::Peer::Oche } else { config::Peer::Ndn }
    }
}

#[derive(Args)]
pub struct Ends {
    /// Send Interests here: an interface, or memif:SOCKET[,role=server][,id=N][,secret=S]
    #[arg(long, value_name = "PORT", value_parser = place)]
    consumer: Option<Place>,
    /// Answer Interests here
    #[arg(long, value_name = "PORT", value_parser = place)]
    producer: Option<Place>,
    #[command(flatten)]
    speech: Speech,
    /// The anchor that Interests state, with `--peer oche` [default: those of `oche bench dut`]
    #[arg(long, value_name = "NAME")]
    anchor: Option<NameBuf>,
    /// The router's key, with `--peer oche`
    #[arg(long, value_name = "FILE")]
    key_file: Option<PathBuf>,
    /// The Ethernet address that Interests go to [default: NDN's group, or the neighbour]
    #[arg(long, value_name = "MAC", value_parser = mac)]
    to: Option<Mac>,
}

fn mac(text: &str) -> Result<Mac, &'static str> {
    match format!("ether://[{text}]").parse() {
        Ok(config::Uri::Ether(mac)) => Ok(mac),
        _ => Err("write it as in 02:00:00:00:00:01"),
    }
}

fn place(text: &str) -> Result<Place, String> {
    let Some(memif) = text.strip_prefix("memif:") else { return Ok(Place::Interface(text.into())) };
    let mut parts = memif.split(',');
    let socket = parts.next().filter(|path| !path.is_empty()).ok_or("name the memif socket")?;
    let mut settings =
        Settings { buffer_size: LARGE_BUFFER, ..Settings::new(socket, Role::Client) };
    for part in parts {
        let number = |text: &str| text.parse().map_err(|_| format!("`{part}` needs a number"));
        match part.split_once('=') {
            Some(("role", "client")) => settings.role = Role::Client,
            Some(("role", "server")) => settings.role = Role::Server,
            Some(("id", id)) => settings.id = number(id)?,
            Some(("secret", secret)) => settings.secret = secret.into(),
            Some(("ring_size", size)) => settings.ring_size = number(size)?,
            Some(("buffer_size", size)) => settings.buffer_size = number(size)?,
            Some(("cache_line", size)) => settings.cache_line = number(size)?,
            _ => {
                return Err(format!(
                    "`{part}` is not one of role=client, role=server, id=N, secret=S, \
                     ring_size=N, buffer_size=N and cache_line=N"
                ));
            }
        }
    }
    Ok(Place::Memif(settings))
}

impl Ends {
    pub fn dialect(&self, workload: &Workload) -> Dialect {
        let plane = self.speech.plane;
        match (self.speech.peer, &self.anchor) {
            (Peer::Ndn, _) => Dialect::Ndn,
            (Peer::Oche, None) => Dialect::oche(plane, workload),
            (Peer::Oche, Some(anchor)) => {
                let anchors = vec![AnchorId::of(anchor.as_name()); workload.outlets()];
                Dialect::Oche { plane, anchors }
            }
        }
    }

    pub fn has_interface(&self) -> bool {
        [&self.consumer, &self.producer].iter().any(|end| matches!(end, Some(Place::Interface(_))))
    }

    pub fn destination(&self) -> Mac {
        self.to.unwrap_or(Mac::NDN_GROUP)
    }

    /// The consumer's and the producer's links, once they are up, and their ports' modes.
    pub fn open(
        &self,
        workload: &Workload,
        progress: &dyn Fn(&str),
    ) -> Result<([Option<Link<Any>>; 2], String)> {
        if let (Some(Place::Interface(a)), Some(Place::Interface(b))) =
            (&self.consumer, &self.producer)
        {
            ensure!(a != b, "the consumer and the producer each need an interface of their own");
        }
        let keys = self.key_file.as_deref().map(key::read).transpose()?.unwrap_or_default();
        let keys = Keys::new(keys.into_iter().map(|key| key.0));
        progress("opening ports");
        let start = |place: &Place| -> Result<Box<dyn FnOnce() -> Result<Any>>> {
            match place {
                Place::Interface(name) => Xdp::open(name).map(|port| Box::new(|| Ok(port)) as _),
                Place::Memif(settings) => {
                    let queues = Memif::open(settings.clone())?;
                    Ok(Box::new(|| Ok(queues()?.remove(0))))
                }
            }
        };
        let started = [&self.consumer, &self.producer].map(|end| end.as_ref().map(start));
        let (mut links, mut modes) = ([None, None], Vec::new());
        for (link, port) in links.iter_mut().zip(started) {
            let Some(port) = port else { continue };
            let port = port?()?;
            modes.push(port.mode());
            link.insert(Link::new(port, self.dialect(workload))).greet(keys.clone())?;
        }
        if let (Some(consumer), Some(to)) = (&mut links[0], self.to) {
            consumer.send_to(to);
        }
        modes.dedup();
        Ok((links, modes.join(" and ")))
    }
}
