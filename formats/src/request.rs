//! What commands ask of a running router.

use std::time::Duration;

use serde::de::DeserializeOwned;
use serde::{Deserialize, Serialize};

use crate::routes::RouteSet;
use crate::rpc::{self, Error};
use crate::{RunDir, report};

/// The engine answers from counters, so it needs little time.
const QUICK: Duration = Duration::from_secs(10);
/// Control may have to compile a large table first.
const SLOW: Duration = Duration::from_secs(300);

/// A question that the engine answers, whether or not control is running.
#[derive(Clone, Debug, Deserialize, Serialize)]
pub enum EngineRequest {
    /// See [`RunDir::status`].
    Status,
    /// See [`RunDir::faces`].
    Faces,
    /// See [`RunDir::neighbors`].
    Neighbors,
    /// See [`RunDir::labels`].
    Labels,
    /// See [`RunDir::drops`].
    Drops,
}

/// A request to control. Names are URIs. A change is answered once the engine forwards by it.
#[derive(Clone, Debug, Deserialize, Serialize)]
pub enum ControlRequest {
    /// Each routing neighbour's face name, state and number of prefixes.
    Neighbors,
    /// See [`RunDir::routes`].
    Routes(String, usize),
    /// See [`RunDir::lookup`].
    Lookup(String),
    /// See [`RunDir::set_routes`].
    Set(RouteSet, bool),
    /// See [`RunDir::delete_route`].
    Delete(String),
}

impl RunDir {
    /// The router as a whole.
    pub fn status(&self) -> Result<report::Status, Error> {
        self.ask_engine(EngineRequest::Status)
    }

    /// Its faces, by id.
    pub fn faces(&self) -> Result<Vec<report::Face>, Error> {
        self.ask_engine(EngineRequest::Faces)
    }

    /// Its labels.
    pub fn labels(&self) -> Result<Vec<report::Label>, Error> {
        self.ask_engine(EngineRequest::Labels)
    }

    /// Every drop counter.
    pub fn drops(&self) -> Result<Vec<report::Drop>, Error> {
        self.ask_engine(EngineRequest::Drops)
    }

    /// Its oche faces' neighbours, with the routing state if control gives it promptly.
    pub fn neighbors(&self) -> Result<Vec<report::Neighbor>, Error> {
        let mut neighbors: Vec<report::Neighbor> = self.ask_engine(EngineRequest::Neighbors)?;
        let patience = Duration::from_secs(2);
        let routing: Vec<(String, String, u64)> =
            rpc::call(&self.control_socket(), &ControlRequest::Neighbors, patience)
                .unwrap_or_default();
        for (face, state, prefixes) in routing {
            if let Some(neighbor) = neighbors.iter_mut().find(|neighbor| neighbor.face == face) {
                (neighbor.routing, neighbor.prefixes) = (Some(state), Some(prefixes));
            }
        }
        Ok(neighbors)
    }

    /// The first `limit` routes under a prefix.
    pub fn routes(&self, under: &str, limit: usize) -> Result<report::Routes, Error> {
        self.ask_control(&ControlRequest::Routes(under.into(), limit))
    }

    /// Where a name would go.
    pub fn lookup(&self, name: &str) -> Result<report::Lookup, Error> {
        self.ask_control(&ControlRequest::Lookup(name.into()))
    }

    /// Sets all of these static routes or none, and removes the others if `replace` is set.
    pub fn set_routes(&self, routes: RouteSet, replace: bool) -> Result<(), Error> {
        self.ask_control(&ControlRequest::Set(routes, replace))
    }

    /// Removes a static route.
    pub fn delete_route(&self, prefix: &str) -> Result<(), Error> {
        self.ask_control(&ControlRequest::Delete(prefix.into()))
    }

    fn ask_engine<T: DeserializeOwned>(&self, request: EngineRequest) -> Result<T, Error> {
        rpc::call(&self.engine_socket(), &request, QUICK)
    }

    fn ask_control<T: DeserializeOwned>(&self, request: &ControlRequest) -> Result<T, Error> {
        rpc::call(&self.control_socket(), request, SLOW)
    }
}
