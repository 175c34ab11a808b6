//! CONSERT-compressed name tables.
