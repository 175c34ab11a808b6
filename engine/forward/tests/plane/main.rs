//! The forwarding plane, on routers in memory.

mod cache;
mod edge;
mod fast_path;
mod isolation;
mod links;
mod local_fields;
mod mesh;
mod multicast;
mod planes;
mod random;
mod relay;
mod reliability;
mod reroutes;
mod router;
mod steering;
mod strategies;
