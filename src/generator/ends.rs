//! The generator's ports, and how it speaks on them.

use std::collections::HashSet;
use std::path::PathBuf;

use anyhow::{Result, ensure};
use clap::builder::{PossibleValuesParser, TypedValueParser};
use clap::{Args, ValueEnum};
use oche_formats::{config, key};
use oche_generator::port::Any;
use oche_generator::{Dialect, Keys, Link, Workload};
use oche_wire::ethernet::Mac;
use oche_wire::lp::Plane;
use oche_wire::{AnchorId, NameBuf};

use super::place::Place;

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
    /// Send Interests here: IFACE[,vlan=N], memif:SOCKET, unix:SOCKET or udp://ADDRESS. Give it
    /// again for more consumers
    #[arg(long, value_name = "PORT")]
    consumer: Vec<Place>,
    /// Answer Interests here. Give it again for more producers
    #[arg(long, value_name = "PORT")]
    producer: Vec<Place>,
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

impl Ends {
    pub fn dialect(&self, workloads: &[Workload]) -> Dialect {
        let workload = workloads.iter().max_by_key(|it| it.outlets()).expect("there is a pattern");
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
        self.places().any(|place| place.interface().is_some())
    }

    pub fn places(&self) -> impl Iterator<Item = &Place> {
        self.consumer.iter().chain(&self.producer)
    }

    pub fn destination(&self) -> Mac {
        self.to.unwrap_or(Mac::NDN_GROUP)
    }

    /// The consumers' and the producers' links, once they are up, and their ports' modes. A
    /// producer on a Unix socket registers `prefixes`.
    pub fn open(
        &self,
        dialect: &Dialect,
        prefixes: &[NameBuf],
        progress: &dyn Fn(&str),
    ) -> Result<([Vec<Link<Any>>; 2], String)> {
        let mut interfaces = HashSet::new();
        for name in self.places().filter_map(Place::interface) {
            ensure!(
                interfaces.insert(name),
                "each consumer and producer needs an interface of its own"
            );
        }
        let keys = self.key_file.as_deref().map(key::read).transpose()?.unwrap_or_default();
        let keys = Keys::new(keys.into_iter().map(|key| key.0));
        progress("opening ports");
        // An oche router takes no commands from its neighbours.
        let prefixes = if self.speech.peer == Peer::Ndn { prefixes } else { &[] };
        let asking = self.consumer.iter().map(|place| place.open(&[]));
        let opened = asking.chain(self.producer.iter().map(|place| place.open(prefixes)));
        let (mut links, mut modes) = (Vec::new(), Vec::new());
        for (place, opening) in self.places().zip(opened.collect::<Result<Vec<_>>>()?) {
            let port = opening()?;
            if !modes.contains(&port.mode()) {
                modes.push(port.mode());
            }
            links
                .push_mut(Link::on_vlan(port, dialect.clone(), place.vlan()))
                .greet(keys.clone())?;
        }
        let answering = links.split_off(self.consumer.len());
        self.to.inspect(|&to| links.iter_mut().for_each(|consumer| consumer.send_to(to)));
        Ok(([links, answering], modes.join(" and ")))
    }
}
