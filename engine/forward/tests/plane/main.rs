//! The forwarding plane, on routers in memory.

mod cache;
mod edge;
mod fast_path;
mod isolation;
mod links;
mod mesh;
mod multicast;
mod planes;
mod random;
mod relay;
mod reroutes;
mod router;
mod steering;
