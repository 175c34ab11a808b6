//! The routing protocols of oche, as state machines.
