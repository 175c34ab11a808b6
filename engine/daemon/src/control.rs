//! The threads that speak to the control process.

use std::fs::File;
use std::os::fd::AsFd;
use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;
use std::thread;
use std::time::Duration;

use oche_formats::channel::Listener;
use oche_formats::message::{ToControl, ToEngine};
use oche_forward::{DropReason, Received};
use oche_wire::FaceId;

use crate::shared::inbox::{Change, Punted, Punts};
use crate::shared::{Router, snapshot};
use crate::signalling;

/// The most drop counters that control can create.
const MAX_COUNTERS: usize = 64;

/// Serves one control process after another, and keeps for each the last one's journal of static
/// routes and registrations. Until one has written its own, they get any that an earlier engine left.
pub(crate) fn serve(router: &Router, listener: &Listener, mut inherited: Option<File>) -> ! {
    let mut journal = None;
    loop {
        let Ok(channel) = listener.accept() else {
            thread::sleep(Duration::from_millis(100));
            continue;
        };
        let has_snapshot = router.snapshot.load().is_some();
        inherited.take_if(|_| journal.is_some());
        let (version, inherits) = (env!("CARGO_PKG_VERSION").into(), inherited.is_some());
        let welcome = ToControl::Welcome { version, has_snapshot, inherits };
        if channel
            .send(&welcome, journal.as_ref().or(inherited.as_ref()).map(File::as_fd).as_slice())
            .is_err()
        {
            continue;
        }
        let messages = router.control.open(channel.peer_pid().ok());
        thread::scope(|scope| {
            scope.spawn(|| {
                let _ = messages.iter().try_for_each(|message| channel.send(&message, &[]));
                channel.close();
            });
            while let Ok((message, files)) = channel.receive() {
                obey(router, message, files, &mut journal)
                    .unwrap_or_else(|reason| router.control.drops.count(reason));
            }
            router.control.close();
            channel.close();
        });
        log::warn!("control has gone; forwarding goes on with its last snapshot");
    }
}

/// Passes on what the workers have taken off the packet path.
pub(crate) fn pass_punted(router: &Router) -> ! {
    let Punts { queue, waker } = &router.punts;
    loop {
        match queue.pop() {
            Some(Punted::Command(Received { frame, face, .. })) => {
                router.control.pass_command(face, frame.bytes());
                router.pool.give(frame);
            }
            Some(Punted::Wanted(asker, name)) => {
                router.control.pass_wanted(asker, name.bytes());
                router.pool.give(name);
            }
            None => waker.sleep(|| !queue.is_empty(), [], None),
        }
    }
}

fn obey(
    router: &Router,
    message: ToEngine,
    mut files: Vec<File>,
    journal: &mut Option<File>,
) -> Result<(), DropReason> {
    match message {
        ToEngine::Publish(table) => {
            router.control.is_installing.store(true, Relaxed);
            let opened = snapshot::open(&files, router.snapshot.load_full().as_deref());
            let outcome = opened.map(|snapshot| router.install(snapshot, table));
            router.control.is_installing.store(false, Relaxed);
            if let Err(cause) = &outcome {
                log::error!("refused a snapshot, and kept the last one: {cause}");
            }
            router.control.tell(ToControl::Installed(outcome));
        }
        ToEngine::Strategies => match snapshot::open_choices(&files).map(Arc::new) {
            Ok(choices) => {
                router.tell_workers(|| Change::Choices(choices.clone()));
                router.await_workers();
            }
            Err(cause) => log::error!("refused a table of strategies, and kept the last: {cause}"),
        },
        ToEngine::Routing(face, payload) => {
            let io = router.face(FaceId(face)).ok_or(DropReason::FaceClosed)?;
            signalling::send_routing(router, &io, &payload)?;
        }
        ToEngine::Reply(command, packet) => {
            let face = FaceId(command.face);
            let sent = packet.map_or(Ok(()), |packet| router.send(face, packet, false));
            if let Some((cost, io)) = router.control.answered(command).zip(router.face(face)) {
                io.commands.fetch_sub(cost, Relaxed);
            }
            sent?;
        }
        ToEngine::Notify(face, packet) => router.send(FaceId(face), packet, false)?,
        ToEngine::Pong => _ = router.control.pongs.fetch_add(1, Relaxed),
        ToEngine::Journal => *journal = files.pop(),
        ToEngine::Dropped(dropped) => {
            let drops = &mut router.published.lock().drops;
            if let Some(counter) = drops.get_mut(&dropped.reason) {
                counter.packets += dropped.packets;
            } else if drops.len() < MAX_COUNTERS {
                drops.insert(dropped.reason.clone(), dropped);
            }
        }
    }
    Ok(())
}
