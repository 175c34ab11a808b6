//! Runs oche's own forwarding and routing code, on encoded packets, under a virtual clock.
//!
//! ```text
//!  Topology ─┬─▶ Plan ─▶ Network ─▶ Outcome          a router:  Protocol ─▶ Tables ─▶ Forwarder
//!  Scenario ─┘           ├ clock, wires, mobility                  │ changes
//!                        ├ routers, consumers                      ▼
//!                        └ routes ◀──────────────────────── checked for loops
//! ```
//!
//! Only the baselines that the papers compare against are written here.
//!
//! This crate is internal to oche, and its API is not stable.
#![forbid(unsafe_code)]

mod baselines;
mod clock;
mod consumers;
mod demand;
mod engine;
mod loops;
mod mobility;
mod network;
mod outcome;
pub mod papers;
mod plan;
mod router;
mod routes;
mod scenario;
pub mod sweep;
mod tally;
pub mod timing;
mod wires;

use oche_topology::Topology;
use rand::SeedableRng;

pub use crate::outcome::{Convergence, Delay, Lookups, Outcome, Route, Size, Tables};
pub use crate::plan::{Flow, Incident, Plan, Prefix, Wants};
pub use crate::scenario::{Caching, Plane, Routing, Scenario};

/// Why a scenario cannot run on a topology.
#[derive(Debug, thiserror::Error)]
#[error("{0}")]
pub struct Error(String);

/// Runs a scenario. The same arguments always give the same outcome.
pub fn run(topology: &Topology, scenario: &Scenario) -> Result<Outcome, Error> {
    run_plan(topology, scenario, &Plan::draw(topology, scenario)?)
}

/// Runs a scenario with anchors, consumers and failures of the caller's choosing.
pub fn run_plan(topology: &Topology, scenario: &Scenario, plan: &Plan) -> Result<Outcome, Error> {
    scenario.check(topology)?;
    Ok(network::Network::new(topology, scenario, plan).run())
}

type Random = rand_pcg::Pcg64Mcg;

/// What random numbers are for. Each use has its own, so two protocols meet the same traffic,
/// failures and movement.
#[derive(Clone, Copy)]
enum Draw {
    Roles,
    Failures,
    Traffic,
    Nonces,
    Loss,
    Movement,
    Secrets,
}

impl Draw {
    fn with(self, seed: u64) -> Random {
        Random::seed_from_u64(seed.wrapping_mul(64).wrapping_add(self as u64))
    }
}
