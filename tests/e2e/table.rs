//! `oche table`.
