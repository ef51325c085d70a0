//! Man pages: of the commands from the parser, and of the file from its schema.

use std::path::Path;
use std::{fs, io};

use clap::CommandFactory;
use roff::{Roff, bold, italic, roman};
use serde_json::Value;

use crate::cli::Cli;
use crate::config::{self, DEFAULT_PATH};

const DESCRIPTION: &str = "The file is TOML. Each [process.NAME] table names one process to watch, \
    with one of unit, container, compose, workload, command, pidfile, pid_command and match. \
    Durations and sizes need a unit, \
    and an unknown key is an error. \"rejuvd check\" validates the file, and a running daemon \
    reloads it when it changes. More [process.NAME] tables may stand in files named *.toml in the \
    folder rejuvd.d beside it, which is where \"rejuvd add\" writes.";
const EXAMPLE: [&str; 4] =
    ["[process.api]", "unit = \"api.service\"", "forecast = \"act\"", "max_age = \"7d\""];

pub fn write(dir: &Path) -> io::Result<()> {
    let (commands, files) = (dir.join("man1"), dir.join("man5"));
    fs::create_dir_all(&commands)?;
    fs::create_dir_all(&files)?;
    clap_mangen::generate_to(Cli::command(), commands)?;
    fs::write(files.join("rejuvd.toml.5"), configuration().render())
}

fn configuration() -> Roff {
    let schema = config::schema();
    let mut page = Roff::new();
    let source = concat!("rejuvd ", env!("CARGO_PKG_VERSION"));
    page.control("TH", ["REJUVD.TOML", "5", " ", source]);
    page.control("SH", ["NAME"]).text([roman("rejuvd.toml - the configuration of rejuvd")]);
    page.control("SH", ["SYNOPSIS"]).text([italic(DEFAULT_PATH)]);
    page.control("SH", ["DESCRIPTION"]).text([roman(DESCRIPTION)]);
    list_keys(page.control("SH", ["TOP LEVEL"]), "", &schema);
    list_keys(page.control("SH", ["KEYS OF A PROCESS"]), "", &schema["definitions"]["policy"]);
    page.control("SH", ["EXAMPLE"]).control("nf", []);
    for line in EXAMPLE {
        page.text([roman(line)]);
    }
    page.control("fi", []).control("SH", ["SEE ALSO"]);
    page.text([bold("rejuvd"), roman("(1), and the manual in /usr/share/doc/rejuvd/docs")]);
    page
}

fn list_keys(page: &mut Roff, prefix: &str, table: &Value) {
    for (name, key) in table["properties"].as_object().into_iter().flatten() {
        let name = format!("{prefix}{name}");
        page.control("TP", []).text([bold(&name), roman(" = "), italic(kind(key))]);
        page.text([roman(words(&key["description"]))]);
        let value = key.get("items").unwrap_or(key);
        if let Some(examples) = value["examples"].as_array() {
            page.text([roman(format!("Such as {}.", joined(examples, ", ")))]);
        }
        for choice in key["oneOf"].as_array().into_iter().flatten() {
            if choice["description"].is_string() {
                let meaning = roman(format!(": {}", words(&choice["description"])));
                page.control("br", []).text([bold(kind(choice)), meaning]);
            }
        }
        list_keys(page, &format!("{name}."), value);
    }
}

/// What a value looks like, such as "duration" or "list of tables".
fn kind(key: &Value) -> String {
    if let Some(choices) = key["oneOf"].as_array() {
        return choices.iter().map(kind).collect::<Vec<_>>().join(" | ");
    }
    if let Some(values) = key["enum"].as_array() {
        return joined(values, " | ");
    }
    if let Some(value) = key.get("const") {
        return value.to_string();
    }
    match key["title"].as_str().or(key["type"].as_str()) {
        Some("array") => format!("list of {}s", kind(&key["items"])),
        Some("object") | None => "table".into(),
        Some(other) => other.into(),
    }
}

fn joined(values: &[Value], between: &str) -> String {
    values.iter().map(Value::to_string).collect::<Vec<_>>().join(between)
}

fn words(description: &Value) -> String {
    description.as_str().unwrap_or_default().replace('`', "")
}
