//! What commands ask of a running router's control process.

use std::time::Duration;

use serde::de::DeserializeOwned;
use serde::{Deserialize, Serialize};

use crate::routes::RouteSet;
use crate::rpc::{self, Error};
use crate::{RunDir, report};

/// The longest that a router's stop waits for its neighbours to move away.
const LEAVING: Duration = Duration::from_secs(1);
/// Control may have to compile a large table first.
const SLOW: Duration = Duration::from_secs(300);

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
    /// See [`RunDir::leave`].
    Leave,
}

impl RunDir {
    /// Its oche faces' neighbours, with the routing state if control gives it promptly.
    pub fn neighbors(&self) -> Result<Vec<report::Neighbor>, Error> {
        let mut neighbors = self.adjacencies()?;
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

    /// Has neighbours route around a router that is about to stop. It cannot be undone.
    pub fn leave(&self) -> Result<(), Error> {
        rpc::call(&self.control_socket(), &ControlRequest::Leave, LEAVING)
    }

    fn ask_control<T: DeserializeOwned>(&self, request: &ControlRequest) -> Result<T, Error> {
        rpc::call(&self.control_socket(), request, SLOW)
    }
}
