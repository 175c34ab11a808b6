//! NDN semantics, on one router and across a core.
