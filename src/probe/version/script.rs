//! Finds the code in an interpreter's arguments.
//!
//! A data file taken for code would make every run a deploy, so in doubt nothing is taken.

use std::path::Path;

const SHELLS: &str = "sh bash dash ash ksh zsh busybox";
/// These prepare the way for another program. The first two are a unit between fork and exec.
const LAUNCHERS: &str = "systemd systemd-executor env nice ionice chrt taskset numactl nohup \
    setsid setpriv stdbuf flock chroot gosu su-exec chpst";

struct Interpreter {
    names: &'static str,
    extensions: &'static str,
    /// Short options after which no script follows: the code is inline, or is a module.
    no_script: &'static str,
    /// Short options that take no value.
    switches: &'static str,
    /// A plain first argument is the script, whatever its name, and not a subcommand or a class.
    any_name: bool,
}

const fn interpreter(
    names: &'static str,
    extensions: &'static str,
    no_script: &'static str,
    switches: &'static str,
) -> Interpreter {
    Interpreter { names, extensions, no_script, switches, any_name: true }
}

const INTERPRETERS: [Interpreter; 9] = [
    interpreter(SHELLS, "sh bash", "cs", "aefluvx"),
    interpreter("python pypy", "py pyc pyz", "cm", "bBEIOqsSuv"),
    interpreter("node nodejs", "js mjs cjs ts", "ep", ""),
    interpreter("ruby", "rb", "eS", "wW"),
    interpreter("perl", "pl", "eE", "TwW"),
    interpreter("php", "php phar", "rS", "fnq"),
    interpreter("lua luajit", "lua", "e", ""),
    Interpreter { any_name: false, ..interpreter("deno bun", "js mjs ts tsx", "e", "") },
    Interpreter { any_name: false, ..interpreter("dotnet mono", "dll exe", "", "") },
];

fn lists(list: &str, word: &str) -> bool {
    list.split_whitespace().any(|listed| listed == word)
}

/// `python` for `/usr/bin/python3.12`.
pub fn family(program: &Path) -> &str {
    let name = program.file_name().and_then(|name| name.to_str()).unwrap_or_default();
    name.trim_end_matches(" (deleted)").trim_end_matches(|c: char| c.is_ascii_digit() || c == '.')
}

pub fn is_shell(program: &Path) -> bool {
    lists(SHELLS, family(program))
}

/// Whether a process that runs `program` may yet become another program.
pub fn is_launcher(program: &Path) -> bool {
    is_shell(program) || lists(LAUNCHERS, family(program))
}

/// The arguments that name code. `None` if `program` is not known as an interpreter.
pub fn scripts<'a>(program: &Path, args: &'a [String]) -> Option<Vec<&'a str>> {
    if family(program) == "java" {
        return Some(jars(args));
    }
    let known = INTERPRETERS.iter().find(|known| lists(known.names, family(program)))?;
    Some(known.script(args).into_iter().collect())
}

impl Interpreter {
    fn script<'a>(&self, args: &'a [String]) -> Option<&'a str> {
        // After an option that may take a value, only its name tells a script.
        let mut sure = self.any_name;
        for arg in args {
            let extension = arg.rsplit_once('.').map_or("", |(_, extension)| extension);
            match arg.strip_prefix('-') {
                None if sure || lists(self.extensions, extension) => return Some(arg),
                None => {}
                Some("" | "-eval" | "-print") => return None,
                Some(long) if long.starts_with('-') => sure &= long == "-" || long.contains('='),
                Some(short) => match short.chars().find(|c| !self.switches.contains(*c)) {
                    Some(letter) if self.no_script.contains(letter) => return None,
                    Some(_) => sure = false,
                    None => {}
                },
            }
        }
        None
    }
}

fn jars(args: &[String]) -> Vec<&str> {
    let mut found = Vec::new();
    let mut args = args.iter().map(String::as_str);
    while let Some(arg) = args.next() {
        match arg {
            "-jar" => return args.find(|arg| !arg.starts_with('-')).into_iter().collect(),
            "-cp" | "-classpath" | "--class-path" => {
                let path = args.next().unwrap_or_default();
                found.extend(path.split(':').filter(|entry| entry.ends_with(".jar")));
            }
            "--add-opens" | "--add-exports" | "--add-modules" | "-p" | "--module-path" => {
                args.next();
            }
            _ if arg.starts_with(['-', '$', '@']) => {}
            // The main class: the rest is the program's own.
            _ => break,
        }
    }
    found
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn code_is_found_and_data_is_not() {
        for (line, expected) in [
            ("/usr/bin/python3.12 -u app data.py", "app"),
            ("python3 -W ignore app.py out.log", "app.py"),
            ("python3 -um server state.py", ""),
            ("bash -eu run pid", "run"),
            ("sh -ec true x.sh", ""),
            ("node --redirect-warnings warn.log server.js db.json", "server.js"),
            ("node --harmony server data.db", ""),
            ("deno run --allow-net main.ts", "main.ts"),
            ("java -Xmx1g $OPTS -jar app.war upload.jar", "app.war"),
            ("java -cp a.jar:conf:b.jar Main -jar upload.jar", "a.jar b.jar"),
            ("redis-server dump.rdb init.lua", ""),
        ] {
            let words: Vec<String> = line.split(' ').map(String::from).collect();
            let found = scripts(Path::new(&words[0]), &words[1..]).unwrap_or_default();
            assert_eq!(found.join(" "), expected, "{line}");
        }
    }
}
