//! The manual against the program: its examples, keys, commands and links.

#![allow(clippy::unwrap_used)]

mod common;

use std::fs;
use std::path::{Path, PathBuf};

use common::{Site, stderr};
use serde_json::Value;

fn read(path: impl AsRef<Path>) -> String {
    fs::read_to_string(path).unwrap()
}

fn pages() -> Vec<(PathBuf, String)> {
    let paths = glob::glob("docs/**/*.md").unwrap().map(Result::unwrap);
    paths
        .chain(["README.md".into(), "CHANGELOG.md".into()])
        .map(|path| (path.clone(), read(path)))
        .collect()
}

/// What stands outside the fences of a page.
fn prose(page: &str) -> String {
    page.split("```").step_by(2).collect()
}

#[track_caller]
fn printed(args: &[&str]) -> String {
    Site::new("").text(args)
}

fn schema() -> Value {
    serde_json::from_str(&printed(&["generate", "schema"])).unwrap()
}

#[track_caller]
fn assert_none(faults: &[String]) {
    assert!(faults.is_empty(), "\n{}", faults.join("\n"));
}

/// Gives an example to the reader of its kind.
fn validate(example: &str, schema: &Value) -> Result<(), String> {
    let table: toml::Table = example.parse().map_err(|error| format!("{error}"))?;
    let has_table = |name: &&str| table.get(*name).is_some_and(toml::Value::is_table);
    let args: &[&str] = if table.contains_key("scenario") {
        &["simulate", "--trials=1", "--runs=5", "--scenarios"]
    } else if ["age", "queue", "job", "levels"].iter().any(has_table) {
        &["plan"]
    } else if table.keys().any(|key| schema["properties"].get(key).is_some()) {
        return validate_configuration(example);
    } else {
        // A few keys of a process, shown without their table.
        let has = |keys: &[&str]| keys.iter().any(|key| table.contains_key(*key));
        let rest = match has(&["pidfile", "pid_command", "match"]) {
            _ if has(&["unit", "command", "restart"]) => "",
            true => "restart = ['true']",
            false => "unit = 'api'",
        };
        return validate_configuration(&format!("[process.api]\n{rest}\n{example}"));
    };
    let site = Site::new("");
    let output = site.command(args).arg(site.write("example.toml", example)).output().unwrap();
    if output.status.success() { Ok(()) } else { Err(stderr(&output)) }
}

/// `check` would run the example's commands. So a bad name, which sorts last, stops it once all
/// else has been read.
fn validate_configuration(example: &str) -> Result<(), String> {
    let site = Site::new("");
    let example = example.replace("control_group = \"ops\"", "control_group = \"0\"");
    site.write("rejuvd.toml", &format!("{example}\n[process.'~']"));
    let error = stderr(&site.run(&["check"]));
    if error.contains("process `~`: a name has") { Ok(()) } else { Err(error) }
}

#[test]
fn every_example_is_valid() {
    let (schema, mut faults, mut count) = (schema(), Vec::new(), 0);
    for (path, page) in pages() {
        for example in page.split("```").filter_map(|block| block.strip_prefix("toml\n")) {
            count += 1;
            let fault = validate(example, &schema).err();
            faults.extend(fault.map(|fault| format!("{}: {fault}{example}", path.display())));
        }
    }
    assert!(count > 10);
    assert_none(&faults);
    for wrong in ["[process.z]\nunit = 'z'\nmax_age = 3", "[process.z]", "helth = 1", "[age]"] {
        assert!(validate(wrong, &schema).is_err(), "{wrong}");
    }
}

#[test]
fn the_starter_is_valid_with_its_examples_switched_on() {
    let starter = printed(&["generate", "config"]);
    let lines = starter.lines().filter_map(|line| line.strip_prefix('#'));
    let examples: Vec<_> = lines.filter(|line| !line.starts_with([' ', ':'])).collect();
    assert!(examples.contains(&"[process.api]"));
    validate_configuration(&examples.join("\n")).unwrap();
}

#[test]
fn the_schema_file_is_current() {
    let file: Value = serde_json::from_str(&read("config/rejuvd.schema.json")).unwrap();
    assert!(file == schema(), "run: cargo run -- generate schema > config/rejuvd.schema.json");
}

/// The path of each key of a table, and of the tables in it.
fn keys_in(table: &Value) -> Vec<Vec<String>> {
    let mut paths = Vec::new();
    for (name, key) in table["properties"].as_object().into_iter().flatten() {
        assert!(key["description"].is_string(), "`{name}` needs a doc comment");
        paths.push(vec![name.clone()]);
        let inner = keys_in(key.get("items").unwrap_or(key));
        paths.extend(inner.into_iter().map(|path| [vec![name.clone()], path].concat()));
    }
    paths
}

/// Whether `key` stands in code spans, by itself or being set.
fn mentions(page: &str, key: &str) -> bool {
    prose(page).split('`').skip(1).step_by(2).any(|code| {
        code.trim_matches(['[', ']']).split('.').any(|word| word == key)
            || format!(" {code}").contains(&format!(" {key} = "))
    })
}

#[test]
fn every_key_is_in_the_manual_and_the_man_page() {
    let (schema, pages, site) = (schema(), pages(), Site::new(""));
    let keys = [keys_in(&schema), keys_in(&schema["definitions"]["policy"])].concat();
    assert!(keys.iter().any(|path| path == &["levels", "for"]));
    assert!(site.run(&["generate", "man", "man"]).status.success());
    let (index, man) =
        (read("docs/reference/configuration.md"), site.read("man/man5/rejuvd.toml.5"));
    let is_documented = |path: &Vec<String>| {
        mentions(&index, &path[0])
            && pages.iter().any(|(_, page)| path.iter().all(|key| mentions(page, key)))
            && man.contains(&format!("\\fB{}\\fR", path.join(".")))
    };
    let missing = keys.iter().filter(|path| !is_documented(path));
    assert_none(&missing.map(|path| path.join(".")).collect::<Vec<_>>());
}

#[test]
fn every_command_is_on_the_page_of_commands() {
    let (help, page) = (printed(&["--help"]), read("docs/reference/commands.md"));
    let list = help.split("Commands:\n").nth(1).unwrap().split("\n\n").next().unwrap();
    let names = list.lines().filter_map(|line| line.strip_prefix("  ")?.split(' ').next());
    let names: Vec<_> = names.filter(|name| !["", "help"].contains(name)).collect();
    assert!(names.contains(&"status"));
    let spans: Vec<_> = page.split('`').map(|code| code.trim_start_matches("rejuvd ")).collect();
    let is_listed = |name: &str| spans.iter().any(|code| code.split(' ').next() == Some(name));
    let missing = names.into_iter().filter(|name| !is_listed(name));
    assert_none(&missing.map(String::from).collect::<Vec<_>>());
}

fn anchors(page: &str) -> Vec<String> {
    let prose = prose(page).to_lowercase();
    let headings = prose.lines().filter(|line| line.starts_with('#'));
    let is_kept = |c: &char| c.is_alphanumeric() || "-_".contains(*c);
    let slug = |line: &str| line.trim_start_matches('#').trim().replace(' ', "-");
    headings.map(|line| slug(line).chars().filter(is_kept).collect()).collect()
}

#[test]
fn relative_links_resolve() {
    let mut faults = Vec::new();
    for (path, page) in pages() {
        let prose = prose(&page);
        let links = prose.split("](").skip(1).filter_map(|rest| rest.split(')').next());
        for link in links.filter(|link| !link.contains("://")) {
            let (file, anchor) = link.split_once('#').unwrap_or((link, ""));
            let target = if file.is_empty() { path.clone() } else { path.with_file_name(file) };
            let has_anchor = || anchors(&read(&target)).iter().any(|found| found == anchor);
            if !(target.exists() && (anchor.is_empty() || has_anchor())) {
                faults.push(format!("{}: {link}", path.display()));
            }
        }
    }
    assert_none(&faults);
}
