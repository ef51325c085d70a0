//! The commands that a page of the manual shows.

use std::collections::VecDeque;

/// A command of a page, and the output that the page shows for it.
pub struct Step {
    pub command: String,
    pub shown: String,
}

pub fn fences<'a>(page: &'a str, language: &str) -> impl Iterator<Item = &'a str> {
    let opening = format!("{language}\n");
    page.split("```").skip(1).step_by(2).filter_map(move |fence| fence.strip_prefix(&opening))
}

/// Output is wrapped to fit a terminal, so line breaks do not count.
pub fn has_all(text: &str, phrases: &[&str]) -> bool {
    let text = Vec::from_iter(text.split_whitespace()).join(" ");
    phrases.iter().all(|phrase| text.contains(phrase))
}

pub fn steps(page: &str) -> VecDeque<Step> {
    assert_eq!(fences(page, "sh").count(), 0, "put commands in a `console` fence");
    let mut steps = VecDeque::new();
    for line in fences(page, "console").flat_map(str::lines) {
        match line.strip_prefix("$ ") {
            Some(command) => steps.push_back(Step { command: command.into(), shown: "".into() }),
            None => steps.back_mut().unwrap().shown += &format!("{line}\n"),
        }
    }
    steps
}
