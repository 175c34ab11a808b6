//! The forwarding plane, driven with real packets and a virtual clock.

mod edge;
mod network;
mod relay;
mod router;
