//! The limit of Node's heap, which its usual metrics leave out.

use std::fs::File;
use std::io::Read;

use crate::os::procfs;

/// The share of the limit to leave free. V8 aborts from 80% on, once collections take most of its
/// time (`Heap::IsIneffectiveMarkCompact`).
pub const RESERVE: f64 = 0.22;
/// Of its command line, and of its environment.
const LONGEST_LIST: u64 = 1 << 20;
const MEBIBYTE: f64 = 1_048_576.0;
/// Node's options whose value is commonly the next argument.
const WITH_VALUE: &str = "-r --require --import --loader --experimental-loader -C --conditions \
    --env-file --title -e --eval";

pub fn runs_in(pid: u32) -> bool {
    let program = procfs::program(pid).unwrap_or_default();
    ["node", "nodejs"].contains(&crate::probe::version::family(&program))
}

pub fn heap_limit(pid: u32) -> Option<f64> {
    let list = |name| {
        let mut bytes = Vec::new();
        let file = File::open(format!("/proc/{pid}/{name}")).ok()?;
        file.take(LONGEST_LIST).read_to_end(&mut bytes).ok()?;
        Some(String::from_utf8_lossy(&bytes).into_owned())
    };
    limit_in(&list("cmdline")?, &list("environ")?)
}

/// `--max-old-space-size`, in bytes. The last one holds, and the command line comes last.
pub fn limit_in(command_line: &str, environment: &str) -> Option<f64> {
    let options = environment.split('\0').find_map(|pair| pair.strip_prefix("NODE_OPTIONS="));
    let options = options.unwrap_or_default().split(' ').map(|word| word.trim_matches('"'));
    // What follows the script is the script's own.
    let mut is_value = false;
    let args = command_line.split('\0').skip(1).take_while(|arg| {
        let takes_value = WITH_VALUE.split_whitespace().any(|option| option == *arg);
        std::mem::replace(&mut is_value, takes_value) || (arg.starts_with('-') && *arg != "--")
    });
    let sizes = options.chain(args).filter_map(|option| {
        let (name, size) = option.split_once('=')?;
        (name.replace('_', "-") == "--max-old-space-size").then(|| size.parse::<u32>().ok())?
    });
    sizes.last().filter(|size| *size > 0).map(|size| f64::from(size) * MEBIBYTE)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_limit_is_the_last_one_that_node_itself_is_given() {
        for (line, options, expected) in [
            ("node --max-old-space-size=64 app.js", "", Some(64.0)),
            ("node -r dotenv/config --max_old_space_size=64 app.js", "", Some(64.0)),
            ("node app.js", "--trace-gc \"--max-old-space-size=32\"", Some(32.0)),
            ("node --max-old-space-size=64 app.js", "--max-old-space-size=32", Some(64.0)),
            ("node app.js --max-old-space-size=64", "", None),
            ("node --max-old-space-size=0 app.js", "--max-old-space-size=32", None),
            ("node --max-old-space-size=lots app.js", "", None),
        ] {
            let limit =
                limit_in(&line.replace(' ', "\0"), &format!("A=1\0NODE_OPTIONS={options}\0"));
            assert_eq!(limit.map(|bytes| bytes / MEBIBYTE), expected, "{line}");
        }
    }
}
