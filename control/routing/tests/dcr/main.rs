//! DCR through its public interface, in networks on a virtual clock.

mod bad_input;
mod checks;
mod failures;
mod network;
mod random;
mod restarts;
mod router;
mod scale;
