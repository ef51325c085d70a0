//! The keys of `[age]`, checked and put in the plan's unit.

use std::path::PathBuf;

use super::{Fit, fit};
use crate::config::{
    LawKeys, Objective, RuleKeys, Rules, Time, lifetime_or_mixture, table_with_rule_keys,
};
use crate::history::{self, Hints, Past};
use crate::model::Law;
use crate::plan::Plan;
use crate::text::BadInput;
use crate::units::TimeUnit;

table_with_rule_keys! {
    pub struct Keys {
        lifetime: Option<LawKeys>,
        mixture: Option<Vec<LawKeys>>,
        background_mean: Option<Time>,
        history: Option<PathBuf>,
        process: Option<String>,
    }
}

impl Keys {
    /// Without a `history` there are no runs.
    pub fn past(&self, plan: &Plan) -> Result<Past, BadInput> {
        let Some(path) = &self.history else {
            if self.process.is_some() {
                return Err(plan.error("process", "`process` goes with `history`: remove it"));
            }
            return Ok(Past::new(Vec::new(), plan.unit, Vec::new()));
        };
        if self.background_mean.is_some() {
            let message = "past runs already hold every kind of failure: remove `background_mean`";
            return Err(plan.error("background_mean", message));
        }
        let time_unit = plan.bare_unit.map(|unit| unit.as_secs_f64());
        let hints = Hints { process: self.process.clone(), time_unit, ..Hints::default() };
        history::read(&plan.document.resolve(path), &hints)
            .map_err(|error| plan.error("history", format!("{error:#}")))
    }

    /// The law that is given, or else fitted to `past`.
    pub fn law(
        &self,
        plan: &Plan,
        past: &Past,
        rules: &Rules,
    ) -> Result<(Law, Option<Fit>), BadInput> {
        match (lifetime_or_mixture(&self.lifetime, &self.mixture), &self.history) {
            (Ok((key, laws)), None) => Ok((plan.law(key, laws, self.background_mean)?, None)),
            (_, Some(_)) if self.lifetime.is_none() && self.mixture.is_none() => {
                let message =
                    "a fit needs failures at two ages or more: until then, use `rejuvd advise`";
                let (law, fit) = fit(past, rules).ok_or_else(|| plan.error("history", message))?;
                Ok((law, Some(fit)))
            }
            _ => Err(plan.error("", "give exactly one of `lifetime`, `mixture` and `history`")),
        }
    }

    pub fn rules(&self, plan: &Plan, unit: TimeUnit) -> Result<Rules, BadInput> {
        let rules = self.rule_keys(RuleKeys::default()).for_analysis(unit, plan.bare_unit);
        let rules = rules.and_then(|rules| rules.check_restart_is_not_free(0.0).map(|()| rules));
        let rules = rules.map_err(|problem| plan.error(problem.key, problem))?;
        if rules.objective == Objective::Availability && self.failure_downtime.is_none() {
            return Err(
                plan.error("objective", "say how long a crash takes: set `failure_downtime`")
            );
        }
        Ok(rules)
    }
}
