//! Tells a master's workers from its helpers, and the master from its wrappers. These functions block.

use std::collections::BTreeMap;
use std::fs::File;
use std::io::Read;

use super::version::is_shell;
use crate::config::TitlePattern;
use crate::os::procfs::{self, Stat};

/// How many wrappers, such as a shell or `npm start`, may stand above the master.
const MOST_WRAPPERS: u8 = 4;
/// Of one process, so many children are looked at.
const MOST_CHILDREN: usize = 1000;
const LONGEST_TITLE: u64 = 1024;
/// A master that gives its children titles calls the workers so.
const WORKER_WORDS: [&str; 2] = ["worker", ": pool "];

#[derive(Clone, Debug, Default)]
pub struct Child {
    pub stat: Stat,
    /// Its command line, as `ps` shows it.
    pub title: String,
    /// It runs the same program as its parent.
    is_alike: bool,
}

pub struct Family {
    pub master: Stat,
    pub workers: Vec<Child>,
    pub helpers: Vec<Child>,
}

impl Family {
    /// The master is `main`, unless that only wraps it.
    pub fn of(main: Stat, pattern: Option<&TitlePattern>) -> Self {
        search(main, pattern, MOST_WRAPPERS)
    }

    /// For a process that is known to be no wrapper.
    pub fn of_master(master: Stat, pattern: Option<&TitlePattern>) -> Self {
        search(master, pattern, 0)
    }
}

fn search(master: Stat, pattern: Option<&TitlePattern>, depth: u8) -> Family {
    let children = children_of(master);
    let (workers, helpers) = match pattern {
        Some(pattern) => children.into_iter().partition(|child| pattern.matches(&child.title)),
        None => sort_out(children),
    };
    let is_script = || procfs::name(master.pid).is_some_and(|name| is_shell(name.trim().as_ref()));
    let is_master = match &workers[..] {
        [] => false,
        // A wrapper's one child has executed a program, unless it is a subshell.
        [only] => only.stat.is_only_forked && !is_script(),
        _ => true,
    };
    if !is_master && depth > 0 {
        let below = workers.iter().chain(&helpers).map(|it| search(it.stat, pattern, depth - 1));
        let mut below = below.filter(|family| !family.workers.is_empty());
        if let (Some(only), None) = (below.next(), below.next()) {
            return only;
        }
    }
    Family { master, workers, helpers }
}

fn children_of(parent: Stat) -> Vec<Child> {
    let (own, name) = (procfs::program(parent.pid), procfs::name(parent.pid));
    let all = procfs::children(parent.pid).into_iter().take(MOST_CHILDREN).filter_map(Stat::of);
    let children = all.filter(|stat| stat.is_alive && stat.parent == parent.pid).map(|stat| {
        let is_same = || match own {
            Some(_) => procfs::program(stat.pid) == own,
            None => procfs::name(stat.pid) == name,
        };
        Child { stat, title: title(stat.pid), is_alike: stat.is_only_forked || is_same() }
    });
    // Otherwise they may be the children of a later process with its id.
    Some(children.collect()).filter(|_| parent.still_lives()).unwrap_or_default()
}

fn title(pid: u32) -> String {
    let mut bytes = Vec::new();
    let file = File::open(format!("/proc/{pid}/cmdline"));
    let _ = file.and_then(|file| file.take(LONGEST_TITLE).read_to_end(&mut bytes));
    String::from_utf8_lossy(&bytes).replace('\0', " ").trim_end().into()
}

/// Workers and helpers. Workers come in numbers and look alike, but for the digits in their titles.
fn sort_out(children: Vec<Child>) -> (Vec<Child>, Vec<Child>) {
    let mut kinds = BTreeMap::<_, Vec<Child>>::new();
    for child in children {
        let title = child.title.replace(|c: char| c.is_ascii_digit(), "").to_lowercase();
        kinds.entry((title, child.stat.is_only_forked)).or_default().push(child);
    }
    let forks = kinds.keys().filter(|(_, is_fork)| *is_fork).count();
    let is_named = |(title, is_fork): &(String, bool)| {
        // Beside forks, a copy that has executed the program anew is an upgrade's new master.
        (*is_fork || forks == 0) && WORKER_WORDS.iter().any(|word| title.contains(word))
    };
    let rank = |kind: &(String, bool), all: &[Child]| {
        let is_alike = all.iter().all(|child| child.is_alike);
        let size = if is_alike && is_named(kind) { usize::MAX } else { all.len() };
        (is_alike || all.len() > 1).then_some((size, kind.1))
    };
    let best = kinds.iter().filter_map(|(kind, all)| rank(kind, all)).max();
    let (mut workers, mut helpers): (Vec<_>, Vec<_>) =
        kinds.into_iter().partition(|(kind, all)| best.is_some() && rank(kind, all) == best);
    // Several pools may each have a name of their own. Any other tie is left to the operator.
    if workers.len() > 1 && best.is_some_and(|(size, _)| size != usize::MAX) {
        helpers.append(&mut workers);
    }
    let flat = |kinds: Vec<(_, Vec<Child>)>| kinds.into_iter().flat_map(|kind| kind.1).collect();
    (flat(workers), flat(helpers))
}

#[cfg(test)]
mod tests {
    use super::*;

    /// A title begins with `f` for a fork, `e` for the same program executed anew, or `o` for another.
    fn workers_among(titles: &[&str]) -> Vec<String> {
        let children = titles.iter().map(|title| Child {
            stat: Stat { is_only_forked: title.starts_with('f'), ..Stat::default() },
            title: title.to_string(),
            is_alike: !title.starts_with('o'),
        });
        sort_out(children.collect()).0.into_iter().map(|child| child.title).collect()
    }

    #[test]
    fn workers_are_told_from_helpers() {
        let cases: [(&[&str], &[&str]); 8] = [
            (&["f gunicorn app"], &["o logger"]),
            (&["f gunicorn app"], &["e gunicorn app"]),
            (&["f app -k Worker"], &["e app -k Worker"]),
            (&["f nginx: worker process"], &["f nginx: cache manager", "f nginx: cache manager"]),
            (&["f php-fpm: pool a", "f php-fpm: pool b", "f php-fpm: pool b"], &[]),
            (&["e python spawn(fd=7)", "e python spawn(fd=11)"], &["e python tracker(5)"]),
            (&["o consume 1", "o consume 2"], &["o sleep 60"]),
            (&[], &["f postgres: checkpointer", "f postgres: walwriter", "o sleep 1"]),
        ];
        for (workers, helpers) in cases {
            assert_eq!(workers_among(&[helpers, workers].concat()), workers);
        }
    }
}
