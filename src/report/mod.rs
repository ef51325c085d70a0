//! Text and tables for people.

mod event;
mod status;
mod table;

pub use event::{describe, log_line, who};
pub use status::{Status, status_table};
pub use table::table;
