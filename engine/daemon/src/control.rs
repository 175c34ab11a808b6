//! The engine's end of the channel to control, which may come and go.
//!
//! The engine keeps what a new control needs in order to carry on: the state of every face, the
//! journal of static routes and registrations, and the commands that are still unanswered.

use std::collections::BTreeMap;
use std::fs::File;
use std::os::fd::AsFd;
use std::sync::Mutex;
use std::thread;
use std::time::Duration;

use crossbeam::channel::{Receiver, Sender, unbounded};
use oche_formats::channel::Listener;
use oche_formats::message::{CommandId, FaceState, ToControl, ToEngine};
use oche_forward::DropReason;
use oche_wire::FaceId;

use crate::shared::snapshot;
use crate::shared::{Router, lock};
use crate::signalling;
use crate::sockets::courier::Courier;

/// An application is not read while it has more commands than this unanswered.
const COMMANDS_PER_APP: usize = 128;
/// The most unanswered commands of all applications.
const MAX_COMMANDS: usize = 4096;
/// Routing payloads are dropped when control is this many messages behind.
const ROUTING_BACKLOG: usize = 2 * MAX_COMMANDS;
/// The most routing payloads that wait for a control to start.
const EARLY_ROUTING: usize = 256;
/// News of faces cannot be dropped, so a control that is this far behind is cut off.
const NEWS_BACKLOG: usize = 8 * ROUTING_BACKLOG;
/// The most drop counters that control can create.
const MAX_COUNTERS: usize = 64;

#[derive(Default)]
pub(crate) struct ControlLink(Mutex<State>);

#[derive(Default)]
struct State {
    session: Option<ControlProcess>,
    faces: BTreeMap<u32, FaceState>,
    /// Routing payloads that came while there was no control.
    early_routing: Vec<ToControl>,
    /// Commands that no control has answered yet. Libraries do not repeat a registration, and
    /// carrying one out twice does no harm.
    commands: BTreeMap<CommandId, Vec<u8>>,
    serial: u64,
}

struct ControlProcess {
    pid: Option<u32>,
    outbox: Sender<ToControl>,
}

impl State {
    fn tell(&mut self, message: ToControl) {
        self.session.take_if(|session| session.outbox.len() > NEWS_BACKLOG);
        if let Some(session) = &self.session {
            let _ = session.outbox.send(message);
        }
    }
}

impl ControlLink {
    pub fn pid(&self) -> Option<u32> {
        lock(&self.0).session.as_ref()?.pid
    }

    pub fn face_changed(&self, face: FaceState) {
        let mut state = lock(&self.0);
        state.faces.insert(face.id, face.clone());
        state.tell(ToControl::Face(face));
    }

    pub fn face_closed(&self, face: FaceId) {
        let mut state = lock(&self.0);
        state.faces.remove(&face.0);
        state.tell(ToControl::FaceClosed(face.0));
    }

    pub fn pass_routing(&self, face: FaceId, payload: &[u8]) -> Result<(), DropReason> {
        let (mut state, message) = (lock(&self.0), ToControl::Routing(face.0, payload.into()));
        match &state.session {
            Some(session) if session.outbox.len() < ROUTING_BACKLOG => state.tell(message),
            None if state.early_routing.len() < EARLY_ROUTING => state.early_routing.push(message),
            _ => return Err(DropReason::ControlUnavailable),
        }
        Ok(())
    }

    /// Nothing is kept for a control that is absent or behind, since the next Interest asks again.
    /// Half of the backlog is left to routing's own payloads.
    pub fn pass_wanted(&self, name: &[u8]) {
        let mut state = lock(&self.0);
        if state.session.as_ref().is_some_and(|each| each.outbox.len() < ROUTING_BACKLOG / 2) {
            state.tell(ToControl::Discover(name.into()));
        }
    }

    pub fn pass_command(&self, face: FaceId, packet: &[u8]) -> Result<(), DropReason> {
        let mut state = lock(&self.0);
        if state.commands.len() >= MAX_COMMANDS {
            return Err(DropReason::ControlUnavailable);
        }
        state.serial += 1;
        let id = CommandId { face: face.0, serial: state.serial };
        state.commands.insert(id, packet.into());
        state.tell(ToControl::Command(id, packet.into()));
        Ok(())
    }

    /// Whether an application has so many commands unanswered that it should wait.
    pub fn is_busy_with(&self, face: FaceId) -> bool {
        let id = |serial| CommandId { face: face.0, serial };
        lock(&self.0).commands.range(id(0)..=id(u64::MAX)).nth(COMMANDS_PER_APP).is_some()
    }

    fn open(&self, pid: Option<u32>) -> Receiver<ToControl> {
        let (outbox, messages) = unbounded();
        let mut state = lock(&self.0);
        let routing = std::mem::take(&mut state.early_routing);
        let faces = state.faces.values().cloned().map(ToControl::Face);
        let commands =
            state.commands.iter().map(|(&id, packet)| ToControl::Command(id, packet.clone()));
        for message in faces.chain([ToControl::Ready]).chain(routing).chain(commands) {
            let _ = outbox.send(message);
        }
        state.session = Some(ControlProcess { pid, outbox });
        messages
    }
}

/// Serves one control process after another.
pub(crate) fn serve(router: &'static Router, listener: &Listener) -> ! {
    let mut courier = Courier::new(router, &router.link_drops);
    let mut journal: Option<File> = None;
    loop {
        let Ok(channel) = listener.accept() else {
            thread::sleep(Duration::from_millis(100));
            continue;
        };
        let has_snapshot = lock(&router.published).snapshot.is_some();
        let welcome =
            ToControl::Welcome { version: env!("CARGO_PKG_VERSION").into(), has_snapshot };
        if channel.send(&welcome, journal.as_ref().map(File::as_fd).as_slice()).is_err() {
            continue;
        }
        let messages = router.control.open(channel.peer_pid().ok());
        thread::scope(|scope| {
            scope.spawn(|| {
                let _ = messages.iter().try_for_each(|message| channel.send(&message, &[]));
                channel.close();
            });
            while let Ok((message, files)) = channel.receive() {
                obey(message, files, &mut courier, &mut journal);
            }
            lock(&router.control.0).session = None;
            channel.close();
        });
        log::warn!("control has gone; forwarding goes on with its last snapshot");
    }
}

fn obey(
    message: ToEngine,
    mut files: Vec<File>,
    courier: &mut Courier,
    journal: &mut Option<File>,
) {
    let router = courier.router;
    match message {
        ToEngine::Publish(table) => {
            let current = lock(&router.published).snapshot.clone();
            let opened = snapshot::open(&files, current.as_deref());
            drop(current);
            let outcome = opened.map(|snapshot| router.install(snapshot, table));
            if let Err(cause) = &outcome {
                log::error!("refused a snapshot, and kept the last one: {cause}");
            }
            lock(&router.control.0).tell(ToControl::Installed(outcome));
        }
        ToEngine::Routing(face, payload) => {
            let faces = router.faces();
            let link = faces.link(FaceId(face)).ok_or(DropReason::FaceClosed);
            let sent = link.and_then(|link| signalling::send_routing(router, link, &payload));
            sent.unwrap_or_else(|reason| courier.drops.count(reason));
        }
        ToEngine::Reply(command, packet) => {
            lock(&router.control.0).commands.remove(&command);
            if let Some(packet) = packet {
                courier.deliver(FaceId(command.face), &packet);
            }
        }
        ToEngine::Journal => *journal = files.pop(),
        ToEngine::Dropped(dropped) => {
            let drops = &mut lock(&router.published).drops;
            if let Some(counter) = drops.get_mut(&dropped.reason) {
                counter.packets += dropped.packets;
            } else if drops.len() < MAX_COUNTERS {
                drops.insert(dropped.reason.clone(), dropped);
            }
        }
    }
}
