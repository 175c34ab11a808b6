//! The traffic generator and benchmarks of oche.
