//! Putting the program on an interface, in the driver if that will have it.

use std::thread::sleep;
use std::time::{Duration, Instant};

use oche_bpf::{LoadError, Mode, Program, Support};

use super::outlook::{Obstacle, Outlook};
use super::plan::{SMALL_CHUNK, largest_mtu};
use super::{Interface, Options};
use crate::error::{Error, failed, refused};
use crate::privileges;

/// The kernel releases a dead process's program a little after it has gone.
const RELEASE_TIME: Duration = Duration::from_secs(1);
const RETRY: Duration = Duration::from_millis(10);

/// An interface that has the program.
pub(super) struct Attached {
    pub program: Program,
    /// As it is now: a driver may add queues for XDP, or claim more features.
    pub outlook: Outlook,
    pub mode: Mode,
    /// Why that is not native, unless the configuration is why.
    pub obstacles: Vec<Obstacle>,
}

/// Loads the program, to see whether this process can, and unloads it. Returns whether it is the
/// variant with multi-buffer.
pub fn try_loading() -> Result<bool, Error> {
    privileges::raise_limits();
    load(0, false).map(|program| program.has_frags())
}

pub(super) fn attach(interface: &Interface, options: Options) -> Result<Attached, Error> {
    let (name, before) = (&interface.name, Outlook::of(interface)?);
    let has_jumbos = !before.kernel.has_multi_buffer && interface.mtu > largest_mtu(SMALL_CHUNK);
    let mut program = load(interface.index, has_jumbos)?;
    wait_until_free(interface)?;
    let (mut mode, mut obstacles) = (Mode::Generic, Vec::new());
    if options.native_xdp {
        obstacles.extend(before.bars_native());
        if obstacles.is_empty() && before.unguarded_mtu().is_some_and(|most| interface.mtu > most) {
            obstacles = before.against_native();
        }
        if obstacles.is_empty() {
            match program.attach(Mode::Native) {
                Ok(()) => mode = Mode::Native,
                Err(refusal) => obstacles = before.explain(&refusal),
            }
        }
    }
    if mode == Mode::Generic {
        program.attach(mode).map_err(|refusal| {
            let error = std::io::Error::new(refusal.error.kind(), refusal);
            refused(format!("attach XDP to `{name}`"))(error)
        })?;
    }
    // The queues that virtio adds for XDP only receive.
    let (after, send_queues) = (Interface::find(name)?, interface.send_queues);
    let xdp_queues = after.queues.saturating_sub(interface.queues);
    let outlook = Outlook::of(&Interface { send_queues, xdp_queues, ..after })?;
    Ok(Attached { program, outlook, mode, obstacles })
}

fn load(ifindex: u32, has_jumbos: bool) -> Result<Program, Error> {
    Program::load(ifindex, has_jumbos).map_err(|error| match error {
        LoadError::Verifier(log) if privileges::has_lenient_verifier() => {
            Error::Verifier("please report that, with the output of `uname -r`", log)
        }
        LoadError::Verifier(log) => Error::Verifier("it is stricter without CAP_PERFMON", log),
        LoadError::Io(error) => refused("load the XDP program".into())(error),
    })
}

fn wait_until_free(interface: &Interface) -> Result<(), Error> {
    let deadline = Instant::now() + RELEASE_TIME;
    while let Some((id, mode)) = Support::of(interface.index).map_err(failed("query XDP"))?.program
    {
        if Instant::now() > deadline {
            return Err(Error::Occupied {
                interface: interface.name.clone(),
                id,
                hook: mode.hook(),
            });
        }
        sleep(RETRY);
    }
    Ok(())
}
