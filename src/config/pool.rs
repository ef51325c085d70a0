//! What makes a process a pool: `replicas` of a command, a pattern of units or containers, a
//! Compose service, a workload, or `workers`.

use super::values::Secret;
use super::{Argv, CommandTarget, Keys, MEMBER, Policy, Problem, Target, UnitTarget, service_name};

pub(super) const MOST_REPLICAS: usize = 1000;
pub(super) const WILDCARDS: [char; 2] = ['*', '?'];

pub(super) fn replicas(keys: &Keys) -> Result<Option<usize>, Problem> {
    match keys.replicas.filter(|_| keys.command.is_some()) {
        Some(count) if !(1..=MOST_REPLICAS).contains(&count) => Err(Problem::new(
            "replicas",
            format!("`replicas` is from 1 to {MOST_REPLICAS}: correct it"),
        )),
        count => Ok(count),
    }
}

/// `replicas` may reach other targets from `[defaults]`, but not in their own table.
pub(super) fn check_own(own: &Keys) -> Result<(), Problem> {
    if own.replicas.is_some() && own.command.is_none() {
        let message = "`replicas` goes with `command`: for units or containers, write a pattern such as \"worker@*.service\"";
        return Err(Problem::new("replicas", message));
    }
    Ok(())
}

/// A service's name, or a pattern of them.
pub(super) fn unit_name(name: &str) -> Result<String, Problem> {
    if !name.contains(WILDCARDS) {
        return service_name(name);
    }
    if name.starts_with(WILDCARDS) || service_name(&name.replace(WILDCARDS, "x")).is_err() {
        let message = format!(
            "`{name}` is not a pattern of services: begin with a name, as in \"worker@*.service\""
        );
        return Err(Problem::new("unit", message));
    }
    Ok(format!("{}.service", name.strip_suffix(".service").unwrap_or(name)))
}

impl Policy {
    pub fn is_pool(&self) -> bool {
        match &self.target {
            Target::Unit(unit) => unit.is_pattern(),
            Target::Container(container) => container.is_pool(),
            Target::Command(_) | Target::Attached(_) => self.replicas.is_some(),
            Target::Workers(_) | Target::Workload(_) => true,
        }
    }

    pub fn is_of_workers(&self) -> bool {
        matches!(self.target, Target::Workers(_))
    }
}

impl Target {
    /// What one member of a pool is. A single process has an empty name.
    pub fn for_member(&self, member: &str) -> Self {
        match self {
            Self::Unit(unit) if !member.is_empty() => Self::Unit(unit.for_member(member)),
            Self::Command(command) if !member.is_empty() => {
                Self::Command(command.for_member(member))
            }
            Self::Container(container) if !member.is_empty() => {
                Self::Container(container.for_member(member).into())
            }
            single => single.clone(),
        }
    }

    /// Whether the keys alone show that some service is meant by both.
    pub fn overlaps(&self, other: &Self) -> bool {
        match (self, other) {
            (Self::Unit(one), Self::Unit(other)) => one.overlaps(other),
            (Self::Container(one), Self::Container(other)) => one.overlaps(other),
            (Self::Workload(one), Self::Workload(other)) => one.id == other.id,
            _ => false,
        }
    }
}

impl CommandTarget {
    /// The command of one replica.
    pub fn for_member(&self, member: &str) -> Self {
        let fill = |text: &String| text.replace(MEMBER, member);
        let args = self.argv.args.iter().map(fill).collect();
        let env = self.env.iter().map(|(name, value)| (name.clone(), Secret(fill(&value.0))));
        let own = [("REJUVD_MEMBER".to_string(), Secret(member.into()))];
        let argv = Argv { program: self.argv.program.clone(), args };
        Self { argv, env: env.chain(own).collect(), ..self.clone() }
    }
}

impl UnitTarget {
    pub fn is_pattern(&self) -> bool {
        self.name.contains(WILDCARDS)
    }

    /// Whether some unit is meant by both.
    pub fn overlaps(&self, other: &Self) -> bool {
        self.manager == other.manager && patterns_meet(&self.name, &other.name)
    }

    pub fn matches(&self, unit: &str) -> bool {
        patterns_meet(&self.name, unit)
    }

    /// `worker@`, if the pattern is of that one template's instances.
    fn template(&self) -> Option<&str> {
        Some(&self.name[..=self.name.find('@')?]).filter(|stem| !stem.contains(WILDCARDS))
    }

    /// What a matching unit is called in the pool.
    pub fn member_of(&self, unit: &str) -> String {
        let instance = || unit.strip_prefix(self.template()?)?.strip_suffix(".service");
        instance().unwrap_or(unit).into()
    }

    pub fn for_member(&self, member: &str) -> Self {
        let name = self.template().map_or(member.into(), |stem| format!("{stem}{member}.service"));
        Self { name, manager: self.manager }
    }
}

/// Whether any name fits both patterns.
pub(super) fn patterns_meet(a: &str, b: &str) -> bool {
    // Most pairs differ before either has a wildcard.
    let is_plain = |c: char| !WILDCARDS.contains(&c);
    let mut plain = a.chars().zip(b.chars()).take_while(|(x, y)| is_plain(*x) && is_plain(*y));
    if plain.any(|(x, y)| x != y) {
        return false;
    }
    let (a, b) = (a.as_bytes(), b.as_bytes());
    // `meet[i][j]` answers for what is left of the two from `i` and `j`.
    let mut meet = vec![vec![false; b.len() + 2]; a.len() + 2];
    for i in (0..=a.len()).rev() {
        for j in (0..=b.len()).rev() {
            meet[i][j] = match (a.get(i), b.get(j)) {
                (None, None) => true,
                (Some(b'*'), _) | (_, Some(b'*')) => meet[i + 1][j] || meet[i][j + 1],
                (Some(x), Some(y)) => (x == y || *x == b'?' || *y == b'?') && meet[i + 1][j + 1],
                _ => false,
            };
        }
    }
    meet[0][0]
}
