//! Real oche routers in private network namespaces.
