//! Text from outside: decoding files, and making it safe to show.

use std::borrow::Cow;
use std::fmt;
use std::io::Read;
use std::path::Path;

use encoding_rs::{Encoding, UTF_8, UTF_16BE, UTF_16LE};

/// A mistake in the user's input, as opposed to a failure of ours. It sets exit status 2.
#[derive(Debug, Clone, PartialEq, thiserror::Error)]
#[error("{0}")]
pub struct BadInput(pub String);

impl BadInput {
    pub fn new(error: impl fmt::Display) -> Self {
        Self(error.to_string())
    }
}

/// Reads a whole file of at most `limit_mib` MiB. The path `-` is standard input.
pub fn read_bytes(path: &Path, limit_mib: u64) -> Result<Vec<u8>, BadInput> {
    if path == Path::new("-") {
        return read_up_to(std::io::stdin(), 0, path, limit_mib);
    }
    let file = std::fs::File::open(path).map_err(|error| unreadable(path, &error))?;
    let size = file.metadata().map_or(0, |metadata| metadata.len());
    read_up_to(file, size, path, limit_mib)
}

/// The same for a file that is open, and known to have at least `size` bytes.
pub fn read_up_to(
    source: impl Read,
    size: u64,
    path: &Path,
    limit_mib: u64,
) -> Result<Vec<u8>, BadInput> {
    let (limit, mut bytes) = (limit_mib << 20, Vec::new());
    if size <= limit {
        source.take(limit + 1).read_to_end(&mut bytes).map_err(|error| unreadable(path, &error))?;
    }
    if size.max(bytes.len() as u64) > limit {
        let path = path.display();
        return Err(BadInput(format!("{path} is over the limit of {limit_mib} MiB: shorten it")));
    }
    Ok(bytes)
}

pub fn unreadable(path: &Path, error: &std::io::Error) -> BadInput {
    BadInput(format!("cannot read {}: {error}", path.display()))
}

/// UTF-16 with no byte-order mark shows in its zeros. A decoder goes by a mark where there is one.
pub fn encoding(bytes: &[u8]) -> &'static Encoding {
    match bytes {
        [0, first, ..] if *first != 0 => UTF_16BE,
        [first, 0, ..] if *first != 0 => UTF_16LE,
        _ => UTF_8,
    }
}

/// Decodes UTF-8 or UTF-16, with or without a byte-order mark, and makes every line end in `\n`.
/// Bytes that are neither become U+FFFD.
pub fn decode(bytes: &[u8]) -> String {
    let (text, _, _) = encoding(bytes).decode(bytes);
    // Some tools add a second mark, and DOS ones an end-of-file character.
    let text = text.trim_start_matches('\u{feff}').trim_end_matches('\u{1a}');
    if text.contains('\r') { text.replace("\r\n", "\n").replace('\r', "\n") } else { text.into() }
}

/// Escapes the characters that would steer a terminal or forge a log line.
pub fn printable(text: &str) -> Cow<'_, str> {
    let steers = |c: char| {
        (c.is_control() && c != '\t')
            || matches!(c, '\u{202a}'..='\u{202e}' | '\u{2066}'..='\u{2069}')
    };
    if !text.contains(steers) {
        return text.into();
    }
    text.chars()
        .map(|c| if steers(c) { c.escape_default().to_string() } else { c.to_string() })
        .collect()
}

/// `word` as a shell has to be given it, in a command for the user to copy.
pub fn shell_word(word: &str) -> String {
    let is_plain = |c: char| c.is_alphanumeric() || "-_./@:+=,".contains(c);
    match !word.is_empty() && word.chars().all(is_plain) {
        true => word.into(),
        false => format!("'{}'", printable(word).replace('\'', r"'\''")),
    }
}

/// Offers the [`nearest`] candidate as a remedy.
pub fn did_you_mean<'a>(word: &str, known: impl IntoIterator<Item = &'a str>) -> Option<String> {
    nearest(word, known).map(|other| format!("did you mean `{other}`?"))
}

/// The candidate that `word` is most likely a misspelling of.
pub fn nearest<'a>(word: &str, candidates: impl IntoIterator<Item = &'a str>) -> Option<&'a str> {
    let word = word.to_lowercase();
    candidates
        .into_iter()
        .map(|candidate| (strsim::jaro_winkler(&word, candidate), candidate))
        .filter(|(likeness, _)| *likeness > 0.7)
        .max_by(|a, b| a.0.total_cmp(&b.0))
        .map(|(_, candidate)| candidate)
}

/// "1 run", "2 runs".
pub fn count(number: usize, noun: &str) -> String {
    format!("{number} {noun}{}", if number == 1 { "" } else { "s" })
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn files_read_the_same_however_they_were_saved() {
        let utf16 = |text: &str| text.encode_utf16().flat_map(u16::to_le_bytes).collect::<Vec<_>>();
        assert_eq!(decode(b"\xef\xbb\xbfa\r\nb\r"), "a\nb\n");
        assert_eq!(decode(&utf16("\u{feff}é\r\n")), "é\n");
        assert_eq!(decode(&utf16("time\n")), "time\n");
    }

    #[test]
    fn control_characters_are_shown_not_obeyed() {
        assert_eq!(printable("a\x1b[2J\nb é"), "a\\u{1b}[2J\\nb é");
    }
}
