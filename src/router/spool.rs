//! Writing the log on a thread of its own, so that no other waits for whoever reads it.

use std::io::{self, Write};
use std::sync::atomic::Ordering::Relaxed;
use std::sync::{Condvar, Mutex, MutexGuard, PoisonError};
use std::thread;
use std::time::Duration;

use nix::sched::{sched_getaffinity, sched_setaffinity};
use nix::sys::signal::{SigSet, SigmaskHow};
use nix::unistd::Pid;
use oche_formats::process::LOG_LINES_DROPPED;

/// The most bytes that wait to be written.
const ROOM: usize = 256 << 10;
/// A process that ends waits this long for them.
const LAST_WAIT: Duration = Duration::from_millis(500);

struct Queue {
    lines: Vec<u8>,
    is_writing: bool,
}

static QUEUE: Mutex<Queue> = Mutex::new(Queue { lines: Vec::new(), is_writing: false });
static CHANGED: Condvar = Condvar::new();

fn queue() -> MutexGuard<'static, Queue> {
    QUEUE.lock().unwrap_or_else(PoisonError::into_inner)
}

/// Starts the thread, which takes no signal and has no capability.
pub fn start() -> io::Result<()> {
    let mask = SigSet::all().thread_swap_mask(SigmaskHow::SIG_BLOCK)?;
    let started = thread::Builder::new().name("log".into()).spawn(|| {
        let _ = oche_engine::give_up_privileges();
        loop {
            write_out();
        }
    });
    mask.thread_set_mask()?;
    started.map(drop)
}

fn write_out() {
    let waited = CHANGED.wait_while(queue(), |queue| queue.lines.is_empty());
    let mut waiting = waited.unwrap_or_else(PoisonError::into_inner);
    let lines = std::mem::take(&mut waiting.lines);
    waiting.is_writing = true;
    drop(waiting);
    // The engine's main thread may have left its workers' cores since this one started.
    let _ = sched_getaffinity(Pid::this()).map(|cores| sched_setaffinity(Pid::from_raw(0), &cores));
    // A line at a time, because the router's other processes write to the same place.
    for line in lines.split_inclusive(|&byte| byte == b'\n') {
        if io::stderr().write_all(line).is_err() {
            LOG_LINES_DROPPED.fetch_add(1, Relaxed);
        }
    }
    queue().is_writing = false;
    CHANGED.notify_all();
}

/// Queues a line, or else counts it as dropped and returns false.
pub fn push(line: &str) -> bool {
    let mut queue = queue();
    let has_room = queue.lines.len() + line.len() <= ROOM;
    if has_room {
        queue.lines.extend(line.as_bytes());
        CHANGED.notify_all();
    } else {
        LOG_LINES_DROPPED.fetch_add(1, Relaxed);
    }
    has_room
}

/// Gives the lines that wait a moment to be written.
pub fn finish() {
    let is_busy = |queue: &mut Queue| queue.is_writing || !queue.lines.is_empty();
    drop(CHANGED.wait_timeout_while(queue(), LAST_WAIT, is_busy));
}
