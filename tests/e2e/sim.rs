//! `oche sim`.
