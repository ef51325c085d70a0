//! Hosts on a simulated clock, around a store with etcd's rules. `tests/fleet/` has the real one.

mod format;
mod runs;
mod slots;
mod store;
mod world;
