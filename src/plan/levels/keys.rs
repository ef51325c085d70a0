//! The keys of `[levels]`, and the system that they describe. A log fills in the times left out.

use std::collections::BTreeMap;
use std::path::PathBuf;

use serde::Deserialize;
use toml::Value;

use crate::config::{Amount, Time};
use crate::history::levels::{LevelTimes, Mean};
use crate::model::levels::{Action, Assignment, Level, Measures, System};
use crate::plan::Plan;
use crate::text::BadInput;

/// The solver holds a square matrix of the states.
const MOST_LEVELS: usize = 1000;
/// Stands in for a logged time of 0, which would be an infinite rate.
const INSTANT: f64 = 1e-6;

#[derive(Clone, Copy, Default, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum Goal {
    #[default]
    Cost,
    Availability,
    Performance,
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Keys {
    pub level: Vec<LevelKeys>,
    repair: RepairKeys,
    #[serde(default)]
    policies: BTreeMap<String, Vec<ActionKeys>>,
    /// More candidates for the search.
    #[serde(default)]
    actions: Vec<ActionKeys>,
    pub at: Option<Time>,
    #[serde(default)]
    pub objective: Goal,
    pub reading: Option<String>,
    log: Option<PathBuf>,
    pub process: Option<String>,
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
pub struct LevelKeys {
    pub name: Option<String>,
    pub above: Option<Value>,
    stay: Option<Time>,
    failure_share: Option<Amount>,
    performance: Amount,
    up: Option<bool>,
    cost_rate: Option<Amount>,
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct RepairKeys {
    takes: Option<Time>,
    cost_rate: Option<Amount>,
}

#[derive(Clone, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct ActionKeys {
    name: Option<String>,
    level: Option<usize>,
    wait: Option<Time>,
    takes: Option<Time>,
    to: Option<usize>,
    back: Option<usize>,
    performance: Option<Amount>,
    up: Option<bool>,
    cost_rate: Option<Amount>,
    pub signal: Option<String>,
    pub command: Option<Vec<String>>,
    pub restart: Option<bool>,
}

pub struct Inputs {
    pub system: System,
    /// The name and the keys of each of the system's actions.
    pub origins: Vec<(String, ActionKeys)>,
    pub policies: Vec<(String, Assignment)>,
    pub logged: Option<LevelTimes>,
}

struct Reader<'a> {
    plan: &'a Plan,
    keys: &'a Keys,
    logged: Option<&'a LevelTimes>,
}

impl Inputs {
    pub fn of(plan: &Plan, keys: &Keys) -> Result<Self, BadInput> {
        if !(1..=MOST_LEVELS).contains(&keys.level.len()) {
            return Err(plan.error("level", format!("list from 1 to {MOST_LEVELS} levels")));
        }
        let names: Vec<_> = keys.level[1..].iter().filter_map(|it| it.name.as_deref()).collect();
        let logged = keys.log.as_ref().map(|path| {
            let path = plan.document.resolve(path);
            LevelTimes::read(&path, keys.process.as_deref(), &names)
                .map_err(|error| plan.error("log", format!("{}: {error:#}", path.display())))
        });
        let logged = logged.transpose()?;
        let reader = Reader { plan, keys, logged: logged.as_ref() };
        let repair = logged.as_ref().map(|log| log.repair);
        let system = System {
            levels: (0..keys.level.len()).map(|at| reader.level(at)).collect::<Result<_, _>>()?,
            repair_takes: reader.time("repair.takes", "the repair", keys.repair.takes, repair)?,
            repair_reward: reader.reward(None, false, keys.repair.cost_rate),
            actions: Vec::new(),
        };
        let mut inputs = Self { system, origins: Vec::new(), policies: Vec::new(), logged: None };
        for (name, actions) in &keys.policies {
            let key = format!("policies.{name}");
            let mut assignment = vec![None; keys.level.len()];
            for index in inputs.add(&reader, &key, name, actions)? {
                let level = inputs.system.actions[index].level;
                if assignment[level].replace(index).is_some() {
                    return Err(
                        plan.error(&key, format!("level {level} has two actions: keep one"))
                    );
                }
            }
            inputs.policies.push((name.clone(), assignment));
        }
        inputs.add(&reader, "actions", "", &keys.actions)?;
        Ok(Self { logged, ..inputs })
    }

    /// Adds the actions that are new, and returns the index of each.
    fn add(
        &mut self,
        reader: &Reader,
        key: &str,
        policy: &str,
        list: &[ActionKeys],
    ) -> Result<Vec<usize>, BadInput> {
        let mut indices = Vec::new();
        for (number, keys) in (1..).zip(list) {
            let what = format!("action {number}");
            for level in keys.level.map_or(1..=self.system.levels.len() - 1, |only| only..=only) {
                let action = reader.action(key, &what, keys, level)?;
                let known = self.system.actions.iter().position(|other| *other == action);
                indices.push(known.unwrap_or(self.origins.len()));
                if known.is_none() {
                    let unnamed = if policy.is_empty() { &what } else { policy };
                    self.origins
                        .push((keys.name.as_deref().unwrap_or(unnamed).into(), keys.clone()));
                    self.system.actions.push(action);
                }
            }
        }
        Ok(indices)
    }
}

impl Reader<'_> {
    fn level(&self, index: usize) -> Result<Level, BadInput> {
        let (keys, what) = (&self.keys.level[index], format!("level {index}"));
        let stays = self.logged.and_then(|log| match index {
            0 => Some(log.below),
            _ => log.stays.get(keys.name.as_ref()?).copied(),
        });
        let seen_share = stays.filter(|_| keys.stay.is_none()).map(|stays| stays.failure_share());
        let failure_share = keys.failure_share.map(|share| share.0).or(seen_share).unwrap_or(0.0);
        if failure_share > 1.0 {
            return Err(self
                .plan
                .error("level", format!("{what}: `failure_share` is from 0 to 1")));
        }
        Ok(Level {
            stay: self.time("level.stay", &what, keys.stay, stays.map(|stays| stays.length))?,
            failure_share,
            reward: self.reward(Some(keys.performance), keys.up.unwrap_or(true), keys.cost_rate),
        })
    }

    fn action(
        &self,
        key: &str,
        what: &str,
        keys: &ActionKeys,
        level: usize,
    ) -> Result<Action, BadInput> {
        let levels = &self.keys.level;
        let refuse = |message: &str| self.plan.error(key, format!("{what}: {message}"));
        let range = format!("the levels are numbered from 0 to {}", levels.len() - 1);
        let own = levels.get(level).ok_or_else(|| refuse(&range))?;
        let name = keys.name.as_ref().or(own.name.as_ref());
        let seen = self.logged.and_then(|log| log.actions.get(name?));
        let usual = seen.and_then(|seen| match seen.led_to.iter().max_by_key(|it| it.1)?.0 {
            None => Some(0),
            name => levels.iter().position(|level| level.name == *name),
        });
        let to = match (keys.to, keys.back, usual) {
            (Some(to), None, _) | (None, None, Some(to)) => to,
            (None, Some(back), _) => level.saturating_sub(back),
            _ => return Err(refuse("say where it leads, with either `to` or `back`")),
        };
        levels.get(to).ok_or_else(|| refuse(&range))?;
        Ok(Action {
            level,
            wait: self.time(&format!("{key}.wait"), what, keys.wait, seen.map(|it| it.wait))?,
            takes: self.time(&format!("{key}.takes"), what, keys.takes, seen.map(|it| it.takes))?,
            to,
            reward: self.reward(keys.performance, keys.up.unwrap_or(false), keys.cost_rate),
        })
    }

    fn time(
        &self,
        key: &str,
        what: &str,
        given: Option<Time>,
        seen: Option<Mean>,
    ) -> Result<f64, BadInput> {
        let name = key.rsplit('.').next().unwrap_or(key);
        let problem = match (given, seen.and_then(Mean::seconds)) {
            (Some(time), _) => match self.plan.time(key, time)? {
                time if time >= 1e-100 => return Ok(time),
                _ => format!("`{name}` is 0: raise it"),
            },
            (None, Some(seconds)) => return Ok(seconds.max(INSTANT)),
            (None, None) if self.logged.is_none() => {
                format!("set `{name}`, or name a `log` that shows it")
            }
            (None, None) => {
                format!("the log does not show `{name}` yet: set it, or check the `name`")
            }
        };
        Err(self.plan.error(key, format!("{what}: {problem}")))
    }

    fn reward(&self, performance: Option<Amount>, up: bool, cost_rate: Option<Amount>) -> Measures {
        let [performance, cost] = [performance, cost_rate].map(|it| it.map_or(0.0, |it| it.0));
        Measures { performance, availability: f64::from(up), cost: cost / self.plan.rate_period() }
    }
}
