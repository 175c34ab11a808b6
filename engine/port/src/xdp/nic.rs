//! What a router's other threads need of an interface whose sockets are with the workers.

use std::io;
use std::sync::Arc;

use oche_bpf::State;
use parking_lot::Mutex;

use super::interface::Interface;
use super::losses::Losses;
use super::open::{Hold, Opened, Traits};
use super::outlook::Obstacle;
use super::packet::PacketSocket;

/// An open interface.
pub struct Nic {
    /// As it was when it was opened.
    pub interface: Interface,
    /// What it was granted.
    pub traits: Traits,
    /// What kept it from more.
    pub obstacles: Vec<Obstacle>,
    /// Its program's settings and counts.
    pub program: Arc<State>,
    /// What was lost before a worker could see it.
    pub losses: Mutex<Losses>,
    /// For signalling, and for joining groups.
    pub packets: PacketSocket,
}

impl Nic {
    /// Starts to count its losses.
    pub fn new(opened: &Opened, hold: &Hold) -> io::Result<Self> {
        let (interface, program) = (opened.interface.clone(), hold.program.state().clone());
        let mut losses = Losses::new(&interface, opened.traits.is_native, program.clone());
        opened.sockets.iter().try_for_each(|socket| losses.add(socket.fd()))?;
        let (packets, obstacles) = (interface.packet_socket()?, opened.obstacles.clone());
        let (traits, losses) = (opened.traits, losses.into());
        Ok(Self { interface, traits, obstacles, program, losses, packets })
    }
}
