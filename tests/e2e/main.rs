//! The `oche` program, with real AF_XDP in network namespaces. These tests need root, and fail
//! without it.

mod commands;
mod datapath;
mod errors;
mod large_table;
mod restarts;
mod routing;
mod support;
