//! The best assignment as the daemon's `levels` key.

use toml::Value;

use crate::config::{Config, Document};
use crate::plan::levels::LevelsPlan;
use crate::report::paste;
use crate::text::BadInput;
use crate::units::TimeUnit;

/// Where the plan does not say what to watch or to do, the key is a comment with gaps.
pub fn policy(solved: &LevelsPlan) -> Result<Vec<String>, BadInput> {
    let LevelsPlan { keys, inputs, .. } = solved;
    let entries = solved.best().0.iter().flatten().map(|index| entry(solved, *index));
    let entries: Vec<_> = entries.collect();
    if entries.is_empty() {
        return Ok(vec!["# For rejuvd.toml: no action pays, so leave `levels` out.".into()]);
    }
    let pair = |(key, value): &(&str, Option<Value>)| {
        format!("{key} = {}", value.as_ref().map_or("…".into(), Value::to_string))
    };
    let row = |entry: &Vec<_>| {
        format!("  {{ {} }},", entry.iter().map(pair).collect::<Vec<_>>().join(", "))
    };
    let mut list = vec!["levels = [".to_owned()];
    list.extend(entries.iter().map(row).chain(["]".into()]));
    let process = inputs.logged.as_ref().map(|log| &log.process).or(keys.process.as_ref());
    let mut lines = vec!["# For rejuvd.toml.".to_owned()];
    lines.extend(paste::head(process.map(String::as_str), None));
    lines.push(paste::ACT.into());
    if entries.iter().flatten().any(|(_, value)| value.is_none()) {
        lines.push("# Fill the gaps, here or in the plan. `for` needs times with a unit.".into());
        lines.extend(list.iter().map(|line| format!("# {line}")));
        return Ok(lines);
    }
    lines.extend(list);
    Config::parse(&Document::new("the keys to paste", lines.join("\n"))).map(|_| lines)
}

fn entry(solved: &LevelsPlan, index: usize) -> Vec<(&'static str, Option<Value>)> {
    let LevelsPlan { unit, keys, inputs, .. } = solved;
    let (action, (_, given)) = (&inputs.system.actions[index], &inputs.origins[index]);
    let level = &keys.level[action.level];
    let name = level.name.clone().unwrap_or_else(|| format!("level {}", action.level));
    let mut entry = vec![
        ("name", Some(name.into())),
        ("reading", keys.reading.clone().map(Value::from)),
        ("above", level.above.clone()),
        ("for", (*unit == TimeUnit::Seconds).then(|| unit.show(action.wait).into())),
    ];
    let remedies = [
        ("signal", given.signal.clone().map(Value::from)),
        ("command", given.command.clone().map(Value::from)),
        ("restart", given.restart.filter(|restart| *restart).map(Value::from)),
    ];
    if remedies.iter().all(|(_, value)| value.is_none()) {
        entry.push(("command", None));
    }
    entry.extend(remedies.into_iter().filter(|(_, value)| value.is_some()));
    entry
}
