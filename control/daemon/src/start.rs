//! Joining an engine, and taking over from an earlier control if there was one.

use std::os::unix::net::UnixStream;
use std::sync::Arc;
use std::thread;
use std::time::{Duration, Instant};

use crossbeam::channel::{Sender, bounded};
use oche_formats::channel::Channel;
use oche_formats::config::Config;
use oche_formats::message::ToControl;
use oche_formats::routes::RouteSet;
use oche_formats::{RunDir, rpc};
use oche_wire::AnchorId;
use oche_wire::management::strategy::Kind;
use rustix::thread::{CapabilitySet, CapabilitySets, set_capabilities, set_no_new_privs};

use crate::agent::Credentials;
use crate::control::{Control, Event};
use crate::journal::Journal;
use crate::rib::{Policy, Record, Rib};
use crate::routing::Routing;
use crate::{Error, clock, failed, metrics, reload};

/// How long an engine that is started alongside may take to open its ports.
const ENGINE_START: Duration = Duration::from_secs(30);
/// Events beyond these wait in the engine, which knows which of them it may drop.
const EVENT_QUEUE: usize = 1024;

/// Reads a configuration's route file, if it has one, and checks it against its faces.
pub fn read_routes(config: &Config) -> Result<RouteSet, Error> {
    let routes = config.routes.as_deref().map(RouteSet::read).transpose()?.unwrap_or_default();
    routes.resolve(
        &config.faces.iter().map(|face| (&face.name[..], face.peer)).collect::<Vec<_>>(),
    )?;
    Ok(routes)
}

/// Runs control until the engine goes or the process is killed. Any other thread must have blocked
/// SIGHUP and given up its capabilities.
pub fn run(mut config: Config) -> Result<(), Error> {
    let hangups = reload::Hangups::watch(&config.path).map_err(failed("watch signals"))?;
    let run_dir = config.run_dir.clone();
    let in_run_dir = || failed(format!("use {} (`run_dir`)", run_dir.path().display()));
    let _claim = run_dir.claim("control").map_err(in_run_dir())?;
    let engine = Arc::new(connect(&run_dir)?);
    let receive = || engine.receive::<ToControl>().or(Err(Error::EngineGone));
    let (ToControl::Welcome { version, has_snapshot, inherits }, mut files) = receive()? else {
        return Err(Error::EngineGone);
    };
    if version != env!("CARGO_PKG_VERSION") {
        return Err(Error::Version(version));
    }
    // The route file is not read again at a restart, so editing it cannot stop control restarting.
    let (journal, records) = match files.pop().map(Journal::resume) {
        Some(resumed) => resumed
            .map(|(journal, records)| (Some(journal), records))
            .map_err(failed("read the journal"))?,
        None => (None, configured(&config)?),
    };
    let is_restart = journal.is_some();
    let credentials = Credentials::read(&config).or_else(|error| {
        if !is_restart {
            return Err(error);
        }
        log::error!("the router is neither hub nor leaf until it is reloaded: {error}");
        Ok(Credentials::default())
    })?;
    let own_face = (!credentials.is_empty()).then(|| UnixStream::connect(&config.app_socket));

    // Without capabilities, even root may be unable to reach the run folder by its path.
    std::env::set_current_dir(run_dir.path()).map_err(in_run_dir())?;
    config.run_dir = RunDir::new(".");
    drop_privileges().map_err(failed("give up capabilities"))?;

    let random = || getrandom::u64().map_err(|error| failed("get a random seed")(error.into()));
    let router = AnchorId::of(config.name.as_name());
    let routing = Routing::new(&config, oche_routing::Config::new(router, random()?, has_snapshot));
    let mut rib = Rib::new(router, config.engine.layout, config.routing.protocol, random()?);
    rib.policy = Policy {
        under: config.routing.announce.clone(),
        except: config.routing.announce_except.clone(),
    };
    let (sender, events) = bounded(EVENT_QUEUE);
    let mut control = Control::new(&config, &engine, sender.clone(), rib, routing);
    while let (ToControl::Face(face), _) = receive()? {
        control.set_face(face);
    }
    let (journal, records) = match inherits {
        true => (None, marks(&config).chain(control.inherit(records)).collect()),
        false => (journal, records),
    };
    records.iter().try_for_each(|record| control.apply(record))?;
    let journal = journal.map_or_else(|| control.start_journal(&records), Ok)?;
    drop(records);
    if let Some(socket) = own_face {
        // Which commands the last control accepted is not known.
        control.set_roles(credentials, if is_restart { clock::unix_ms() } else { 0 }, || socket)?;
    }

    listen_to_operators(&config.run_dir, sender.clone()).map_err(in_run_dir())?;
    let reloads = sender.clone();
    hangups.serve(config.run_dir.clone(), move |reload| {
        _ = reloads.send(Event::Reload(reload.into()))
    });
    if let Some(address) = config.metrics {
        metrics::serve(address, config.run_dir.clone(), control.last_switch.clone());
    }
    listen_to_engine(engine.clone(), sender);
    control.run(journal, &events)
}

/// What a configuration puts in a new engine's journal.
fn configured(config: &Config) -> Result<Vec<Record>, Error> {
    Ok(marks(config).chain([Record::File { routes: read_routes(config)? }]).collect())
}

fn marks(config: &Config) -> impl Iterator<Item = Record> {
    let trees = config.routing.multicast.iter().map(|it| (it.clone(), Kind::Multicast.to_name()));
    let choices = trees.chain(config.routing.strategies.iter().cloned());
    choices.map(|(prefix, strategy)| Record::choose(prefix.as_name(), Some(strategy.as_name())))
}

/// Each thread has its own capabilities, so this comes before the first is started.
fn drop_privileges() -> std::io::Result<()> {
    let none = CapabilitySet::empty();
    set_capabilities(None, CapabilitySets { effective: none, permitted: none, inheritable: none })?;
    Ok(set_no_new_privs(true)?)
}

fn connect(run_dir: &RunDir) -> Result<Channel, Error> {
    let (path, deadline) = (run_dir.channel_socket(), Instant::now() + ENGINE_START);
    loop {
        match Channel::connect(&path) {
            Ok(channel) => return Ok(channel),
            Err(error) if error.kind() == std::io::ErrorKind::PermissionDenied => {
                return Err(failed(format!("join the engine at {}", path.display()))(error));
            }
            Err(_) if Instant::now() > deadline => return Err(Error::NoEngine(path)),
            Err(_) => thread::sleep(Duration::from_millis(10)),
        }
    }
}

fn listen_to_engine(engine: Arc<Channel>, events: Sender<Event>) {
    thread::spawn(move || {
        while let Ok((message, _)) = engine.receive() {
            let _ = events.send(Event::Engine(message));
        }
        let _ = events.send(Event::EngineGone);
    });
}

fn listen_to_operators(run_dir: &RunDir, events: Sender<Event>) -> std::io::Result<()> {
    let listener = RunDir::listen(&run_dir.control_socket())?;
    thread::spawn(move || {
        rpc::serve(&listener, |request| {
            let (sender, answer) = bounded(1);
            let _ = events.send(Event::Request(request, sender));
            answer.recv().unwrap_or_else(|_| Err("control is stopping".into()))
        });
    });
    Ok(())
}
