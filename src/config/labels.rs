//! The policy that a container's labels set, or a workload's annotations.
//!
//! Whoever builds an image writes its labels. So they may set only the keys that are listed here,
//! none of which names a command, a file or a URL.

use std::collections::BTreeMap;
use std::path::Path;
use std::time::Duration;

use toml::{Table, Value};

use super::{Document, Keys, Problem};
use crate::text::{nearest, printable};

const ENABLE: &str = "enable";
const LABEL_KEYS: [&str; 31] = [
    "mode",
    "estimator",
    "min_failures",
    "objective",
    "failure_cost",
    "restart_cost",
    "failure_cost_rate",
    "restart_cost_rate",
    "aged_cost_rate",
    "slow_cost_rate",
    "failure_downtime",
    "restart_downtime",
    "robust_time",
    "initial_age",
    "explore",
    "min_age",
    "max_age",
    "clock",
    "forecast",
    "sample_every",
    "memory_limit",
    "fds_limit",
    "heap_limit",
    "clean_exit",
    "onset",
    "limits",
    "windows",
    "blackouts",
    "timezone",
    "budget",
    "max_down",
];
/// They lead only to the pod's own address.
const POD_KEYS: [&str; 2] = ["metrics_port", "metrics_path"];
/// One period may stand without the brackets of a list.
const LISTS: [&str; 2] = ["windows", "blackouts"];
const MOST_LABELS: usize = 64;
const LONGEST_KEY: usize = 64;
const LONGEST_VALUE: usize = 1000;
/// An image must not be able to keep the daemon busy.
const SHORTEST_SAMPLE_GAP: Duration = Duration::from_millis(100);

/// What a service's policy is written in.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Tags {
    Labels,
    Annotations,
}

#[derive(Debug, thiserror::Error)]
#[error("`{}{}`: {mistake}", .tags.prefix(), printable(.key))]
pub struct LabelError {
    tags: Tags,
    key: String,
    mistake: Mistake,
}

#[derive(Debug, thiserror::Error)]
enum Mistake {
    #[error("write true or false")]
    NoSwitch,
    #[error("did you mean `{0}{1}`?")]
    Misspelt(&'static str, &'static str),
    #[error(
        "{0} sets only costs, ages, limits and windows: remove it, and give the {1} a table in \
         the configuration file instead"
    )]
    Forbidden(&'static str, &'static str),
    #[error("it has over {LONGEST_VALUE} characters: shorten it")]
    TooLong,
    #[error("it is not valid TOML: check its quotes and brackets")]
    NotToml,
    #[error("it is given twice: keep one")]
    Twice,
    #[error("it is under 100ms: raise it")]
    TooOften,
    /// The same as it would be in a file.
    #[error("{0}")]
    Value(String),
}

impl Tags {
    /// Our own among a service's, if they ask for it to be watched. They are cut to a size
    /// that is just over each limit, and one that may not be set loses its value, which may be a secret.
    pub fn own<'a>(
        self,
        all: impl IntoIterator<Item = (&'a String, &'a String)>,
    ) -> Option<BTreeMap<String, String>> {
        let own = all
            .into_iter()
            .filter_map(|(key, value)| Some((key.strip_prefix(self.prefix())?, value)));
        let mut own = BTreeMap::from_iter(own);
        let enable = own.remove_entry(ENABLE).filter(|(_, value)| switch(value) != Some(false))?;
        let cut = |text: &str, most: usize| text.chars().take(most + 1).collect::<String>();
        let kept = std::iter::once(enable).chain(own.into_iter().take(MOST_LABELS));
        let kept = kept.map(|(key, value)| {
            let value = if key == ENABLE || self.may_be_set(key) { value } else { "" };
            (cut(key, LONGEST_KEY), cut(value, LONGEST_VALUE))
        });
        Some(kept.collect())
    }

    /// The keys that [`Self::own`] stand for.
    pub(super) fn keys(self, labels: &BTreeMap<String, String>) -> Result<Keys, LabelError> {
        let mut table = Table::new();
        for (key, text) in labels {
            self.add(&mut table, key, text).map_err(|mistake| LabelError {
                tags: self,
                key: key.clone(),
                mistake,
            })?;
        }
        let mut all = Keys::default();
        for (key, value) in table {
            let document = Document::unsaved(Path::new(""), format!("{key} = {value}"));
            let one = document.deserialize::<Keys>().map_err(|error| {
                let message = error.0.trim_start_matches(&format!("`{key}`: ")).into();
                LabelError { tags: self, key, mistake: Mistake::Value(message) }
            });
            all = one?.or(&all);
        }
        if all.sample_every.is_some_and(|every| every.0 < SHORTEST_SAMPLE_GAP) {
            return Err(LabelError {
                tags: self,
                key: "sample_every".into(),
                mistake: Mistake::TooOften,
            });
        }
        Ok(all)
    }

    fn add(self, table: &mut Table, key: &str, text: &str) -> Result<(), Mistake> {
        if key == ENABLE {
            return switch(text).map(drop).ok_or(Mistake::NoSwitch);
        }
        if !self.may_be_set(key) {
            let meant = nearest(key, self.allowed()).filter(|_| !Keys::has_key(outer(key)));
            return Err(match (meant, self) {
                (Some(meant), _) => Mistake::Misspelt(self.prefix(), meant),
                (None, Self::Labels) => Mistake::Forbidden("a label", "container"),
                (None, Self::Annotations) => Mistake::Forbidden("an annotation", "workload"),
            });
        }
        if text.chars().count() > LONGEST_VALUE {
            return Err(Mistake::TooLong);
        }
        let value = match text.trim().parse() {
            Ok(Value::Datetime(_)) => text.trim().into(),
            Ok(value) => value,
            Err(_) if text.trim().starts_with(['[', '{', '"']) => {
                return Err(Mistake::NotToml);
            }
            Err(_) => text.trim().into(),
        };
        let value = if LISTS.contains(&key) && value.is_str() { vec![value].into() } else { value };
        let clash = match key.split_once('.') {
            None => table.insert(key.into(), value).is_some(),
            Some((outer, inner)) => {
                (table.entry(outer).or_insert(Table::new().into()).as_table_mut())
                    .is_none_or(|table| table.insert(inner.into(), value).is_some())
            }
        };
        if clash { Err(Mistake::Twice) } else { Ok(()) }
    }

    pub(super) fn blame(self, Problem { key, message }: Problem) -> LabelError {
        LabelError { tags: self, key: key.into(), mistake: Mistake::Value(message) }
    }

    fn prefix(self) -> &'static str {
        if self == Self::Labels { "rejuvd." } else { "rejuvd/" }
    }

    fn allowed(self) -> impl Iterator<Item = &'static str> {
        LABEL_KEYS
            .into_iter()
            .chain(POD_KEYS.into_iter().filter(move |_| self == Self::Annotations))
    }

    fn may_be_set(self, key: &str) -> bool {
        self.allowed().any(|allowed| allowed == outer(key))
    }
}

fn outer(key: &str) -> &str {
    key.split_once('.').map_or(key, |(outer, _)| outer)
}

/// YAML has many ways to write these, and Compose passes some on as they are.
fn switch(text: &str) -> Option<bool> {
    match text.trim().trim_matches(['"', '\'']).to_ascii_lowercase().as_str() {
        "true" | "yes" | "on" | "1" => Some(true),
        "false" | "no" | "off" | "0" => Some(false),
        _ => None,
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn own(labels: &[(&str, &str)]) -> Option<BTreeMap<String, String>> {
        let all = labels.iter().map(|(key, value)| (format!("rejuvd.{key}"), value.to_string()));
        Tags::Labels.own(&BTreeMap::from_iter(all))
    }

    fn read(key: &str, value: &str) -> Result<Keys, String> {
        Tags::Labels
            .keys(&own(&[(ENABLE, "true"), (key, value)]).unwrap())
            .map_err(|it| it.to_string())
    }

    #[test]
    fn labels_are_read_as_people_write_them() {
        let labels = [
            (ENABLE, "True"),
            ("failure_cost", " 20 "),
            ("max_age", "7d"),
            ("windows", "Sat,Sun 02:00-05:00"),
            ("blackouts", r#"["Sun", "Mon"]"#),
            ("budget.restarts", "3"),
            ("budget.per", "1d"),
        ];
        let keys = Tags::Labels.keys(&own(&labels).unwrap()).unwrap();
        assert_eq!(keys.failure_cost.unwrap().0, 20.0);
        assert_eq!(keys.max_age.unwrap().0.as_secs(), 7 * 86_400);
        assert_eq!((keys.windows.unwrap().len(), keys.blackouts.unwrap().len()), (1, 2));
        assert_eq!(keys.budget.unwrap().restarts.get(), 3);
        assert_eq!(own(&[(ENABLE, "false"), ("max_age", "1d")]), None);
        assert_eq!(own(&[("max_age", "1d")]), None);
    }

    #[test]
    fn no_label_names_a_command_a_file_or_a_url() {
        for (key, value) in [
            ("before", "['sh']"),
            ("health.command", "['sh']"),
            ("levels", "[{ reading = 'fds', above = 1, command = ['sh'] }]"),
            ("limits", "[{ reading = 'fds', above = 1, command = ['sh'] }]"),
            ("webhook", "https://example.com/secret"),
            ("ca_file", "/secret"),
            ("engine", "unix:///secret"),
            ("container", "other"),
            ("max_age", "'1d'\nbefore = ['sh']"),
            ("max_age\nbefore", "['sh']"),
            ("budget.x = 1 }\nbefore = ['sh']\n#", "1"),
            ("timezone", "../../../etc/localtime"),
        ] {
            let error = read(key, value).unwrap_err();
            assert!(!error.contains("secret"), "{error}");
            let logged = format!("{:?}", own(&[(ENABLE, "true"), (key, value)]));
            assert!(!logged.contains("secret"), "{logged}");
        }
    }

    #[test]
    fn the_manual_lists_each_key_that_a_label_may_set() {
        let manual = include_str!("../../docs/reference/containers.md");
        for key in LABEL_KEYS {
            assert!(Keys::has_key(key) && manual.contains(&format!("`{key}`")), "{key}");
        }
    }

    #[test]
    fn a_mistake_names_its_label_and_a_remedy() {
        for (key, value, words) in [
            (ENABLE, "sure", "`rejuvd.enable`: write true or false"),
            ("failure-cost", "2", "did you mean `rejuvd.failure_cost`?"),
            ("max_age", "7", "`rejuvd.max_age`: "),
            ("windows", "[02:00-05:00]", "quotes"),
            ("sample_every", "10ms", "raise it"),
            ("windows", &"Sat,".repeat(100_000), "shorten it"),
        ] {
            let error = read(key, value).unwrap_err();
            assert!(error.contains(words), "{error}");
        }
    }
}
