//! The thread that notices when control's loop has stopped turning.
//!
//! Forwarding would go on by a table that nobody mends. So a control that hangs is killed, for the
//! supervisor to replace. If none answers for nearly a hold time, hellos say so, and neighbours take
//! any other way that they have. A large table takes seconds to compile, so the time that control
//! spends running does not count, up to a point.

use std::sync::atomic::Ordering::Relaxed;
use std::thread;
use std::time::Duration;

use nix::sys::signal::{Signal, kill};
use nix::unistd::Pid;
use oche_formats::message::ToControl;
use oche_formats::process;
use oche_forward::Millis;

use crate::shared::Router;

/// Time is counted in looks, so that a pause of the whole host is nobody's fault. A hold time has
/// this many, and counts as at least this long.
const LOOKS: u32 = 12;
const LEAST_HOLD: Millis = 2000;
const KILL_AFTER: u32 = LOOKS / 2;
const GIVE_UP_AFTER: u32 = LOOKS * 3 / 4;
/// A control that runs for this long without answering is stuck all the same.
const LONGEST_WORK: Millis = 120_000;

pub(crate) fn run(router: &Router) -> ! {
    let period = Millis::from(router.config.routing.hold_ms).max(LEAST_HOLD) / Millis::from(LOOKS);
    // The control that was last pinged, and how many pongs had come by then.
    let (link, mut pinged) = (&router.control, (None, 0));
    // The looks without work since any control answered; and since this one was pinged, with all time.
    let (mut silent, mut idle, mut waited, mut ticks) = (0, 0, 0, None);
    loop {
        thread::sleep(Duration::from_millis(period));
        let (pid, pongs) = (link.pid(), link.pongs.load(Relaxed));
        let before = std::mem::replace(&mut ticks, pid.and_then(time_run));
        let is_working =
            pid.is_some() && (ticks.is_none() || ticks != before) && waited < LONGEST_WORK;
        let look = u32::from(!is_working && !link.is_installing.load(Relaxed));
        silent = if pongs == pinged.1 { look.saturating_add(silent) } else { 0 };
        if std::mem::replace(&mut pinged, (pid, pongs)) == (pid, pongs) {
            (idle, waited) = (look.saturating_add(idle), waited + period);
        } else {
            (idle, waited) = (0, 0);
            link.tell(ToControl::Ping);
        }
        if let Some(pid) = pid.filter(|&pid| pid > 0 && idle == KILL_AFTER && process::is_tied()) {
            log::error!("control does not answer, and is being killed");
            let _ = kill(Pid::from_raw(pid as i32), Signal::SIGKILL);
        }
        let is_lacking = silent >= GIVE_UP_AFTER;
        if link.is_lacking.swap(is_lacking, Relaxed) != is_lacking {
            if is_lacking {
                log::warn!("no control answers, so neighbours are told to take other ways");
            }
            for peering in
                router.wiring.load_full().configured.iter().filter_map(|io| io.peering.as_ref())
            {
                peering.lock().adjacency.set_lacks_control(is_lacking);
            }
            router.signalling.waker.wake();
        }
    }
}

/// How long a process's main thread has run. Nothing, if it is running or waiting for a core or a
/// disk now, or the kernel will not say.
fn time_run(pid: u32) -> Option<u64> {
    let stat = std::fs::read_to_string(format!("/proc/{pid}/task/{pid}/stat")).ok()?;
    let mut fields = stat.rsplit_once(") ")?.1.split(' ');
    fields.next().filter(|state| !["R", "D"].contains(state))?;
    fields.skip(10).take(2).map(|ticks| ticks.parse::<u64>().ok()).sum()
}
