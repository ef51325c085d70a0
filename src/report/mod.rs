//! Text and tables for people.

mod advice;
mod event;
pub mod html;
mod paste;
mod scan;
mod simulation;
mod status;
mod table;

pub use advice::{Advice, Outlooks, Sureness};
pub use event::{describe, log_line, who};
pub use paste::block as policy_block;
pub use scan::{Examiner, Scan};
pub use simulation::{comparison_text, schedules_text};
pub use status::{Status, status_table};
pub use table::table;
