//! DCR, LSCR and trees through their public interface, in networks on a virtual clock.

mod bad_input;
mod checks;
mod exhaustive;
mod failures;
mod filters;
mod link_state;
mod network;
mod random;
mod restarts;
mod router;
mod scale;
mod trees;
