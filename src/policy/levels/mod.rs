//! Levels of degradation: which one a run is in, which action it calls for, and what came of that.

pub mod above;
pub mod choose;
pub mod judge;
pub mod stay;
