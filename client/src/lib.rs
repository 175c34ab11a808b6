//! The NDN applications that come with oche.
