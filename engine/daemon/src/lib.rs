//! The packet engine of oche.
