//! Other NDN software.
