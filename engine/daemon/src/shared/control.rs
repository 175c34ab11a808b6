//! The engine's end of the channel to control, which may come and go.
//!
//! The engine keeps what a new control needs in order to carry on: the state of every face, and the
//! commands that are still unanswered.

use std::collections::BTreeMap;
use std::sync::atomic::{AtomicBool, AtomicU64};

use crossbeam::channel::{Receiver, Sender, unbounded};
use oche_formats::message::{CommandId, FaceState, ToControl};
use oche_forward::{DropReason, Drops};
use oche_wire::FaceId;
use parking_lot::Mutex;

/// While control has this many commands to answer, each application gives it only one at a time.
const WINDOW: usize = 1024;
/// Routing payloads are dropped when control is this many messages behind.
const ROUTING_BACKLOG: usize = 8192;
/// The most routing payloads that wait for a control to start.
const EARLY_ROUTING: usize = 256;
/// News of faces cannot be dropped, so a control that is this far behind is cut off.
const NEWS_BACKLOG: usize = 8 * ROUTING_BACKLOG;

/// What a command counts as against its application's allowance.
pub(crate) fn command_cost(packet: &[u8]) -> u32 {
    1 + packet.len() as u32 / 1024
}

#[derive(Default)]
pub(crate) struct ControlLink {
    state: Mutex<Handover>,
    /// Of the thread that reads from control.
    pub drops: Drops,
    /// How many pings have been answered.
    pub pongs: AtomicU64,
    /// Whether the thread that reads those is busy with a snapshot.
    pub is_installing: AtomicBool,
    /// Whether none has been for so long that neighbours should take other ways.
    pub is_lacking: AtomicBool,
}

#[derive(Default)]
struct Handover {
    process: Option<ControlProcess>,
    faces: BTreeMap<u32, FaceState>,
    /// Routing payloads that came while there was no control.
    early_routing: Vec<ToControl>,
    /// Commands that no control has answered yet. Libraries do not repeat a registration, and
    /// carrying one out twice does no harm.
    commands: BTreeMap<CommandId, Vec<u8>>,
    /// Those that wait for the window. Each face here has a command above.
    waiting: BTreeMap<CommandId, Vec<u8>>,
    serial: u64,
}

struct ControlProcess {
    pid: Option<u32>,
    outbox: Sender<ToControl>,
}

impl Handover {
    fn tell(&mut self, message: ToControl) {
        self.process.take_if(|process| process.outbox.len() > NEWS_BACKLOG);
        if let Some(process) = &self.process {
            let _ = process.outbox.send(message);
        }
    }

    /// Gives control as many of a face's waiting commands as it may have.
    fn pass_waiting(&mut self, face: u32) {
        let own = CommandId { face, serial: 0 }..=CommandId { face, serial: u64::MAX };
        while (self.commands.len() < WINDOW || self.commands.range(own.clone()).next().is_none())
            && let Some((id, packet)) = self.waiting.extract_if(own.clone(), |_, _| true).next()
        {
            self.commands.insert(id, packet.clone());
            self.tell(ToControl::Command(id, packet));
        }
    }
}

impl ControlLink {
    pub fn pid(&self) -> Option<u32> {
        self.state.lock().process.as_ref()?.pid
    }

    pub fn tell(&self, message: ToControl) {
        self.state.lock().tell(message);
    }

    pub fn face_changed(&self, face: FaceState) {
        let mut state = self.state.lock();
        state.faces.insert(face.id, face.clone());
        state.tell(ToControl::Face(face));
    }

    pub fn face_closed(&self, face: FaceId) {
        let mut state = self.state.lock();
        state.faces.remove(&face.0);
        state.tell(ToControl::FaceClosed(face.0));
    }

    pub fn pass_routing(&self, face: FaceId, payload: &[u8]) -> Result<(), DropReason> {
        let (mut state, message) = (self.state.lock(), ToControl::Routing(face.0, payload.into()));
        match &state.process {
            Some(process) if process.outbox.len() < ROUTING_BACKLOG => state.tell(message),
            None if state.early_routing.len() < EARLY_ROUTING => state.early_routing.push(message),
            _ => return Err(DropReason::ControlUnavailable),
        }
        Ok(())
    }

    /// Nothing is kept for a control that is absent or behind, since the next Interest asks again.
    /// Half of the backlog is left to routing's own payloads.
    pub fn pass_wanted(&self, asker: FaceId, name: &[u8]) {
        let mut state = self.state.lock();
        if state.process.as_ref().is_some_and(|each| each.outbox.len() < ROUTING_BACKLOG / 2) {
            state.tell(ToControl::Discover(asker.0, name.into()));
        }
    }

    /// None is refused. An application is not read while it has many unanswered.
    pub fn pass_command(&self, face: FaceId, packet: &[u8]) {
        let mut state = self.state.lock();
        state.serial += 1;
        let id = CommandId { face: face.0, serial: state.serial };
        state.waiting.insert(id, packet.into());
        state.pass_waiting(face.0);
    }

    /// Forgets a command that has been answered, and returns its cost if it was still kept.
    pub fn answered(&self, command: CommandId) -> Option<u32> {
        let mut state = self.state.lock();
        let packet = state.commands.remove(&command)?;
        state.pass_waiting(command.face);
        Some(command_cost(&packet))
    }

    /// Starts over with a new control, and returns the messages for it.
    pub fn open(&self, pid: Option<u32>) -> Receiver<ToControl> {
        let (outbox, messages) = unbounded();
        let mut state = self.state.lock();
        let routing = std::mem::take(&mut state.early_routing);
        let faces = state.faces.values().cloned().map(ToControl::Face);
        let commands =
            state.commands.iter().map(|(&id, packet)| ToControl::Command(id, packet.clone()));
        for message in faces.chain([ToControl::Ready]).chain(routing).chain(commands) {
            let _ = outbox.send(message);
        }
        state.process = Some(ControlProcess { pid, outbox });
        messages
    }

    pub fn close(&self) {
        self.state.lock().process = None;
    }
}
