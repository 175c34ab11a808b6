//! The XDP program of oche, and its loader.
