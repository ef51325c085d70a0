//! The services that systemd has loaded. Asking for any other by name would load it.

use super::bus::Bus;
use super::census::Listed;
use super::error::Error;
use crate::backend::systemd::survey::Seen;
use crate::config::Manager;
use crate::probe::readings::Service;

pub struct Loaded {
    pub name: String,
    pub seen: Seen,
    pub service: Service,
}

pub async fn loaded_services(manager: Manager) -> Result<Vec<Loaded>, Error> {
    let bus = Bus::connect(manager).await?;
    let query = (vec!["loaded"], vec!["*.service"]);
    let reply = bus.call("ListUnitsByPatterns", &query).await.map_err(Error::ListAll)?;
    let units: Vec<Listed> = reply.body().deserialize().map_err(Error::ListAll)?;
    let mut all = Vec::new();
    for (name, _, _, _, sub_state, _, path, ..) in units {
        let service = bus.properties(path.as_str()).await.map_err(Error::ListAll)?;
        let seen = Seen {
            is_running: sub_state == "running",
            is_oneshot: service.text("Type") == "oneshot",
            refuses_restarts: super::obstacle::refuses_restarts(&service),
            runtime_max: super::state::runtime_max(&service),
            ..Seen::default()
        };
        all.push(Loaded { name, seen, service: super::service::described(&service, 0) });
    }
    Ok(all)
}
