//! The forwarding plane of oche, without I/O.
