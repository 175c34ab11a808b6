//! SIGHUP: reading the configuration and the files that it names again, off control's loop.

use std::path::{Path, PathBuf};
use std::{io, thread};

use nix::sys::signal::{SigSet, Signal};
use oche_formats::RunDir;
use oche_formats::config::{self, Config};
use oche_formats::routes::RouteSet;

use crate::agent::Credentials;
use crate::read_routes;
use crate::rib::Rib;

/// Control's part of a configuration that the engine has taken.
pub(crate) struct Reload {
    pub faces: Vec<config::Face>,
    pub routes: RouteSet,
    pub credentials: Credentials,
}

impl Reload {
    /// Whether the engine's news of these faces has come. It travels by another thread.
    pub fn is_ready(&self, rib: &Rib) -> bool {
        self.faces.iter().all(|wanted| {
            rib.faces().values().any(|face| face.name == wanted.name && face.peer == wanted.peer)
        })
    }
}

pub(crate) struct Hangups {
    signals: SigSet,
    path: PathBuf,
}

impl Hangups {
    /// Holds the signal back for this thread, and for those that it starts.
    pub fn watch(path: &Path) -> io::Result<Self> {
        let signals = SigSet::from(Signal::SIGHUP);
        signals.thread_block()?;
        Ok(Self { signals, path: path.into() })
    }

    pub fn serve(self, engine: RunDir, take: impl Fn(Reload) + Send + 'static) {
        thread::spawn(move || {
            while self.signals.wait().is_ok() {
                match self.reload(&engine) {
                    Ok(reload) => take(reload),
                    Err(cause) => log::error!("not reloaded, and nothing has changed: {cause}"),
                }
            }
        });
    }

    /// The engine is asked last, because its part cannot be taken back.
    fn reload(&self, engine: &RunDir) -> Result<Reload, Box<dyn std::error::Error>> {
        let config = Config::load(&self.path)?;
        let (routes, credentials) = (read_routes(&config)?, Credentials::read(&config)?);
        engine.reload()?;
        Ok(Reload { faces: config.faces, routes, credentials })
    }
}
