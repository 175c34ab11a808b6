//! Posing as an oche router to the one at the other end of a link.

use std::time::{Duration, Instant};

use anyhow::{Result, bail};
use oche_formats::config::Protocol;
use oche_forward::adjacency::signal::{Hello, Keys};
use oche_forward::adjacency::{Adjacency, Identity, State};
use oche_wire::NameBuf;
use oche_wire::ethernet::Mac;
use oche_wire::lp::Plane;

/// How long our hellos keep a router's face up. A link that is not being polled sends none.
const HOLD_MS: u64 = 600_000;
const GREETING_TIME: Duration = Duration::from_secs(10);

/// Our end of an exchange of hellos.
pub(crate) struct Greeting {
    pub adjacency: Adjacency,
    started: Instant,
}

impl Greeting {
    pub fn new(address: Mac, plane: Plane, instance: u64, keys: Keys) -> Result<Self> {
        let identity = Identity {
            router: NameBuf::default().child("oche-gen").child(address.to_string()),
            instance,
            plane,
            protocol: Protocol::Static.to_string(),
            interval: 100,
            hold: HOLD_MS,
            keys,
        };
        let mut seed = [0; 32];
        getrandom::fill(&mut seed)?;
        Ok(Self { adjacency: Adjacency::new(identity, address, seed), started: Instant::now() })
    }

    /// Takes in a link packet, if it is signalling. On a socket the sender's address is zero.
    pub fn hear(&mut self, packet: &[u8], sender: Mac) {
        let _ = self.adjacency.receive(self.now(), packet, sender);
    }

    /// The link packet to send, if one is due.
    pub fn hello(&mut self) -> Option<Vec<u8>> {
        self.adjacency.poll(self.now())
    }

    pub fn neighbor(&self) -> Option<&Hello> {
        self.adjacency.up()
    }

    /// Whether the link is up. If not, this waits a moment, or says why it never will be.
    pub fn wait(&self) -> Result<bool> {
        match self.adjacency.state().0 {
            State::Up | State::WrongProtocol | State::NoControl => Ok(true),
            _ if self.started.elapsed() < GREETING_TIME => {
                std::thread::sleep(Duration::from_millis(1));
                Ok(false)
            }
            State::WrongKey => bail!("the router has another key; give its file as --key-file"),
            State::WrongPlane => bail!("the router runs another plane; name it with --plane"),
            _ => bail!("no oche router answered a hello; is its face's `peer` \"oche\"?"),
        }
    }

    fn now(&self) -> u64 {
        self.started.elapsed().as_millis() as u64
    }
}
