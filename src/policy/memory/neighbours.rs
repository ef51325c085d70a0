//! The watched runs that share a memory, and which one of them is to blame for filling it.

use std::collections::BTreeMap;

use crate::events::MemberId;
use crate::policy::fact::Place;
use crate::units::Mono;

/// The blame passes to a run that has gained this many times as much. Two that grow alike would
/// otherwise take turns at it, and both be restarted.
const LEAD: f64 = 1.25;

/// For all the processes of the host.
#[derive(Default)]
pub struct Neighbours(BTreeMap<Place, Tenants>);

impl Neighbours {
    pub fn of(&mut self, place: &Place) -> &mut Tenants {
        self.0.entry(place.clone()).or_default()
    }

    pub fn leave(&mut self, place: &Place, id: &MemberId) {
        let tenants = self.of(place);
        tenants.total -= tenants.memory.remove(id).unwrap_or(0.0);
        tenants.growers.remove(id);
        if tenants.memory.is_empty() {
            self.0.remove(place);
        }
    }
}

#[derive(Default)]
pub struct Tenants {
    memory: BTreeMap<MemberId, f64>,
    total: f64,
    /// The gain of each that outgrows the strangers, and until when that is believed.
    growers: BTreeMap<MemberId, (f64, Mono)>,
    culprit: Option<MemberId>,
}

impl Tenants {
    /// Returns what they all hold.
    pub fn note_memory(&mut self, id: &MemberId, memory: f64) -> f64 {
        self.total += memory - self.memory.insert(id.clone(), memory).unwrap_or(0.0);
        self.total
    }

    pub fn note_gain(&mut self, id: &MemberId, gain: Option<f64>, now: Mono, until: Mono) {
        let Some(gain) = gain else {
            self.growers.remove(id);
            return;
        };
        self.growers.retain(|_, (_, until)| *until >= now);
        self.growers.insert(id.clone(), (gain, until));
        if self.culprit().is_none_or(|(_, most)| gain > LEAD * most) {
            let top = self.growers.iter().max_by(|a, b| a.1.0.total_cmp(&b.1.0));
            self.culprit = top.map(|(id, _)| id.clone());
        }
    }

    /// With its gain.
    pub fn culprit(&self) -> Option<(&MemberId, f64)> {
        let (id, (gain, _)) = self.growers.get_key_value(self.culprit.as_ref()?)?;
        Some((id, *gain))
    }

    pub fn total_gain(&self) -> f64 {
        self.growers.values().map(|(gain, _)| gain).sum()
    }
}
