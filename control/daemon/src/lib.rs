//! The control process of oche.
