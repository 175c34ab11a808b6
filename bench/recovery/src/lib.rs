//! Measures how fast routing heals, in a lab.
