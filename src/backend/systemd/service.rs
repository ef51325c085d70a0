//! What systemd knows that readings need. It signals no change of these, so each run asks.

use std::rc::Rc;

use super::bus::{Bus, Properties};
use crate::probe::readings::Service;

pub async fn of(bus: Rc<Bus>, path: String, main: u32) -> Service {
    described(&bus.properties(&path).await.unwrap_or_default(), main)
}

pub fn described(service: &Properties, main: u32) -> Service {
    // The last is the older name of the first.
    let names = ["MemoryMax", "MemoryHigh", "MemoryLimit"];
    let limits = names.into_iter().filter_map(|name| service.get(name));
    Service {
        ends_with_main: false,
        main: service.get("MainPID").unwrap_or(main),
        is_marked: false,
        control_group: service.get("ControlGroup").filter(|path: &String| path.len() > 1),
        memory_max: limits.min().filter(|limit| *limit < u64::MAX),
    }
}
