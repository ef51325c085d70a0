//! Puts the parser's complaints into an operator's words.

use crate::text;

/// Only a policy has more keys than this.
const MOST_LISTED: usize = 40;
pub(super) const TOP_LEVEL: [&str; 5] =
    ["state_dir", "max_log_size", "control_group", "max_parallel_restarts", "metrics_address"];
const JARGON: [(&str, &str); 7] = [
    ("missing field", "missing key"),
    ("expected a sequence", "expected a list: put it in [square brackets]"),
    ("expected a nonzero usize", "expected a whole number from 1 up"),
    ("expected a nonzero u32", "expected a whole number from 1 up"),
    ("expected usize", "expected a whole number"),
    ("expected a map", "expected a table, such as { NAME = \"value\" }"),
    (
        "wanted string or table",
        "this key takes a word in quotes: `man rejuvd.toml` lists the choices",
    ),
];

/// A URL given to the wrong key would be quoted, with any password or token in it.
pub fn without_urls(message: &str) -> String {
    let parts = message.split('`').enumerate();
    let hide = |(index, part): (usize, &'_ str)| {
        let is_value =
            index % 2 == 1 && part.split_once("://").is_some_and(|(_, rest)| !rest.is_empty());
        if is_value { "<a URL>".into() } else { part.to_string() }
    };
    parts.map(hide).collect::<Vec<_>>().join("`")
}

/// Rewords serde's messages for people, with the nearest key in place of a list of all of them.
pub fn plain(message: &str, is_in_title: bool) -> String {
    let reworded =
        JARGON.iter().fold(message.to_string(), |text, (old, new)| text.replace(old, new));
    let message = reworded.as_str();
    // serde quotes a misplaced string, such as env = "TOKEN=…".
    if let Some((head, rest)) = message.split_once(": string \"")
        && let Some((_, expected)) = rest.rsplit_once("\", expected")
    {
        return format!("{head}: a string, expected{expected}");
    }
    let mut quoted = message.split('`').skip(1).step_by(2);
    let is_key = message.starts_with("unknown field");
    let Some(word) = quoted.next().filter(|_| is_key || message.starts_with("unknown variant"))
    else {
        return message.into();
    };
    let known: Vec<&str> = quoted.collect();
    if is_key
        && known.contains(&"unit")
        && known.contains(&"limits")
        && let Some(remedy) = for_a_policy(word, is_in_title)
    {
        return format!("unknown key `{word}`: {remedy}");
    }
    match text::nearest(word, known.iter().copied()) {
        Some(nearest) if is_key => format!("unknown key `{word}`: did you mean `{nearest}`?"),
        _ if is_key && known.len() > MOST_LISTED => {
            format!("unknown key `{word}`: `man rejuvd.toml` lists the keys")
        }
        _ if is_key => format!("unknown key `{word}`: the keys here are {}", known.join(", ")),
        _ => format!("unknown value `{word}`: use one of {}", known.join(", ")),
    }
}

/// For the mistakes that the nearest key would not explain.
fn for_a_policy(key: &str, is_in_title: bool) -> Option<&'static str> {
    if is_in_title {
        Some("correct it, or quote a name that has a dot, as in [process.\"api.service\"]")
    } else if TOP_LEVEL.contains(&key) {
        Some("it belongs at the top of the file, above the first table")
    } else if key.contains("max") && key.contains("mem") {
        Some("to restart at a size, write limits = [{ reading = \"memory\", above = \"1GiB\" }]")
    } else {
        None
    }
}
